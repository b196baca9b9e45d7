import numpy as np
import pytest

from kaldi_dt import InputError
from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import dense_scores, loglike_matrix
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.lattice.determinization import determinize
from kaldi_dt.lattice.paths import best_path
from kaldi_dt.search import decoder
from kaldi_dt.search.decoder import Beams, Decoder
from kaldi_dt.search.fst import make_fst
from kaldi_dt.search.layout import search_graph
from tests.naive import all_paths


def random_graph(random, num_ids, states=6, arcs=18):
    src, dst = random.integers(states, size=(2, arcs))
    ilabels = random.integers(1, num_ids, arcs) * ((src >= dst) | (random.random(arcs) < 0.5))
    words = random.integers(0, 3, arcs)
    return make_fst(0, src, dst, ilabels, words, random.uniform(-0.5, 2, arcs), random.uniform(0, 2, states))


def strings_by_enumeration(fst, pdfs, loglikes):
    best = {}

    def walk(state, t, cost, words):
        if t == len(loglikes):
            best[words] = min(best.get(words, np.inf), cost + fst.finals[state])
        for arc in np.flatnonzero(fst.src == state):
            tid, spoken = fst.ilabels[arc], words + (fst.olabels[arc],) * bool(fst.olabels[arc])
            if not tid or t < len(loglikes):
                walk(
                    fst.dst[arc],
                    t + bool(tid),
                    cost + fst.costs[arc] - (0.1 * loglikes[t, pdfs[tid]] if tid else 0),
                    spoken,
                )

    walk(0, 0, 0.0, ())
    return best


@pytest.mark.parametrize("seed", range(15))
def test_every_string_within_the_lattice_beam_is_found(tri1, seed):
    random, transitions = np.random.default_rng(seed), tri1.model.transitions
    fst, loglikes = (
        random_graph(random, transitions.num_ids),
        random.normal(-50, 10, (4, transitions.num_pdfs)),
    )
    expected = strings_by_enumeration(fst, transitions.ids.pdf, loglikes)
    raw = (
        Decoder(Beams(beam=1e3, lattice_beam=3)).decode(search_graph(fst, transitions), dense_scores(loglikes)).lattice
    )
    limit = min(expected.values(), default=0) + 3
    ours = {words: cost for cost, words, _, _ in all_paths(determinize(raw, 3)) if cost < limit}
    assert ours == pytest.approx({words: cost for words, cost in expected.items() if cost < limit}, abs=1e-3)


def test_a_long_utterance_is_swept_without_losing_the_best_path(tri1):
    transitions, fst = tri1.model.transitions, read_fst("exp/tri1/graph/HCLG.fst")
    loglikes = tri1.model.gmms.loglikes(np.concatenate(list(tri1.feats.values())[:12]))
    costs, emits = np.where(np.arange(fst.num_states) == fst.start, 0, np.inf), fst.ilabels > 0
    for frame in [None, *loglikes]:
        if frame is not None:
            arriving = costs[fst.src] + fst.costs - 0.1 * frame[transitions.ids.pdf[fst.ilabels]].astype(float)
            costs = np.full(fst.num_states, np.inf)
            np.minimum.at(costs, fst.dst[emits], arriving[emits])
        for _ in range(4):
            np.minimum.at(costs, fst.dst[~emits], costs[fst.src[~emits]] + fst.costs[~emits])
    # With so wide a lattice beam the work space is outgrown too.
    for lattice_beam in (2, 100):
        raw = (
            Decoder(Beams(beam=100, lattice_beam=lattice_beam))
            .decode(search_graph(fst, transitions), dense_scores(loglikes))
            .lattice
        )
        path = best_path(raw)
        assert path.graph_cost + 0.1 * path.acoustic_cost == pytest.approx((costs + fst.finals).min(), abs=0.02)
    assert raw.num_arcs > 8 * decoder._SWEEP_EVERY


def test_max_active_limits_the_states_on_a_frame(tri1):
    graph = search_graph(read_fst("exp/tri1/graph/HCLG.fst"), tri1.model.transitions)
    raw = Decoder(Beams(beam=1e3, lattice_beam=1e3, max_active=30)).decode(graph, tri1.scores("trf2-00")).lattice
    emitting = np.unique(raw.src[np.diff(raw.offsets) > 0])
    assert 10 < np.bincount(raw.state_times()[emitting]).max() <= 31


def test_an_epsilon_cycle_is_refused(tri1):
    with pytest.raises(InputError, match="cycle"):
        search_graph(make_fst(0, [0, 1], [1, 0], [0, 0], [0, 0], [1, 1], [0, 0]), tri1.model.transitions)


def test_a_wide_search_of_a_large_model_finds_what_it_would_in_a_matrix(tri1):
    """Only such a search scores all pdfs at once. Its graph has states with many arcs."""
    random = np.random.default_rng(0)
    transitions = tri1.model.transitions
    small = tri1.model.gmms
    copies = decoder._CACHED_MODEL_VALUES // (2 * small.means.size) + 1
    means = np.repeat(small.means, copies, axis=0)
    means = means + random.normal(0, 0.1, means.shape)
    weights = np.repeat(small.weights, copies) / copies
    large = DiagGmms.from_moments(small.offsets * copies, weights, means, np.repeat(small.variances, copies, axis=0))
    num_states = 60
    src, dst = np.divmod(np.arange(num_states**2), num_states)
    ids = random.integers(1, len(transitions.ids.pdf), len(src))
    fst = make_fst(0, src, dst, ids, np.zeros_like(ids), random.random(len(src)), np.zeros(num_states))
    graph = search_graph(fst, transitions)
    scores = large.score(next(iter(tri1.feats.values()))[:40])
    search = Decoder(Beams(0.1, beam=1000, lattice_beam=0.5))
    found = search.decode(graph, scores).lattice
    expected = search.decode(graph, dense_scores(loglike_matrix(scores))).lattice
    assert found.num_frames == 40
    for ours, theirs in zip(found, expected, strict=True):
        assert np.array_equal(ours, theirs)
