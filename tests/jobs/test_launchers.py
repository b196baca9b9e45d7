"""--cmd with a launcher that is called as Kaldi's are."""

import os
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from tests.tiny import mean_distance

LAUNCHER = str(Path(__file__).with_name("launcher.sh"))
DECODE = "decode --nj 2 --skip-scoring true exp/tri1/graph data/test"


@pytest.fixture
def launched(recipe, monkeypatch):
    monkeypatch.setenv("LAUNCHED", str(recipe / "launched"))
    (recipe / "launched").touch()
    return lambda: (recipe / "launched").read_text().split()


def same_bytes(one, other, pattern):
    names = sorted(path.name for path in Path(one).glob(pattern))
    return names and all(Path(one, name).read_bytes() == Path(other, name).read_bytes() for name in names)


def test_training_through_jobs_in_a_directory_that_a_shell_would_choke_on(launched):
    dirs, out = ("data/train", "data/lang", "exp/tri1_ali", "exp/tri1_denlats"), "JOB $(touch hit) ; 'x'"
    kaldi_dt.train_pmce(*dirs, "local", num_iters=1)
    kaldi_dt.train_pmce(*dirs, out, num_iters=1, cmd=f"{LAUNCHER} --mem 2G", nj=1)
    assert same_bytes("local", out, "*.mdl") and mean_distance("local/0.mdl", "local/1.mdl") > 1e-4
    assert launched() == ["train-pmce-job.1.log"]
    assert "Iteration 0: part 1 is done" in Path(out, "log/train-pmce-job.1.log").read_text()
    assert not [*Path().glob("hit"), *Path().glob(".kaldi_dt*"), *Path(out).glob(".*")]


def test_features_and_alignments_through_jobs_are_the_same_bytes(launched):
    for name, cmd in (("local", "local"), ("jobs", LAUNCHER)):
        kaldi_dt.make_mfcc("data/test", "", f"{name}/mfcc", cmd=cmd, nj=2)
        kaldi_dt.compute_cmvn_stats("data/test", "", f"{name}/mfcc", cmd=cmd, nj=1)
        kaldi_dt.align("data/test", "data/lang", "exp/tri2", f"{name}/ali", cmd=cmd, nj=2)
        kaldi_dt.compute_loglikes("exp/tri1", "data/test", f"ark:{name}/loglikes.ark", cmd=cmd, nj=1)
    for folder, pattern in (("mfcc", "*.ark"), ("mfcc", "*.json"), ("ali", "ali.*"), ("", "*.ark")):
        assert same_bytes(f"local/{folder}", f"jobs/{folder}", pattern), (folder, pattern)
    assert len(launched()) == 6 and not list(Path().glob("kaldi_dt_jobs*"))


def test_bad_input_in_a_job_is_named_as_it_is_locally_and_the_other_parts_are_kept(launched, command):
    command(DECODE, "exp/tri1/local")
    key, feats = list(kaldi_dt.read_features("data/test/feats.scp"))[-1]
    lines = Path("data/test/feats.scp").read_text().splitlines()[:-1]
    Path("data/test/feats.scp").write_text("\n".join([*lines, f"{key} cat la*.mat |\n"]))
    kaldi_dt.write_matrix("last.mat", feats * np.nan)
    jobs = ("exp/tri1/jobs", "--cmd", f"{LAUNCHER} --max-jobs-run 1")
    command(DECODE, *jobs).refused(key, "NaN", "failed twice", "log/decode-job.2.log")
    assert not list(Path("exp/tri1/jobs").glob("lat.*"))

    kaldi_dt.write_matrix("last.mat", feats)
    assert command(DECODE, *jobs).status == 0 and same_bytes("exp/tri1/local", "exp/tri1/jobs", "lat.*")
    log = Path("exp/tri1/jobs/log/decode-job.1.log").read_text()
    assert "part 2 is done" in log and "part 1" not in log


def test_a_missing_launcher(recipe, command, monkeypatch):
    monkeypatch.setenv("PATH", os.defpath)
    command(DECODE, "exp/tri1/out", "--cmd", "queue.pl --mem 2G").refused("queue.pl", "no such program")
    command(DECODE, "exp/tri1/out", "--cmd", "run.pl", "--force-jobs", "true").refused("run.pl", "no such program")
    assert command(DECODE, "exp/tri1/out", "--cmd", "slurm --colour red").status == 2
