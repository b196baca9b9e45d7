"""Where a stage's lines go: to its own log, never into a progress bar, and nowhere if nobody reads them."""

import fcntl
import os
import pty
import struct
import subprocess
import sys
import termios
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from kaldi_dt.messages import log
from kaldi_dt.stages.framework.options import StageOptions
from tests.example_stages import example_run
from tests.tiny import ROOT

NOISY_STAGE = """
import logging, sys
from kaldi_dt.stages.framework.options import StageOptions
from kaldi_dt.messages import log
from tests.example_stages import example_run
logging.basicConfig(stream=sys.stdout, format="%(message)s")
try:
    with example_run("example", StageOptions(num_threads=2), sys.argv[1]) as run:
        results = run.workers.map(lambda n: log.warning("line of a worker") or n, range(4), "Working")
        for n in results:
            log.warning("line of the stage")
            1 / (3 - n)
except ZeroDivisionError:
    print("line of the error", file=sys.stderr)
"""


def test_two_stages_in_threads_have_their_own_logs(tmp_path):
    both_running = threading.Barrier(2)

    def work(name):
        with example_run("example", StageOptions(), tmp_path / name) as run:
            both_running.wait(30)
            log.info("stage:%s", name)
            list(run.workers.map(lambda _: log.info("worker:%s", name), [1], ""))
            both_running.wait(30)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(work, "ab"))
    for name in "ab":
        lines = (tmp_path / name / "log/example.log").read_text().splitlines()[1:]
        assert [line.split()[-1] for line in lines] == [f"stage:{name}", f"worker:{name}"]


def as_shown(line):
    """What is left of a line on a terminal, where a carriage return goes back to its start."""
    shown = ""
    for part in line.split("\r"):
        shown = part + shown[len(part) :]
    return shown.strip()


def test_bars_and_lines_never_share_a_line(tmp_path):
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    command = [sys.executable, "-c", NOISY_STAGE, tmp_path]
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, cwd=ROOT):
        os.close(terminal)
        written = b""
        with suppress(OSError), open(screen, "rb", buffering=0) as file:  # Linux ends a terminal's output by an error.
            while part := file.read(4096):
                written += part
    *lines, last = map(as_shown, written.decode().split("\n"))
    assert b"Working:" in written and not last
    assert sorted(lines) == ["line of a worker"] * 4 + ["line of the error"] + ["line of the stage"] * 4


@pytest.mark.parametrize(
    ("line", "status", "made"),
    [
        ("--help", 0, "."),
        ("train-mono --num-iters 2 data/test data/lang out", 0, "out/final.mdl"),
        ("compute-loglikes exp/mono data/test ark:-", 141, "."),
    ],
)
def test_a_closed_pipe_is_quiet_and_costs_no_work(recipe, line, status, made):
    reader, writer = os.pipe()
    os.close(reader)
    ended = subprocess.run([sys.executable, "-m", "kaldi_dt", *line.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    messages = [line for line in ended.stderr.splitlines() if b"Compiling" not in line]
    assert (ended.returncode, messages) == (status, []) and Path(made).exists()
