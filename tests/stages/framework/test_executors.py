"""What run.pl means, and which commands get the environment of path.sh."""

import os
from pathlib import Path

import pytest

from kaldi_dt import InputError, UsageError
from kaldi_dt.io.kaldi.streams import read_bytes, run_script
from kaldi_dt.stages.framework import executors as placement
from kaldi_dt.stages.framework.options import DataPassOptions
from tests.example_stages import example_run

TOOLS = "echo x >> sourced; export PATH=$PWD/tools:$PATH WORD='a\nb'"


@pytest.fixture(autouse=True)
def folder(inside_tiny, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tools").mkdir()
    for name in ("say", "run.pl"):
        Path("tools", name).write_text('#!/bin/sh\nprintf %s "$WORD$1"\n')
        Path("tools", name).chmod(0o755)


def running(**options):
    return example_run("example", DataPassOptions(**options), "out")


@pytest.mark.parametrize(
    ("options", "threads"),
    [
        ({"cmd": "run.pl", "nj": 1}, 8),
        ({"cmd": "tools/run.pl --mem 2G -l arch=*64 --gpu 1"}, 8),
        ({"cmd": "run.pl", "nj": 3, "num_threads": 1}, 3),
        ({"cmd": "run.pl", "nj": 30, "num_threads": 2}, 8),
        ({"cmd": "run.pl --max-jobs-run 5 -tc 2"}, 2),
        ({"cmd": "run.pl --max-jobs-run 3", "num_threads": 2}, 6),
        ({"cmd": "local", "nj": 3, "num_threads": 1}, 1),
    ],
)
def test_run_pl_is_threads(monkeypatch, options, threads):
    monkeypatch.setattr(placement, "available_cores", lambda: 8)
    with running(**options) as run:
        assert (run.workers.cluster, run.workers.num_threads) == (None, threads)


def test_a_limit_that_run_pl_would_refuse():
    with pytest.raises(UsageError, match="--max-jobs-run"), running(cmd="run.pl --max-jobs-run 0"):
        pass


def test_forced_jobs_find_their_launcher_through_path_sh():
    Path("path.sh").write_text(TOOLS)
    with running(cmd="run.pl", force_jobs=True) as run:
        assert run.workers.cluster


@pytest.mark.parametrize(
    ("ending", "warning"),
    [
        ("echo noise; echo more >&2; read line; cd /; [ -f nothing ] && . nothing", ""),
        ("set -euC; IFS=:; trap - EXIT", ""),
        ("echo Kaldi is not built >&2; exit 1", "Kaldi is not built"),
        ("set -e; false", "it exited"),
    ],
)
def test_pipes_and_scripts_get_what_path_sh_exports(caplog, capfd, ending, warning):
    Path("path.sh").write_text(f"{TOOLS}\n{ending}\n")
    with running() as run:
        assert list(run.workers.map(read_bytes, ["say 1|", "say 2|"], "")) == [b"a\nb1", b"a\nb2"]
        assert run_script(["say", " $x"]) == b"a\nb $x"
    assert Path("sourced").read_text() == "x\n" and "WORD" not in os.environ
    assert warning in caplog.text and len(caplog.messages) == bool(warning) and capfd.readouterr() == ("", "")


def test_path_sh_is_not_run_without_need_or_leave():
    Path("path.sh").write_text(TOOLS)
    with running(cmd="run.pl"):
        pass
    with running(cmd="tools/say", no_pipes=True), pytest.raises(InputError, match="--no-pipes"):
        run_script(["tools/say"])
    assert read_bytes("echo outside a stage|") == b"outside a stage\n"
    assert not Path("sourced").exists()


def test_a_script_filters_any_amount_and_its_failure_is_named():
    assert run_script(["tr", "a", "b"], b"a" * 300_000) == b"b" * 300_000
    with pytest.raises(InputError, match=r"status 3 \(no good\)"):
        run_script(["sh", "-c", "echo no good >&2; exit 3"], b"a" * 300_000)
