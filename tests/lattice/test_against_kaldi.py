from collections import defaultdict

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt import lattice as ops
from tests.naive import all_paths, assert_same_paths
from tests.tiny import dense, dense_posterior, lattices_in, text_table


def test_rescoring(tri1):
    model = kaldi_dt.read_model("exp/tri1_mmi/2.mdl")
    for key, theirs in kaldi_dt.read_lattices("expected/lat_rescored_mmi2.gz"):
        ours = ops.rescore(tri1.lattices[key], model.transitions, model.gmms.score(tri1.feats[key]))
        assert_same_paths(all_paths(ours), all_paths(theirs), tolerance=0.005)


def test_posteriors_and_totals(tri1):
    totals, width = text_table("expected/lat_total_loglikes.txt"), tri1.model.transitions.num_ids + 1
    for key, posterior in kaldi_dt.read_posteriors("expected/post_lattice.gz"):
        lattice, theirs = tri1.rescored(key), dense_posterior(posterior, np.arange(width), width)
        np.testing.assert_allclose(dense(*ops.frame_posteriors(lattice), theirs.shape), theirs, atol=1e-3)
        assert ops.arc_posteriors(lattice)[1] == pytest.approx(float(totals[key][0]), abs=0.005)


def test_nbest(tri1):
    words, graph, acoustic = (
        text_table(f"expected/nbest5_{name}.txt") for name in ("words", "graph_costs", "acoustic_costs")
    )
    ours = {f"{key}-{n}": path for key in tri1.lattices for n, path in enumerate(ops.nbest(tri1.rescored(key), 5), 1)}
    assert list(ours) == list(words)
    for key, path in ours.items():
        assert path.words.tolist() == list(map(int, words[key]))
        assert (path.graph_cost, path.acoustic_cost) == pytest.approx(
            (float(graph[key][0]), float(acoustic[key][0])), rel=1e-5
        )


@pytest.mark.parametrize("system", ["tri1", "tri2", "tri3"])
def test_best_paths(system):
    names = {int(number): word for word, (number,) in text_table("data/lang/words.txt").items()}
    ours = {
        key: [names[w] for w in ops.best_path(lat).words]
        for key, lat in lattices_in(f"exp/{system}/decode_test").items()
    }
    assert ours == text_table(f"expected/test_best_words_{system}.txt")


def test_phone_segments(tri1):
    for key, aligned in kaldi_dt.read_lattices("expected/lat_phones.gz"):
        times, theirs = aligned.state_times(), defaultdict(float)
        for src, dst, phone, posterior in zip(
            aligned.src, aligned.dst, aligned.words, ops.arc_posteriors(aligned)[0], strict=True
        ):
            if phone:
                theirs[times[src], times[dst], phone] += posterior
        ours = {
            row[:3]: row[3] for row in zip(*ops.phone_segments(tri1.rescored(key), tri1.model.transitions), strict=True)
        }
        assert ours == pytest.approx(dict(theirs), abs=1e-3)
