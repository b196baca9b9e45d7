"""Kills, full disks and interrupts, in real processes where that matters."""

import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import kaldi_dt
from kaldi_dt.jobs.checkpoints import Checkpoints
from kaldi_dt.search.decoder import Decoder
from kaldi_dt.trainers import ml_schedule as ml_training
from tests.jobs.test_launchers import LAUNCHER, same_bytes

DECODE = "decode --nj 3 --num-threads 1 --skip-scoring true exp/tri1/graph data/test"
LDA = "train-lda-mllt --dim 20 --num-iters 9 --realign-iters 2,4,7 --mllt-iters 3,6 --max-iter-inc 6 60 120"
LDA += " data/train data/lang exp/tri1_ali"


def start(line, *more, **keywords):
    words = [sys.executable, "-m", "kaldi_dt", *line.split(), *more]
    return subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **keywords)


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)


@pytest.fixture
def hold(recipe):
    """The last test utterance comes through a pipe that waits while the file `hold` exists."""
    key, feats = list(kaldi_dt.read_features("data/test/feats.scp"))[-1]
    kaldi_dt.write_matrix("last.mat", feats)
    Path("wait.sh").write_text("echo $PPID > pid; mv pid held; while [ -e hold ]; do sleep 0.05; done; cat last.mat")
    lines = Path("data/test/feats.scp").read_text().splitlines()[:-1]
    Path("data/test/feats.scp").write_text("\n".join([*lines, f"{key} exec sh wait.sh |\n"]))
    (file := recipe / "hold").touch()
    yield file
    file.unlink(missing_ok=True)


@pytest.fixture
def decoded(monkeypatch):
    calls, decode = [], Decoder.decode
    monkeypatch.setattr(Decoder, "decode", lambda *arguments: calls.append(1) or decode(*arguments))
    return calls


@pytest.mark.parametrize(("more", "redone"), [("", 4), ("--beam 12.9", 12)])
def test_a_killed_decode_keeps_its_finished_jobs_unless_something_changed(hold, command, decoded, more, redone):
    with start(DECODE, "exp/tri1/out") as process:
        wait_for(lambda: len(list(Path("exp/tri1/out").glob(".decode/steps-*/[0-9a-f]*"))) == 2, process)
        command(DECODE, "exp/tri1/out").refused("another run")
        process.kill()
    assert not list(Path("exp/tri1/out").glob("lat.*"))
    hold.unlink()
    assert command(f"{DECODE} {more} exp/tri1/out").status == 0 and len(decoded) == redone
    command(f"{DECODE} {more} exp/tri1/whole")
    assert same_bytes("exp/tri1/whole", "exp/tri1/out", "lat.*")
    assert sorted(os.listdir("exp/tri1/out")) == sorted(os.listdir("exp/tri1/whole"))


def is_alive(pid):
    try:
        return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
    except (FileNotFoundError, ProcessLookupError):  # The second where it ends between opening and reading.
        return False


@pytest.mark.parametrize(("cmd", "killed"), [("local", False), (LAUNCHER, False), (LAUNCHER, True)])
def test_an_interrupt_ends_the_command_and_its_workers(hold, cmd, killed, monkeypatch):
    monkeypatch.setenv("LAUNCHED", os.devnull)
    default = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with start(DECODE, "exp/tri1/out", "--nj", "1", "--cmd", cmd, **default) as process:
        wait_for(Path("held").exists, process)
        process.send_signal(signal.SIGKILL if killed else signal.SIGINT)
        assert killed or (process.wait(30) == 130 and "interrupted" in process.stderr.read())
    worker, deadline = Path("held").read_text().strip(), time.monotonic() + 30
    while is_alive(worker):  # Left alone, it would wait for ever.
        assert time.monotonic() < deadline
        time.sleep(0.02)
    assert not list(Path("exp/tri1/out").glob("lat.*"))


def test_a_full_disk_leaves_nothing_half_written(recipe, command):
    line = "train-mmi --num-iters 2 data/train data/lang exp/tri1_ali exp/tri1_denlats"
    command(line, "whole")
    with start(line, "out", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000,) * 2)) as process:
        message = process.stderr.read()
    assert process.returncode == 1 and "cannot be written" in message and len(message.splitlines()) == 1
    assert not [*Path("out").glob("*.mdl"), *Path("out").glob(".*")]
    assert command(line, "out").status == 0 and same_bytes("whole", "out", "*.mdl")


def test_ml_training_goes_on_to_the_same_system(recipe, command, monkeypatch):
    done, stop_at, reestimate = [], [], ml_training.reestimate

    def watched(model, corpus, title):
        if int(title.split()[1]) in stop_at:
            raise KeyboardInterrupt
        done.append(int(title.split()[1]))
        return reestimate(model, corpus, title)

    def run(stop, more=""):
        done[:], stop_at[:] = [], [stop]
        command(f"{LDA} out {more}")
        return done

    command(LDA, "whole")
    monkeypatch.setattr(ml_training, "reestimate", watched)
    assert run(3) == [1, 2] and run(6) == [3, 4, 5] and run(6, "--stage 4") == [4, 5]
    command(f"{LDA} out --stage 8").refused("--stage 8")
    assert not Path("out/final.mdl").exists() and run(0) == [6, 7, 8]
    assert same_bytes("whole", "out", "final.*") and same_bytes("whole", "out", "ali.*")

    run(3)
    os.utime("mfcc/" + min(name for name in os.listdir("mfcc") if "raw" in name and "train" in name))
    assert run(3) == [1, 2]


@pytest.mark.parametrize(
    "line",
    [
        LDA,
        "align data/train data/lang exp/tri1",
        "make-denlats data/train data/lang exp/tri1",
        "train-mpe --num-iters 1 data/train data/lang exp/tri1_ali exp/tri1_denlats",
    ],
)
def test_neither_threads_nor_memory_change_a_byte(recipe, command, line):
    assert command(line, "three", "--num-threads", 3).status == 0
    assert "room for 1 of the 2 threads" in command(line, "disk", "--num-threads", 2, "--max-memory", 1).out
    assert same_bytes("three", "disk", "*.[mg][dz]*") and not list(Path("disk").glob(".*"))


def test_a_thread_that_outlives_an_interrupted_stage_keeps_nothing(tmp_path):
    checkpoints = Checkpoints(tmp_path / "work", lambda: "inputs")
    checkpoints.checkpointed("in time", lambda: 1)
    checkpoints.checkpointed("too late", lambda: checkpoints.close(finished=False))
    later = Checkpoints(tmp_path / "work", lambda: "inputs")
    assert "in time" in later
    assert "too late" not in later
