"""Passes over the data on a cluster. The function, each part's items and its results travel as files.

Jobs live for the whole stage, and any of them takes any part. So one running job is enough to finish every pass,
however many others wait in the queue.
"""

import itertools
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from logging import getLogger
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.streams import pipes_allowed
from kaldi_dt.jobs.launchers import Launcher
from kaldi_dt.jobs.pickling import dump_function, load, load_each
from kaldi_dt.jobs.pool import JobPool
from kaldi_dt.jobs.progress import Progress
from kaldi_dt.jobs.work_queue import PassPart, PassTask, pause

_FRUITLESS_LAUNCHES = 2  # So many in a row, of which no job takes a part, end the stage.


class Cluster:
    """Runs passes through a launcher, with `num_threads` threads in each job.

    The jobs' logs are `out`/log/`name`.N.log. `scratch` gives a folder inside `out` for their other files.
    """

    def __init__(self, launcher: Launcher, num_threads: int, out: Path, name: str, scratch: Callable[[], Path]) -> None:
        self._launcher = launcher
        self._num_threads = num_threads
        self._out = out.absolute()
        self._log = Path("log", f"{name}.JOB.log")
        self._scratch = scratch
        self._pool: JobPool | None = None
        self._last_job = 0
        self._tickets = itertools.count(1)
        self._one_pass_at_a_time = threading.Lock()

    def run(
        self,
        function: Callable[[Any], Any],
        parts: Sequence[Sequence[Sequence[Any]]],
        title: str,
        merge: Callable[[Any, Any], Any] | None,
        checkpoint_files: list[Path],
    ) -> Iterator[Any]:
        """Apply `function` to the items in each part's groups, and yield each group's result in order.

        `checkpoint_files` has a file for each part's results, or is empty. A part whose file exists is not run.
        """
        folder = Path(tempfile.mkdtemp(prefix="pass-", dir=self._scratch()))
        outputs = checkpoint_files or [folder / f"results.{number + 1}" for number in range(len(parts))]
        try:
            waiting = [
                PassPart(folder / "task", number, groups, output)
                for number, (groups, output) in enumerate(zip(parts, outputs, strict=True), 1)
                if not output.exists()
            ]
            if waiting:
                dump_function(folder / "task", PassTask(function, merge, title, self._num_threads, pipes_allowed.get()))
                self._run_parts(waiting, title)
            for path in outputs:
                yield from load_each(path)
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _run_parts(self, parts: list[PassPart], title: str) -> None:
        with self._one_pass_at_a_time, closing(Progress(len(parts), title)) as progress:
            if not self._pool:
                scratch = self._scratch()
                self._pool = JobPool(self._launcher, self._num_threads, self._out, self._log, scratch, self._last_job)
            _OpenPass(self._pool, self._tickets, parts, title).wait(progress)

    def dismiss_jobs(self, wait: bool = True) -> None:
        """End the jobs. A later pass starts new ones."""
        if self._pool:
            pool = self._pool
            self._pool = None
            self._last_job = pool.last_job
            pool.close(wait)


class _OpenPass:
    """The unfinished parts of one pass, by ticket. A part whose job fails is offered once more."""

    def __init__(self, pool: JobPool, tickets: Iterator[int], parts: list[PassPart], title: str) -> None:
        self._pool = pool
        self._tickets = tickets
        self._title = title
        self._folder = parts[0].output.parent
        self._unfinished: dict[int, PassPart] = {}
        self._failed_once: set[int] = set()
        for part in parts:
            self._offer(part)

    def _offer(self, part: PassPart) -> None:
        ticket = next(self._tickets)
        self._pool.queue.offer(ticket, part)
        self._unfinished[ticket] = part

    def wait(self, progress: Progress) -> None:
        """Keep enough jobs coming until every part is finished."""
        pool = self._pool
        since = time.monotonic()
        ever_taken: set[int] = set()
        fruitless_launches = 0
        while True:
            taken = pool.look().taken
            if not taken.keys() <= ever_taken:
                ever_taken.update(taken)
                fruitless_launches = 0
            self._settle(taken)
            progress.show(progress.total - len(self._unfinished))
            if not self._unfinished:
                return
            if fruitless_launches < _FRUITLESS_LAUNCHES:
                if pool.grow_to(len(self._unfinished)):
                    fruitless_launches += 1
            elif not pool.active:
                raise self._failure_to_start()
            pause(since)

    def _settle(self, taken: dict[int, int]) -> None:
        """Tick off the finished parts, and deal with those whose job has ended."""
        # Listing a folder refreshes what NFS has cached of it, which asking for one file would not.
        present = set(os.listdir(self._folder))
        for ticket, part in list(self._unfinished.items()):
            job = taken.get(ticket)
            is_finished = part.output.name in present
            if is_finished or (job and job not in self._pool.active):
                del self._unfinished[ticket]
                self._pool.queue.withdraw(ticket, job)
                if job and not is_finished:
                    self._try_again(part, job)

    def _try_again(self, part: PassPart, job: int) -> None:
        log = self._pool.log_of(job)
        if part.number not in self._failed_once:
            self._failed_once.add(part.number)
            message = "%s: job %d failed (see %s), and its part is tried once more."
            getLogger("kaldi_dt").warning(message, self._title, job, log)
            self._offer(part)
            return
        cause = f"part {part.number} of {self._title!r} failed twice"
        if part.error_file(job).name in os.listdir(part.task_file.parent):
            error = load(part.error_file(job))
            raise InputError(f"{error.cause} ({cause}; see {log})", error.remedy, error.file, error.key)
        raise InputError(cause, "See this log; the same command resumes once the cause is mended", log)

    def _failure_to_start(self) -> InputError:
        log = self._pool.log_of(self._pool.last_job)
        cause = (
            f"the jobs failed twice before they took any work ({self._pool.complaint or 'the launcher said nothing'})"
        )
        if log.exists():
            return InputError(cause, "See this log; the same command resumes once the cause is mended", log)
        return InputError(f"{cause}, without a log", "Check --cmd, and that the machines share this directory", log)
