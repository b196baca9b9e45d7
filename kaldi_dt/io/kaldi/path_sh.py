"""A recipe's `path.sh`. Kaldi's scripts all source it, so the commands that a stage starts get its environment too."""

import os
import shutil
import subprocess
import tempfile
import threading
from contextvars import ContextVar
from pathlib import Path

from kaldi_dt.messages import log

# It is set while path.sh is read. A path.sh that installs things can skip that, and one that calls us cannot loop.
_READING = "KALDI_DT_READING_PATH_SH"
_PATIENCE_SECONDS = 120
_OF_THE_SHELL = ("PWD", "OLDPWD", "SHLVL", "_", _READING)
# Only built-in commands are used, as path.sh may spoil PATH. The trap serves a path.sh that exits half way.
_SCRIPT = r"""
kaldi_dt_folder=$1
shift
kaldi_dt_save() {
  set +eu
  local IFS=$'\n'
  for kaldi_dt_name in $(compgen -e); do
    printf '%s=%s\0' "$kaldi_dt_name" "${!kaldi_dt_name}"
  done >| "$kaldi_dt_folder/variables"
}
trap kaldi_dt_save EXIT
. ./path.sh
kaldi_dt_save
: > "$kaldi_dt_folder/finished"
"""


class PathSh:
    """The `path.sh` of the current directory. It is read once, and only when a command needs it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._variables: dict[str, str] | None = None

    def environment(self) -> dict[str, str]:
        """The variables that a shell has after sourcing it; ours if there is no such file."""
        with self._lock:
            if self._variables is None:
                is_wanted = os.path.isfile("path.sh") and _READING not in os.environ
                self._variables = _sourced() if is_wanted else dict(os.environ)
            return self._variables


# Only a stage sets this, and not under --no-pipes: a program that merely reads a table runs no file unasked.
path_sh: ContextVar[PathSh | None] = ContextVar("path_sh", default=None)


def command_environment() -> dict[str, str]:
    """The environment for a command that is about to start."""
    current = path_sh.get()
    return current.environment() if current else dict(os.environ)


def _sourced() -> dict[str, str]:
    # Files take the place of pipes, which a program that path.sh leaves running would hold open.
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryFile() as output:
        folder = Path(name)
        trouble = ""
        try:
            subprocess.run(
                [shutil.which("bash") or "/bin/bash", "-c", _SCRIPT, "bash", folder],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=os.environ | {_READING: "1"},
                timeout=_PATIENCE_SECONDS,
            )
        except subprocess.TimeoutExpired:
            trouble = f"it took over {_PATIENCE_SECONDS} s"
        except OSError as error:
            trouble = f"bash cannot be run: {error.strerror}"
        output.seek(0)
        said = output.read().decode(errors="replace").strip()
        if (folder / "finished").exists():
            log.debug("Commands get the environment of ./path.sh. %s", said)
        else:
            trouble = trouble or said.rpartition("\n")[2] or "it exited"
            log.warning("./path.sh did not reach its end (%s), so programs may be missing.", trouble)
        if not (folder / "variables").exists():
            return dict(os.environ)
        entries = os.fsdecode((folder / "variables").read_bytes()).split("\0")[:-1]

    exported = {name: value for name, _, value in (entry.partition("=") for entry in entries)}
    # Bash does not list names that it cannot spell, such as those of exported functions.
    ours = {name: value for name, value in os.environ.items() if name in _OF_THE_SHELL or not name.isidentifier()}
    return {name: value for name, value in exported.items() if name not in _OF_THE_SHELL} | ours
