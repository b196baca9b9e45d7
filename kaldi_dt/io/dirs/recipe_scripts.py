"""The scripts in a recipe's `local/` that Kaldi's decoding and scoring run, if they are there."""

import errno
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError

SCORE_SCRIPT = Path("local/score.sh")


def is_runnable(script: Path) -> bool:
    """Kaldi's scripts pass over one that is not executable."""
    return script.is_file() and os.access(script, os.X_OK)


def run_script(script: Path, arguments: Sequence[str]) -> None:
    """Run a script, whose messages go where ours do."""
    sys.stdout.flush()
    status = _run(script, arguments, stdin=subprocess.DEVNULL).returncode
    if status:
        raise InputError(f"it failed with status {status}", "See its messages above; the lattices are sound", script)


def _run(script: Path, arguments: Sequence[str], **streams: Any) -> "subprocess.CompletedProcess[bytes]":
    command = [os.path.join(os.curdir, script), *arguments]
    try:
        try:
            return subprocess.run(command, **streams)
        except OSError as error:
            if error.errno != errno.ENOEXEC:
                raise
            return subprocess.run(["bash", *command], **streams)  # A shell does this for a script without a #! line.
    except OSError as error:
        raise InputError(f"it cannot be run ({error.strerror})", "Check its first line", script) from error
