import kaldifst
import numpy as np
import pytest

from kaldi_dt.acoustic.scorer import dense_scores
from kaldi_dt.io.kaldi.fst import KaldifstBridge
from kaldi_dt.search import transcript_graphs
from kaldi_dt.search.alignment import Aligner, careful_graph, graph_as_fst
from kaldi_dt.search.fst import make_fst
from kaldi_dt.search.hmm_arcs import HmmExpander, add_self_loops
from kaldi_dt.search.transcript_graphs import TranscriptGraphs
from tests.naive import random_context_model

# (from, to, phone, word). Word 1 has two pronunciations, words 2 and 3 are told apart late, and phone 4 is optional.
ARCS = [(0, 1, 1, 1), (0, 2, 3, 1), (1, 2, 2, 0), (0, 3, 2, 0), (3, 2, 1, 2), (3, 2, 0, 3), (2, 0, 0, 0), (2, 0, 4, 0)]


def random_lexicon(random):
    return make_fst(0, *np.array(ARCS).T, random.uniform(size=len(ARCS)), [0.5, np.inf, np.inf, np.inf])


def composed_by_openfst(lexicon, tree, transitions, words):
    bridge = KaldifstBridge()
    left = bridge.to_library(lexicon)
    kaldifst.arcsort(left, "olabel")
    phones = kaldifst.compose(left, kaldifst.make_linear_acceptor(words))
    clg, windows = kaldifst.compose_context([], tree.context_width, tree.central_position, phones)
    kaldifst.connect(clg)
    return add_self_loops(HmmExpander(tree, transitions, 0.0)(bridge.from_library(clg), windows), transitions, 0.0)


def weight_of_all_paths(fst, id_weights, word_weights):
    """The sum over paths with a transition-id for each row of `id_weights`. Any difference in the paths changes it."""
    weights = np.exp(-fst.costs.astype(float)) * word_weights[fst.olabels]
    epsilons = np.zeros((fst.num_states, fst.num_states))
    np.add.at(epsilons, (fst.src, fst.dst), weights * (fst.ilabels == 0))
    closure = np.linalg.inv(np.eye(fst.num_states) - epsilons)
    forward = closure[fst.start]
    for frame in id_weights:
        emitted = forward[fst.src] * weights * frame[fst.ilabels] * (fst.ilabels != 0)
        forward = np.bincount(fst.dst, emitted, fst.num_states) @ closure
    return forward @ np.exp(-fst.finals.astype(float))


@pytest.mark.parametrize(("width", "central"), [(1, 0), (2, 0), (2, 1), (3, 1), (4, 1)])
def test_graphs_have_the_paths_that_openfst_composes(width, central, monkeypatch):
    monkeypatch.setattr(transcript_graphs, "_ARCS_PER_WORD", 1)
    random = np.random.default_rng(width + central)
    tree, transitions = random_context_model(random, width, central)
    lexicon = random_lexicon(random)
    for words in ([3], [1, 2, 1]):
        graph = TranscriptGraphs(lexicon, tree, transitions)(np.array(words))
        weights = random.uniform(size=(20, transitions.num_ids + 1)), random.uniform(1, 2, 4) ** [0, 1, 1, 1]
        expected = weight_of_all_paths(composed_by_openfst(lexicon, tree, transitions, words), *weights)
        assert expected > 0
        assert weight_of_all_paths(graph_as_fst(graph), *weights) == pytest.approx(expected, rel=1e-5, abs=0)
        assert ((graph.states["end"] - graph.states["first"] > 0) | (graph.finals < np.inf)).all()


def test_a_word_that_the_lexicon_lacks_gives_no_graph():
    random = np.random.default_rng(0)
    graphs = TranscriptGraphs(random_lexicon(random), *random_context_model(random, 3, 1))
    assert graphs(np.array([1, 4, 2])) is None


def test_a_careful_alignment_fails_only_if_speech_goes_on_after_the_transcript():
    tree, transitions = random_context_model(np.random.default_rng(0), 1, 0)
    lexicon = make_fst(0, [0, 1], [1, 0], [1, 3], [1, 0], [0, 0], [0, np.inf])
    graph = TranscriptGraphs(lexicon, tree, transitions)(np.array([1] * 12))
    aligner = Aligner(1.0, 1.0, 1.0)
    costs = aligner.transition_costs(transitions)
    word = aligner(graph, costs, dense_scores(np.zeros((60, tree.num_pdfs))), (1000.0,))

    def align(searched, repeats):
        loglikes = np.where(np.tile(transitions.ids.pdf[word], repeats)[:, None] == np.arange(tree.num_pdfs), 0, -20)
        return aligner(searched, costs, dense_scores(loglikes), (10.0,))

    careful = careful_graph(graph, transitions)
    assert len(align(careful, 1)) == 60 and np.array_equal(align(careful, 1), align(graph, 1))
    assert len(align(graph, 2)) == 120 and len(align(careful, 2)) == 0
