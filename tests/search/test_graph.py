import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.acoustic.scorer import dense_scores
from kaldi_dt.io.kaldi.fst import KaldifstBridge, read_fst
from kaldi_dt.lattice import arc_posteriors, nbest
from kaldi_dt.lattice.determinization import determinize
from kaldi_dt.search.decoder import Beams, Decoder
from kaldi_dt.search.fst import make_fst
from kaldi_dt.search.graph import build_graph
from kaldi_dt.search.layout import search_graph
from tests.naive import random_context_model, string_loglike


@pytest.mark.parametrize("system", ["mono", "tri1", "tri3"])
def test_our_graph_weights_paths_as_kaldis_does(tmp_path, system):
    kaldi_dt.mkgraph("data/lang_test", f"exp/{system}", tmp_path)
    transitions = kaldi_dt.read_model(f"exp/{system}/final.mdl").transitions
    scores = dense_scores(np.random.default_rng(0).normal(0, 15, (70, transitions.num_pdfs)))
    ours, theirs = (
        nbest(
            determinize(
                Decoder(Beams(beam=100, lattice_beam=9))
                .decode(search_graph(read_fst(path), transitions), scores)
                .lattice,
                9,
            ),
            5,
        )
        for path in (tmp_path / "HCLG.fst", f"exp/{system}/graph/HCLG.fst")
    )
    assert len(theirs) == 5
    assert {tuple(p.words): p.graph_cost + 0.1 * p.acoustic_cost for p in ours} == pytest.approx(
        {tuple(p.words): p.graph_cost + 0.1 * p.acoustic_cost for p in theirs}, abs=0.05
    )
    assert (tmp_path / "num_pdfs").read_text() == f"{transitions.num_pdfs}\n" and (
        tmp_path / "phones/silence.csl"
    ).exists()


@pytest.mark.parametrize(("width", "central"), [(1, 0), (2, 1), (3, 1), (5, 2)])
def test_any_topology_and_context(width, central):
    random, phones = np.random.default_rng(width), [2, 1, 3, 4, 2, 3]
    tree, transitions = random_context_model(random, width, central)
    lexicon = make_fst(0, [0] * 4, [0] * 4, [1, 2, 3, 4], [1, 2, 3, 4], [0] * 4, [0])
    grammar = make_fst(0, range(6), range(1, 7), phones, phones, [0] * 6, [np.inf] * 6 + [0])
    fst = build_graph(lexicon, grammar, [], tree, transitions, KaldifstBridge(), self_loop_scale=1.0)
    loglikes = random.normal(size=(14, transitions.num_pdfs))
    raw = Decoder(Beams(1.0, 100, 100)).decode(search_graph(fst, transitions), dense_scores(loglikes)).lattice
    assert arc_posteriors(raw, 1.0)[1] == pytest.approx(string_loglike(tree, transitions, phones, loglikes), abs=0.02)
