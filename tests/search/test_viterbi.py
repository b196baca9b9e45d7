import numpy as np
import pytest

from kaldi_dt.acoustic.scorer import dense_scores
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.lattice.paths import best_path
from kaldi_dt.search.decoder import Beams, Decoder
from kaldi_dt.search.layout import search_graph
from kaldi_dt.search.viterbi import best_transition_ids
from tests.search.test_decoder import random_graph


def best_by_enumeration(fst, frame_costs):
    """`frame_costs` is [frame, transition-id]."""

    def paths(state, cost, ids):
        if len(ids) == len(frame_costs):
            yield cost + fst.finals[state], ids
        for arc in np.flatnonzero(fst.src == state):
            label = fst.ilabels[arc]
            if not label:
                yield from paths(fst.dst[arc], cost + fst.costs[arc], ids)
            elif len(ids) < len(frame_costs):
                yield from paths(fst.dst[arc], cost + fst.costs[arc] + frame_costs[len(ids), label], [*ids, label])

    return min(paths(fst.start, 0.0, []), default=(0, []))[1]


@pytest.mark.parametrize("seed", range(20))
def test_the_path_is_the_best_of_all(tri1, seed):
    random, transitions = np.random.default_rng(seed), tri1.model.transitions
    fst = random_graph(random, transitions.num_ids)
    loglikes = random.normal(-50, 10, (4, transitions.num_pdfs))
    id_costs = random.random(len(transitions.ids.pdf), np.float32)
    ids = best_transition_ids(search_graph(fst, transitions), id_costs, dense_scores(loglikes), np.float32(0.1), 1e3)
    assert ids.tolist() == best_by_enumeration(fst, id_costs - 0.1 * loglikes[:, transitions.ids.pdf])


@pytest.mark.parametrize("beam", [2.0, 10.0, 100.0])
@pytest.mark.parametrize("is_paced", [False, True])
def test_a_long_search_prunes_and_paces_as_the_decoder_does(tri1, beam, is_paced):
    """It is long enough for dead tokens to be collected many times."""
    transitions = tri1.model.transitions
    graph = search_graph(read_fst("exp/tri1/graph/HCLG.fst"), transitions)
    scores = tri1.model.gmms.score(np.tile(np.concatenate(list(tri1.feats.values())), (2, 1)))
    if is_paced:
        scores = scores.with_frame_weights(np.random.default_rng(0).choice([0.5, 1, 1.5], scores.num_frames))
    decoded = Decoder(Beams(0.1, beam, 0.0, max_active=10**6, min_active=20)).decode(graph, scores)
    ids = best_transition_ids(graph, np.zeros(len(transitions.ids.pdf), np.float32), scores, np.float32(0.1), beam)
    assert decoded.reached_final and scores.num_frames > 10_000
    np.testing.assert_array_equal(ids, best_path(decoded.lattice, 0.1).transition_ids)
