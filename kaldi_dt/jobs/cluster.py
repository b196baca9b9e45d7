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
from kaldi_dt.jobs.job import JobTask
from kaldi_dt.jobs.launchers import JobArray, Launcher
from kaldi_dt.jobs.pickling import dump, dump_function, load, load_each

_ATTEMPTS = 2
_FILE_SYSTEM_LAG = 20.0  # Seconds that a network file system may take to show a finished job's results.
_POLL_SECONDS = 0.5
# Jobs get these as the stage has them, whatever a launcher or path.sh makes of them.
_VARIABLES_FOR_JOBS = ("PYTHONPATH", "PYTHONHOME", "NUMBA_CACHE_DIR")


class Cluster:
    """Runs passes through a launcher, with `num_threads` threads in each job.

    The jobs' logs go to `out`/log. `scratch` gives a folder inside `out` for their other files.
    """

    def __init__(self, launcher: Launcher, num_threads: int, out: Path, scratch: Callable[[], Path]) -> None:
        self._launcher = launcher
        self._num_threads = num_threads
        self._out = out.absolute()
        self._scratch = scratch
        self._passes: Counter[str] = Counter()  # How many have had each name, so that their logs are told apart.

    def run(
        self,
        function: Callable[[Any], Any],
        jobs: list[Sequence[Any]],
        title: str,
        merge: Callable[[Any, Any], Any] | None,
        checkpoint_files: list[Path],
    ) -> Iterator[Any]:
        """Apply `function` to the items of each job, and yield the results in order.

        `checkpoint_files` has a file for each job's results, or is empty. A job whose file exists is not run.
        """
        folder = Path(tempfile.mkdtemp(prefix="pass-", dir=self._scratch()))
        outputs = checkpoint_files or [folder / f"results.{number + 1}" for number in range(len(jobs))]
        try:
            waiting = {number: path for number, path in enumerate(outputs, 1) if not path.exists()}
            if waiting:
                dump_function(folder / "task", JobTask(function, merge, title, self._num_threads, pipes_allowed.get()))
                for number, path in waiting.items():
                    dump(folder / f"items.{number}", (jobs[number - 1], path))
                self._launch(self._array(folder, title, waiting), title)
            for path in outputs:
                yield from load_each(path)
        finally:
            shutil.rmtree(folder, ignore_errors=True)  # Jobs that still run see this, and end.

    def _array(self, folder: Path, title: str, outputs: dict[int, Path]) -> JobArray:
        """Write the script that each job of a pass runs, and describe the array."""
        lines = [f"cd {shlex.quote(os.getcwd())} || exit 1"]
        for variable in _VARIABLES_FOR_JOBS:
            if variable in os.environ:
                lines.append(f"export {variable}={shlex.quote(os.environ[variable])}")
            else:
                lines.append(f"unset {variable}")
        command = shlex.join([sys.executable, "-m", "kaldi_dt.jobs", str(folder)])
        lines.append(f'exec {command} "$1"')
        script = folder / "job.sh"
        write_lines(script, lines)

        name = re.sub("[^a-z0-9]+", "_", title.lower())
        self._passes[name] += 1
        log = Path("log", f"{name}.{self._passes[name]}.JOB.log")
        return JobArray(self._out, script.relative_to(self._out), log, self._num_threads, outputs)

    def _launch(self, array: JobArray, title: str) -> None:
        """Run the array's jobs, and those that fail once more."""
        waiting = list(array.outputs)
        getLogger("kaldi_dt").info("%s: %d jobs, with logs in %s", title, len(waiting), array.log_of("*"))
        for attempt in range(1, _ATTEMPTS + 1):
            complaint = self._launcher(array, waiting)
            waiting = _unfinished_after(array, seconds=0 if complaint else _FILE_SYSTEM_LAG)
            if not waiting:
                return
            if attempt < _ATTEMPTS:
                for number in waiting:
                    _keep_failed_log(array, number)
        raise _failure(array, waiting, complaint)


def _unfinished_after(array: JobArray, seconds: float) -> list[int]:
    """The jobs whose output has not appeared within so many seconds."""
    deadline = time.monotonic() + seconds
    while True:
        jobs = array.unfinished()
        if not jobs or time.monotonic() >= deadline:
            return jobs
        time.sleep(_POLL_SECONDS)


def _keep_failed_log(array: JobArray, number: int) -> None:
    log = array.log_of(number)
    kept = log.with_suffix(".failed")
    if log.exists():
        log.replace(kept)
    getLogger("kaldi_dt").warning("Job %d failed (see %s), and is tried once more.", number, kept)


def _failure(array: JobArray, failed: list[int], complaint: str) -> InputError:
    """The error for the first failed job: its own InputError if it left one, or else a pointer to its log."""
    number = failed[0]
    log = array.log_of(number)
    cause = f"job {number} failed twice"
    if len(failed) > 1:
        cause += f", as did {len(failed) - 1} more"

    error_file = array.dir / array.script.with_name(f"error.{number}")
    if error_file.exists():
        error = load(error_file)
        return InputError(f"{error.cause} ({cause}; see {log})", error.remedy, error.file, error.key)
    if not log.exists():
        remedy = "Check --cmd, and that the cluster's machines share this directory"
        return InputError(f"{cause} without a log ({complaint or 'the launcher said nothing'})", remedy, log)
    return InputError(cause, "See this log; the same command goes on once the cause is mended", log)
