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
    assert mean_distance("local/final.mdl", f"{out}/final.mdl") < 1e-4 < mean_distance("local/0.mdl", "local/1.mdl")
    assert {"reading_features.1.1.log", "iteration_0.1.1.log"} <= set(launched())
    assert Path(out, "log/iteration_0.1.1.log").exists()
    assert not [*Path().glob("hit"), *Path().glob(".kaldi_dt*"), *Path(out).glob(".*")]


def test_features_and_alignments_through_jobs_are_the_same_bytes(launched):
    for name, cmd in (("local", "local"), ("jobs", LAUNCHER)):
        kaldi_dt.make_mfcc("data/test", "", f"{name}/mfcc", cmd=cmd, nj=2)
        kaldi_dt.compute_cmvn_stats("data/test", "", f"{name}/mfcc", cmd=cmd, nj=1)
        kaldi_dt.align("data/test", "data/lang", "exp/tri2", f"{name}/ali", cmd=cmd, nj=2)
        kaldi_dt.compute_loglikes("exp/tri1", "data/test", f"ark:{name}/loglikes.ark", cmd=cmd, nj=1)
    assert all(same_bytes(f"local/{d}", f"jobs/{d}", p) for d, p in (("mfcc", "*"), ("ali", "ali.*"), ("", "*.ark")))
    assert len(launched()) == 6 and not list(Path().glob("kaldi_dt_jobs*"))


def test_a_failed_job_is_tried_once_more_and_then_named(launched, command, monkeypatch):
    command(DECODE, "exp/tri1/local")
    monkeypatch.setenv("FAIL", "*.2.log")
    command(DECODE, "exp/tri1/jobs", "--cmd", LAUNCHER).refused("job 2 failed twice", "log/decoding.1.2.log")
    assert launched() == ["decoding.1.1.log", "decoding.1.2.log", "decoding.1.2.log"]
    assert not list(Path("exp/tri1/jobs").glob("lat.*"))

    monkeypatch.setenv("ONCE", "1")
    Path("launched").write_text("")
    ended = command(DECODE, "exp/tri1/jobs", "--cmd", LAUNCHER)
    assert ended.status == 0 and "tried once more" in ended.out
    assert launched() == ["decoding.1.2.log"] * 2  # The first job's work was kept.
    assert same_bytes("exp/tri1/local", "exp/tri1/jobs", "lat.*")


def test_bad_input_in_a_job_is_named_as_it_is_locally(launched, command):
    feats = dict(kaldi_dt.read_features("data/test/feats.scp"))
    feats[last := list(feats)[-1]][3, 3] = np.nan
    kaldi_dt.write_features("ark,scp:nan.ark,data/test/feats.scp", feats)
    command(DECODE, "exp/tri1/out", "--cmd", LAUNCHER, "--nj", 1).refused("nan.ark", last, "NaN", "decoding.1.1.log")


def test_a_missing_launcher(recipe, command, monkeypatch):
    monkeypatch.setenv("PATH", os.defpath)
    command(DECODE, "exp/tri1/out", "--cmd", "queue.pl --mem 2G").refused("queue.pl", "no such program")
    command(DECODE, "exp/tri1/out", "--cmd", "run.pl", "--force-jobs", "true").refused("run.pl", "no such program")
    assert command(DECODE, "exp/tri1/out", "--cmd", "slurm --colour red").status == 2
