"""Starting a job array through one of Kaldi's launchers: run.pl, queue.pl, slurm.pl or any that is called alike."""

import os
import re
import shutil
import subprocess
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import IO, NamedTuple, Protocol

from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.kaldi.path_sh import command_environment

MAX_COMPLAINT_LENGTH = 300  # Characters of a launcher's own message that an error quotes.
# How long a launcher gets to see that its jobs have ended, and then to heed SIGTERM.
_ENDING_SECONDS = 1.0
_TERMINATION_SECONDS = 0.1


class JobArray(NamedTuple):
    """Job n of `jobs` is `sh script n`. `script` and `log` are relative to `dir`; JOB in `log` stands for n."""

    dir: Path
    script: Path
    log: Path
    num_threads: int
    jobs: range

    def log_of(self, job: int | str) -> Path:
        """The full path of a job's log."""
        return self.dir / str(self.log).replace("JOB", str(job))


class Submission(Protocol):
    """An array that has been handed to a queue."""

    def outcome(self) -> str | None:
        """None while any job waits or runs. Then what went wrong, or "" if nothing is known to have."""

    def close(self, wait: bool) -> None:
        """Take what is left out of the queue. With `wait`, the running jobs are known to be ending by themselves."""


class Launcher(NamedTuple):
    """A way to start jobs, and the most that may run at once, if there is a limit."""

    submit: Callable[[JobArray], Submission]
    max_jobs: int | None


def max_jobs_run(options: list[str]) -> int | None:
    """The lowest limit on running jobs among a launcher's options."""
    limits = []
    for word, value in pairwise(options):
        if word in ("--max-jobs-run", "-tc"):
            if not re.fullmatch("[1-9][0-9]*", value):
                raise UsageError(f"{word} in --cmd takes a whole number above 0, not {value!r}.")
            limits.append(int(value))
    return min(limits, default=None)


def find_program(name: str) -> str | None:
    """Look for a program on the PATH that path.sh gives, and then in the recipe's utils/."""
    return shutil.which(name, path=command_environment().get("PATH")) or shutil.which(os.path.join("utils", name))


def kaldi_launcher(words: list[str]) -> Launcher:
    """The launcher that runs the program `words[0]`, with the other words as its options."""
    return Launcher(partial(_LauncherProcess, words), max_jobs_run(words))


class _LauncherProcess:
    """One call of a launcher, which returns when all of its jobs have ended."""

    def __init__(self, words: list[str], array: JobArray) -> None:
        self._program = words[0]
        command = list(words)
        if array.num_threads > 1:
            command += ["--num-threads", str(array.num_threads)]
        with ExitStack() as stack:
            folder = stack.enter_context(_shell_safe(array.dir, array.jobs[0]))
            self._messages = stack.enter_context(tempfile.TemporaryFile())
            jobs = f"JOB={array.jobs[0]}:{array.jobs[-1]}"
            command += [jobs, str(folder / array.log), "sh", str(folder / array.script), "JOB"]
            self._process = _start(command, self._messages)
            self._cleanup = stack.pop_all()

    def outcome(self) -> str | None:
        status = self._process.poll()
        if status is None:
            return None
        if not status:
            return ""
        self._messages.seek(0)
        last_line = self._messages.read().decode(errors="replace").strip().rpartition("\n")[2]
        return last_line[-MAX_COMPLAINT_LENGTH:] or f"{self._program} ended with status {abs(status)}"

    def close(self, wait: bool) -> None:
        with self._cleanup, suppress(subprocess.TimeoutExpired):
            if wait:
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(_ENDING_SECONDS)
            self._process.terminate()
            self._process.wait(_TERMINATION_SECONDS)


def _start(command: list[str], messages: IO[bytes]) -> subprocess.Popen[bytes]:
    try:
        return subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=messages, stderr=messages, env=command_environment()
        )
    except OSError as error:
        raise InputError(f"it cannot be run ({error.strerror})", "Check --cmd", command[0]) from error


def _is_plain(path: str) -> bool:
    return bool(re.fullmatch(r"[\w./][\w./+-]*", path, re.ASCII)) and "JOB" not in path


@contextmanager
def _shell_safe(folder: Path, first_job: int) -> Iterator[Path]:
    """A path to `folder` that survives Kaldi's launchers, which replace JOB and hand arguments to a shell unquoted.

    Where the folder has no such path, this is a temporary link to it, for the array with this first job.
    """
    for spelling in (str(folder), os.path.relpath(folder.resolve())):
        if _is_plain(spelling):
            yield Path(spelling)
            return
    home = "." if os.access(".", os.W_OK) else tempfile.gettempdir()
    link = Path(home, f".kaldi_dt-{zlib.crc32(os.fsencode(folder)):08x}-{first_job}")
    if not _is_plain(str(link)):
        raise InputError("Kaldi's launchers cannot be given this name", "Use one without special characters", folder)
    link.unlink(missing_ok=True)
    link.symlink_to(folder)
    try:
        yield link
    finally:
        link.unlink(missing_ok=True)
