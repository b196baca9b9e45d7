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
from typing import NamedTuple

from kaldi_dt.errors import InputError


class JobArray(NamedTuple):
    """Job n is `sh script n`. `script` and `log` are relative to `dir`; JOB in the log's name stands for n."""

    dir: Path
    script: Path
    log: Path
    num_threads: int

    def log_of(self, job: int | str) -> Path:
        return self.dir / str(self.log).replace("JOB", str(job))


# Runs the given jobs to their end, and returns what went wrong, if anything did.
Launcher = Callable[[JobArray, list[int]], str]


def find_program(name: str) -> str | None:
    """Also in a recipe's utils/, for a shell that has not read path.sh."""
    return shutil.which(name) or shutil.which(os.path.join("utils", name))


def kaldi_launcher(words: list[str]) -> Launcher:
    def launch(array: JobArray, jobs: list[int]) -> str:
        options = ["--num-threads", str(array.num_threads)] * (array.num_threads > 1)
        with ExitStack() as stack:
            folder, said = stack.enter_context(_shell_safe(array.dir)), stack.enter_context(tempfile.TemporaryFile())
            processes = []
            for first, last in _ranges(jobs):
                line = [*words, *options, f"JOB={first}:{last}", folder / array.log, "sh", folder / array.script, "JOB"]
                try:
                    processes.append(
                        subprocess.Popen(list(map(str, line)), stdin=subprocess.DEVNULL, stdout=said, stderr=said)
                    )
                except OSError as error:
                    raise InputError(f"it cannot be run ({error.strerror})", "Check --cmd", words[0]) from error
                stack.callback(processes[-1].terminate)
            status = max(abs(process.wait()) for process in processes)
            said.seek(0)
            last_line = said.read().decode(errors="replace").strip().rpartition("\n")[2]
        return (last_line[-300:] or f"{words[0]} ended with status {status}") if status else ""

    return launch


def _ranges(numbers: list[int]) -> Iterator[tuple[int, int]]:
    for _, group in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        run = [number for _, number in group]
        yield run[0], run[-1]


def _is_plain(path: str) -> bool:
    return bool(re.fullmatch(r"[\w./][\w./+-]*", path, re.ASCII)) and "JOB" not in path


@contextmanager
def _shell_safe(folder: Path) -> Iterator[Path]:
    """Kaldi's launchers hand their arguments to a shell unquoted, and replace JOB. A link hides an odd name."""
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
