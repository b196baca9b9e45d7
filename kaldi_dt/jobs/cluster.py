"""A pass over the data as a job array. The function, each job's items and its results travel as files."""

import os
import re
import shlex
import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from logging import getLogger
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.streams import pipes_allowed
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.jobs.job import Task
from kaldi_dt.jobs.launchers import JobArray, Launcher
from kaldi_dt.jobs.pickling import dump, dump_function, load, load_each

_ATTEMPTS = 2
_FILE_SYSTEM_LAG = 20.0  # Seconds that a network file system may take to show a finished job's results.


class Cluster:
    def __init__(self, launcher: Launcher, num_threads: int, out: Path, scratch: Callable[[], Path]) -> None:
        """`scratch` gives a folder inside `out`."""
        self._launcher, self._num_threads, self._out, self._scratch = launcher, num_threads, out.absolute(), scratch
        self._passes: Counter[str] = Counter()

    def run(
        self,
        function: Callable[[Any], Any],
        jobs: list[Sequence[Any]],
        title: str,
        merge: Callable[[Any, Any], Any] | None,
        kept: list[Path],
    ) -> Iterator[Any]:
        """`kept` has a file for each job's results, or is empty. A job whose file exists is not run."""
        folder = Path(tempfile.mkdtemp(prefix="pass-", dir=self._scratch()))
        outputs = kept or [folder / f"results.{number + 1}" for number in range(len(jobs))]
        try:
            if waiting := {number: path for number, path in enumerate(outputs, 1) if not path.exists()}:
                dump_function(folder / "task", Task(function, merge, title, self._num_threads, pipes_allowed.get()))
                for number, path in waiting.items():
                    dump(folder / f"items.{number}", (jobs[number - 1], path))
                self._launch(self._array(folder, title), waiting, title)
            for path in outputs:
                yield from load_each(path)
        finally:
            shutil.rmtree(folder, ignore_errors=True)  # Jobs that still run see this, and end.

    def _array(self, folder: Path, title: str) -> JobArray:
        name = re.sub("[^a-z0-9]+", "_", title.lower())
        self._passes[name] += 1
        settings = {name: os.environ[name] for name in ("PYTHONPATH", "NUMBA_CACHE_DIR") if name in os.environ}
        write_lines(
            folder / "job.sh",
            [
                f"cd {shlex.quote(os.getcwd())} || exit 1",
                *(f"export {name}={shlex.quote(value)}" for name, value in settings.items()),
                f'exec {shlex.join([sys.executable, "-m", "kaldi_dt.jobs", str(folder)])} "$1"',
            ],
        )
        log = Path("log", f"{name}.{self._passes[name]}.JOB.log")
        return JobArray(self._out, (folder / "job.sh").relative_to(self._out), log, self._num_threads)

    def _launch(self, array: JobArray, waiting: dict[int, Path], title: str) -> None:
        log, pattern = getLogger("kaldi_dt"), array.log_of("*")
        log.info("%s: %d jobs, with logs in %s", title, len(waiting), pattern)
        for attempt in range(1, _ATTEMPTS + 1):
            complaint = self._launcher(array, list(waiting))
            waiting = _missing(waiting, patience=0 if complaint else _FILE_SYSTEM_LAG)
            if not waiting:
                return
            for number in waiting if attempt < _ATTEMPTS else ():
                first_log = array.log_of(number).with_suffix(".failed")
                if array.log_of(number).exists():
                    array.log_of(number).replace(first_log)
                log.warning("Job %d failed (see %s), and is tried once more.", number, first_log)
        raise _failure(array, list(waiting), complaint)


def _missing(outputs: dict[int, Path], patience: float) -> dict[int, Path]:
    deadline = time.monotonic() + patience
    while True:
        # Listing a folder refreshes what NFS has cached of it.
        present = {path for folder in {path.parent for path in outputs.values()} for path in folder.iterdir()}
        outputs = {number: path for number, path in outputs.items() if path not in present}
        if not outputs or time.monotonic() >= deadline:
            return outputs
        time.sleep(0.5)


def _failure(array: JobArray, failed: list[int], complaint: str) -> InputError:
    number, log = failed[0], array.log_of(failed[0])
    cause = f"job {number} failed twice" + (f", as did {len(failed) - 1} more" if failed[1:] else "")
    if (path := array.dir / array.script.with_name(f"error.{number}")).exists():
        error = load(path)
        return InputError(f"{error.cause} ({cause}; see {log})", error.remedy, error.file, error.key)
    if not log.exists():
        remedy = "Check --cmd, and that the cluster's machines share this directory"
        return InputError(f"{cause} without a log ({complaint or 'the launcher said nothing'})", remedy, log)
    return InputError(cause, "See this log; the same command goes on once the cause is mended", log)
