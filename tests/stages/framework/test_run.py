"""Declared inputs, checkpoints and the log of a run."""

import logging
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pytest

from kaldi_dt import InputError
from kaldi_dt.messages import log
from kaldi_dt.stages.framework.options import DataPassOptions, input_option, option
from tests.example_stages import example_run


@dataclass(frozen=True)
class ExampleOptions(DataPassOptions):
    source: str = input_option("", "a directory that is read")
    work_dir: str = option("", "a word that is not a path")


@dataclass(frozen=True)
class SamplingOptions(ExampleOptions):
    SAMPLES_TO_FIT_MEMORY = True


@pytest.fixture(autouse=True)
def folder(inside_tiny, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    Path("in/feats.scp").write_text("key cat feats |\n")


def computed(options, title="Working", checkpoint="work"):
    """The items that a run computes before it is interrupted, as against those that it finds finished."""
    calls = []
    with suppress(KeyboardInterrupt), example_run("example", options, "out") as run:
        results = run.workers.distribute(lambda n: calls.append(n) or -n, [1, 2], title, checkpoint=checkpoint)
        assert list(results) == [-1, -2]
        raise KeyboardInterrupt
    return sorted(calls)


def test_work_is_found_by_its_checkpoint_and_not_by_its_title():
    assert computed(ExampleOptions()) == [1, 2]
    assert computed(ExampleOptions(), title="Reworded") == []
    assert computed(ExampleOptions(), checkpoint=("work", 2)) == [1, 2]


@pytest.mark.parametrize(("name", "redone"), [("source", [1, 2]), ("work_dir", [])])
def test_only_a_change_in_a_declared_input_spoils_finished_work(name, redone):
    options = ExampleOptions(**{name: "in"})
    computed(options)
    Path("in/text").write_text("key word\n")
    assert computed(options) == redone


@pytest.mark.parametrize(("options", "redone"), [(ExampleOptions, []), (SamplingOptions, [1, 2])])
def test_another_memory_limit_spoils_only_work_on_a_sample(options, redone):
    computed(options(max_memory=1000))
    assert computed(options(max_memory=2000)) == redone


def test_a_declared_input_cannot_be_the_output():
    computed(ExampleOptions())
    with pytest.raises(InputError, match="also the input --source"):
        computed(ExampleOptions(source="out"))


def test_no_pipes_covers_a_declared_input():
    with pytest.raises(InputError, match="feats.scp"):
        computed(ExampleOptions(source="in", no_pipes=True))


@pytest.mark.parametrize(("level", "shown"), [(logging.INFO, ["news", "trouble"]), (logging.WARNING, ["trouble"])])
def test_the_log_file_gets_every_line_and_the_caller_those_of_its_level(caplog, level, shown):
    with caplog.at_level(level, "kaldi_dt"):
        caplog.handler.setLevel(logging.NOTSET)
        with example_run("outer", ExampleOptions(), "out"):
            with example_run("inner", ExampleOptions(), "other"):
                pass
            log.debug("detail")
            log.info("news")
            log.warning("trouble")
        assert log.level == level
    assert caplog.messages == shown
    lines = Path("out/log/outer.log").read_text().splitlines()
    assert [line.split()[-1] for line in lines[-3:]] == ["detail", "news", "trouble"]


def test_importing_sets_no_level():
    program = "from kaldi_dt.stages.framework.run import log; print(log.level)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "0\n"
