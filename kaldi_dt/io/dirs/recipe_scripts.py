"""The scripts in a recipe's `local/` that Kaldi's decoding and scoring run, if they are there."""

import errno
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.error_rates import Transcripts
from kaldi_dt.io.kaldi.path_sh import command_environment
from kaldi_dt.io.kaldi.text import fields, lines_of, to_bytes

SCORE_SCRIPT = Path("local/score.sh")
# Of each pair, the first that is there is used.
REFERENCE_FILTERS = (Path("local/wer_ref_filter"), Path("local/wer_output_filter"))
HYPOTHESIS_FILTERS = (Path("local/wer_hyp_filter"), Path("local/wer_output_filter"))


def is_runnable(script: Path) -> bool:
    """Kaldi's scripts pass over one that is not executable."""
    return script.is_file() and os.access(script, os.X_OK)


def run_script(script: Path, arguments: Sequence[str]) -> None:
    """Run a script, whose messages go where ours do."""
    sys.stdout.flush()
    status = _run(script, arguments, stdin=subprocess.DEVNULL).returncode
    if status:
        raise InputError(f"it failed with status {status}", "See its messages above; the lattices are sound", script)


def filtered(script: Path, transcripts: Transcripts, line_end: str = "\n") -> dict[str, list[str]]:
    """The transcripts after a filter, which reads and writes lines of `utterance word word ...`."""
    text = "".join(" ".join([key, *words]) + line_end for key, words in transcripts.items())
    done = _run(script, [], input=to_bytes(text), capture_output=True)
    if done.returncode:
        message = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        cause = f"the filter failed with status {done.returncode}" + (f" ({message})" if message else "")
        raise InputError(cause, "Mend it, or score without it by --no-pipes", script)
    rows = [fields(line) for _, line in lines_of(done.stdout.decode(errors="surrogateescape"), script)]
    if transcripts and not rows:
        raise InputError("the filter wrote nothing", "Mend it, or score without it by --no-pipes", script)
    return {key: words for key, *words in rows}


def _run(script: Path, arguments: Sequence[str], **streams: Any) -> "subprocess.CompletedProcess[bytes]":
    command = [os.path.join(os.curdir, script), *arguments]
    streams["env"] = command_environment()
    try:
        try:
            return subprocess.run(command, **streams)
        except OSError as error:
            if error.errno != errno.ENOEXEC:
                raise
            return subprocess.run(["bash", *command], **streams)  # A shell does this for a script without a #! line.
    except OSError as error:
        raise InputError(f"it cannot be run ({error.strerror})", "Check its first line", script) from error
