"""Starting a job array through one of Kaldi's launchers: run.pl, queue.pl, slurm.pl or any that is called alike."""

import os
import re
import shutil
import subprocess
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import groupby
from pathlib import Path
from typing import IO, NamedTuple

from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.path_sh import command_environment

MAX_COMPLAINT_LENGTH = 300  # Characters of a launcher's own message that an error quotes.


class JobArray(NamedTuple):
    """Job n is `sh script n`, and has succeeded once the file `outputs[n]` exists.

    `script` and `log` are relative to `dir`. JOB in the log's name stands for n.
    """

    dir: Path
    script: Path
    log: Path
    num_threads: int
    outputs: dict[int, Path]

    def log_of(self, job: int | str) -> Path:
        """The full path of a job's log."""
        return self.dir / str(self.log).replace("JOB", str(job))

    def unfinished(self) -> list[int]:
        """The jobs whose output is not there."""
        folders = {path.parent for path in self.outputs.values()}
        # Listing a folder refreshes what NFS has cached of it, which asking for one file would not.
        present = {path for folder in folders for path in folder.iterdir()}
        return [job for job, path in self.outputs.items() if path not in present]


# A launcher runs the given jobs to their end. It returns what went wrong, or "" if nothing did.
Launcher = Callable[[JobArray, list[int]], str]


def find_program(name: str) -> str | None:
    """Look for a program on the PATH that path.sh gives, and then in the recipe's utils/."""
    return shutil.which(name, path=command_environment().get("PATH")) or shutil.which(os.path.join("utils", name))


def kaldi_launcher(words: list[str]) -> Launcher:
    """The launcher that runs the program `words[0]`, with the other words as its options."""

    def launch(array: JobArray, jobs: list[int]) -> str:
        command = list(words)
        if array.num_threads > 1:
            command += ["--num-threads", str(array.num_threads)]

        with ExitStack() as stack:
            folder = stack.enter_context(_shell_safe(array.dir))
            messages = stack.enter_context(tempfile.TemporaryFile())
            processes = []
            for first, last in _ranges(jobs):
                job_words = [f"JOB={first}:{last}", str(folder / array.log), "sh", str(folder / array.script), "JOB"]
                process = _start(command + job_words, messages)
                stack.callback(process.terminate)
                processes.append(process)
            status = max(abs(process.wait()) for process in processes)
            if not status:
                return ""
            messages.seek(0)
            last_line = messages.read().decode(errors="replace").strip().rpartition("\n")[2]
        return last_line[-MAX_COMPLAINT_LENGTH:] or f"{words[0]} ended with status {status}"

    return launch


def _start(command: list[str], messages: IO[bytes]) -> subprocess.Popen[bytes]:
    try:
        return subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=messages, stderr=messages, env=command_environment()
        )
    except OSError as error:
        raise InputError(f"it cannot be run ({error.strerror})", "Check --cmd", command[0]) from error


def _ranges(numbers: list[int]) -> Iterator[tuple[int, int]]:
    """The first and last of each run of consecutive numbers."""
    for _, group in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        run = [number for _, number in group]
        yield run[0], run[-1]


def _is_plain(path: str) -> bool:
    return bool(re.fullmatch(r"[\w./][\w./+-]*", path, re.ASCII)) and "JOB" not in path


@contextmanager
def _shell_safe(folder: Path) -> Iterator[Path]:
    """A path to `folder` that survives Kaldi's launchers, which replace JOB and hand arguments to a shell unquoted.

    Where the folder has no such path, this is a temporary link to it.
    """
    for spelling in (str(folder), os.path.relpath(folder.resolve())):
        if _is_plain(spelling):
            yield Path(spelling)
            return
    home = "." if os.access(".", os.W_OK) else tempfile.gettempdir()
    link = Path(home, f".kaldi_dt-{zlib.crc32(os.fsencode(folder)):08x}")
    if not _is_plain(str(link)):
        raise InputError("Kaldi's launchers cannot be given this name", "Use one without special characters", folder)
    link.unlink(missing_ok=True)
    link.symlink_to(folder)
    try:
        yield link
    finally:
        link.unlink(missing_ok=True)
