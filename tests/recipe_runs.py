"""Running a recipe's script while this process serves its calls of kaldi-dt.

A recipe makes up to 150 calls, and on the tiny corpus each would spend most of its time starting Python.
"""

import contextlib
import fcntl
import os
import subprocess
import sys
import tempfile
from pathlib import Path

FIRST_FREE_DESCRIPTOR = 100  # Above those that a script or its shell may choose.
PROGRAMS = {
    "python": """#!/bin/sh
exec "{python}" "$@"
""",
    "kaldi-dt": """#!/usr/bin/env bash
here=$(dirname "$0")
printf '%s\\0' "$PWD" "$@" > "$here/call"
echo >&{calls}
read -r status <&{answers}
cat "$here/out"; cat "$here/err" >&2
exit "$status"
""",
}


def high_pipe():
    low = os.pipe()
    high = [fcntl.fcntl(end, fcntl.F_DUPFD_CLOEXEC, FIRST_FREE_DESCRIPTOR) for end in low]
    for end in low:
        os.close(end)
    return high


@contextlib.contextmanager
def working_in(folder):
    before = os.getcwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(before)


def run_serving_stages(words, command):
    """As subprocess.run with captured text. `command` is the fixture of that name."""
    call_reader, call_writer = high_pipe()
    answer_reader, answer_writer = high_pipe()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for program, text in PROGRAMS.items():
            (folder / program).write_text(text.format(python=sys.executable, calls=call_writer, answers=answer_reader))
            (folder / program).chmod(0o755)
        environment = os.environ | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
        with open(folder / "stdout", "w") as out, open(folder / "stderr", "w") as err:
            script = subprocess.Popen(
                words, stdout=out, stderr=err, env=environment, pass_fds=(call_writer, answer_reader)
            )
        os.close(call_writer)
        os.close(answer_reader)

        # The calls end when the script does. If a stage raises, the closed pipe of answers ends the script.
        with script, open(call_reader) as calls, open(answer_writer, "w") as answers:
            for _ in calls:
                directory, *arguments = (folder / "call").read_text().split("\0")[:-1]
                with working_in(directory):
                    ended = command("", *arguments)
                (folder / "out").write_text(ended.out)
                (folder / "err").write_text(ended.err)
                print(ended.status, file=answers, flush=True)
        printed = [(folder / stream).read_text() for stream in ("stdout", "stderr")]
    return subprocess.CompletedProcess(words, script.returncode, *printed)
