import json
import re
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from tests.tiny import TINY, mean_distance


def directories(system):
    return "data/train", "data/lang", f"exp/{system}_ali", f"exp/{system}_denlats"


@pytest.mark.parametrize("reference", sorted(path.name for path in TINY.glob("exp/*_*m[mp][ie]")))
def test_every_iteration_matches_kaldi(tmp_path, reference):
    system, kind = reference.split("_")
    train, options = (
        (kaldi_dt.train_mpe, {}) if kind == "mpe" else (kaldi_dt.train_mmi, {"boost": 0.1 * (kind == "bmmi")})
    )
    results = train(*directories(system), tmp_path, num_iters=2, tau=20, **options)
    for n in (1, 2):
        ours, theirs = tmp_path / f"{n}.mdl", f"exp/{reference}/{n}.mdl"
        assert mean_distance(ours, theirs) < 1e-3 < mean_distance(ours, tmp_path / f"{n - 1}.mdl")
        ours, theirs = (kaldi_dt.read_model(path).gmms for path in (ours, theirs))
        np.testing.assert_allclose(ours.variances, theirs.variances, rtol=2e-3)
        np.testing.assert_allclose(ours.weights, theirs.weights, atol=1e-3)
        objective = float(re.search(r"objf was (\S+),", Path(f"exp/{reference}/objf.{n - 1}.log").read_text())[1])
        assert results["iterations"][n - 1]["objective"] == pytest.approx(objective, abs=5e-5)
    assert {path.name for path in Path("exp", reference).iterdir()} <= {path.name for path in tmp_path.iterdir()}
    assert (tmp_path / "final.mdl").read_bytes() == (tmp_path / "2.mdl").read_bytes()
    assert json.loads((tmp_path / "results.json").read_text())["iterations"] == results["iterations"]


@pytest.mark.parametrize(
    "line",
    [
        "train-mpe --criterion smbr",
        "train-mmi --cancel false --drop-frames true",
        "train-mce",
        "train-mce --competitors nbest",
        "train-mce --competitors nbest --nbest 5 --slope 0.5",
    ],
)
def test_the_objective_rises(tmp_path, command, line):
    assert command(line, *directories("tri1"), tmp_path).status == 0
    objectives = [entry["objective"] for entry in json.loads((tmp_path / "results.json").read_text())["iterations"]]
    assert len(objectives) == 4 and (np.diff(objectives) > 0).all()


def test_threads_and_the_memory_budget_change_no_byte(tmp_path, monkeypatch):
    monkeypatch.setattr("kaldi_dt.corpus.loading._BATCH_FRAMES", 500)
    kaldi_dt.train_mpe(*directories("tri2"), tmp_path / "a", num_threads=1)
    kaldi_dt.train_mpe(*directories("tri2"), tmp_path / "b", num_threads=5, max_memory=1)
    assert (tmp_path / "a/final.mdl").read_bytes() == (tmp_path / "b/final.mdl").read_bytes()


def test_directories_may_differ_in_their_jobs(recipe):
    folder = Path("exp/tri1_denlats")
    (folder / "lat.1.gz").write_bytes((folder / "lat.2.gz").read_bytes() + (folder / "lat.1.gz").read_bytes())
    (folder / "lat.2.gz").write_text("left over")
    (folder / "num_jobs").write_text("1\n")
    kaldi_dt.train_mmi(*directories("tri1"), "out", num_iters=1, tau=20)
    assert mean_distance("out/final.mdl", "exp/tri1_mmi/1.mdl") < 1e-3
