from pathlib import Path

import numpy as np
import pytest
from scipy.special import softmax

import kaldi_dt
from kaldi_dt.lattice import nbest
from tests.tiny import lattices_in, text_table


def posterior_by_enumeration(lattice, acwt):
    paths = nbest(lattice, 100_000, acwt)
    assert len(paths) < 100_000
    return softmax([-path.graph_cost - acwt * path.acoustic_cost for path in paths])[0]


@pytest.fixture
def typed(tmp_path, monkeypatch):
    """Ten utterances of rising confidence, of which the first, second and sixth are wrong."""
    monkeypatch.chdir(tmp_path)
    Path("text").write_text("".join(f"u{n} x\n" for n in range(10)))
    for folder, shift in (("dev", 0.05), ("test", 0.0)):
        Path(folder).mkdir()
        Path(folder, "hyp.txt").write_text("".join(f"u{n} {'y' if n in (0, 1, 5) else 'x'}\n" for n in range(10)))
        Path(folder, "confidence.txt").write_text("".join(f"u{n} {n / 10 + shift:.2f}\n" for n in range(10)))


def test_the_table_counts_rejected_wrong_and_right_utterances(typed):
    rows = [tuple(row.values()) for row in kaldi_dt.score(".", ".", "dev")["rejection"]]
    expected = [(0, 0, 30, 70), (0.15, 10, 20, 70), (0.25, 20, 10, 70), (0.35, 30, 10, 60), (0.55, 50, 10, 40)]
    np.testing.assert_allclose(rows, expected)
    lines = Path("dev/scoring_kaldi/rejection.tsv").read_text().splitlines()
    assert lines[0].split() == ["threshold", "reject", "error", "accept"] and lines[2] == "0.15\t10.00\t20.00\t70.00"


def test_thresholds_come_from_dev(typed):
    kaldi_dt.score(".", ".", "dev")
    rows = kaldi_dt.score(".", ".", "test", tune_on="dev")["rejection"]
    assert rows[-1] == pytest.approx({"threshold": 0.55, "reject": 60, "error": 0, "accept": 40})


@pytest.mark.parametrize("value", ["nan", "1.5", "sure", "0.5 0.5"])
def test_a_bad_confidence_is_refused(typed, command, value):
    Path("dev/confidence.txt").write_text(f"u0 {value}\n")
    command("score . . dev").refused("confidence.txt", "u0")


def test_confidences_are_posteriors_at_the_weights_in_use(recipe):
    out = Path("exp/tri1/decode")
    scoring = "--min-lmwt 17 --max-lmwt 17 --word-ins-penalty 0"
    results = kaldi_dt.decode("exp/tri1/graph", "data/test", out, acwt=0.1, scoring_opts=scoring)
    lattices, written = lattices_in(out), text_table(out / "confidence.txt")
    assert list(written) == list(text_table(out / "hyp.txt")) and "share_of_nodes_evaluated" not in results
    for key, lattice in lattices.items():
        assert float(written[key][0]) == pytest.approx(posterior_by_enumeration(lattice, 0.1), rel=1e-4)
    ranked = sorted(posterior_by_enumeration(lattice, 1 / 17) for lattice in lattices.values())
    assert results["score"]["rejection"][-1]["threshold"] == pytest.approx(ranked[6], rel=1e-4)
