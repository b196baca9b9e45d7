"""Jobs that live for a stage, on passes that need no speech."""

import os
import signal
import time
from operator import add
from pathlib import Path

import pytest

from kaldi_dt import InputError
from kaldi_dt.jobs import heartbeat as heartbeat
from kaldi_dt.jobs.work_queue import PassPart, WorkQueue
from kaldi_dt.stages.framework.options import DataPassOptions
from tests.example_stages import example_run
from tests.jobs.test_launchers import LAUNCHER


@pytest.fixture(autouse=True)
def folder(inside_tiny, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAUNCHED", "launched")


def running(out="out", cmd=LAUNCHER, nj=2):
    return example_run("example", DataPassOptions(cmd=cmd, nj=nj), out)


def launched():
    return [int(name.split(".")[1]) for name in Path("launched").read_text().split()]


def pids_of_a_pass(run):
    return set(run.workers.distribute(lambda _: os.getpid(), range(6), "Working"))


def test_one_job_does_every_pass_if_the_queue_runs_no_more(monkeypatch):
    monkeypatch.setenv("ONE_SLOT", "1")
    with running(nj=3) as run:
        first = pids_of_a_pass(run)
        assert len(first) == 1 and first != {os.getpid()} and pids_of_a_pass(run) == first
    assert "part 3 is done" in Path("out/log/example-job.1.log").read_text()


def test_a_stage_that_calls_another_gives_up_its_jobs_meanwhile():
    with running(cmd=f"{LAUNCHER} --max-jobs-run 1") as outer:
        before = pids_of_a_pass(outer)
        with running("other"):
            assert list(Path("out").glob(".example/*/jobs-*/ended.1"))
        assert pids_of_a_pass(outer) != before
    assert launched() == [1, 2]


def test_sums_are_those_of_threads_to_the_last_bit():
    values = [(-1.7) ** (n % 50) for n in range(1000)]
    sums = []
    for cmd, nj in (("local", 1), ("local", 7), (f"{LAUNCHER} --max-jobs-run 1", 3)):
        with running(cmd=cmd, nj=nj) as run:
            sums.append(list(run.workers.distribute(float, values, "Adding", merge=add)))
    assert sums[0] == sums[1] == sums[2] and len(sums[0]) < 200 and sum(sums[0]) == pytest.approx(sum(values))


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_the_part_of_a_killed_job_is_done_by_another(caplog, number):
    def negate(n):
        if n == 2 and not os.path.exists("killed"):
            Path("killed").touch()
            os.kill(os.getpid(), number)
            time.sleep(60)
        return -n

    with running() as run:
        assert list(run.workers.distribute(negate, range(4), "Negating")) == [0, -1, -2, -3]
    assert caplog.text.count("tried once more") == 1


def test_a_job_that_ends_between_passes_is_replaced_without_a_word(caplog):
    with running(nj=1) as run:
        (first,) = pids_of_a_pass(run)
        os.kill(first, signal.SIGKILL)
        assert first not in pids_of_a_pass(run)
    assert launched() == [1, 2] and "failed" not in caplog.text


def test_a_part_that_fails_twice_ends_the_stage_and_names_the_log():
    with pytest.raises(InputError, match="failed twice") as caught, running(nj=1) as run:
        list(run.workers.distribute(lambda n: 1 / n, [0], "Dividing"))
    assert launched() == [1, 2] and "ZeroDivisionError" in Path(caught.value.file).read_text()


def test_jobs_that_cannot_start_matter_only_if_none_can(monkeypatch):
    monkeypatch.setenv("FAIL", "*")
    with pytest.raises(InputError, match="before they took any work") as caught, running() as run:
        pids_of_a_pass(run)
    assert launched() == [1, 2, 3, 4] and "the node is down" in Path(caught.value.file).read_text()
    monkeypatch.setenv("FAIL", "*.1.log")
    with running() as run:
        assert len(pids_of_a_pass(run)) == 1


def test_a_part_goes_to_one_job_only():
    queue = WorkQueue(Path())
    part = PassPart(Path("task"), 1, [[1]], Path("results"))
    queue.offer(7, part)
    assert [queue.take(7, job) for job in (3, 4)] == [part, None] and queue.state().taken == {7: 3}


def test_a_process_on_another_machine_is_alive_while_it_counts(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(heartbeat.time, "monotonic", lambda: now[0])
    monitor = heartbeat.HeartbeatMonitor(Path("heartbeat"))
    alive = []
    for now[0], count in ((0, 0), (50, 0), (100, 1), (150, 1), (170, 1)):
        Path("heartbeat").write_text(f"elsewhere 999999999 {count}\n")
        alive.append(monitor.is_alive())
    assert alive == [True, True, True, True, False]
