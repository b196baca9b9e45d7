"""Where a stage's work runs: in threads, or for a pass over the data as a job array."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice, pairwise
from pathlib import Path

from kaldi_dt.jobs.cluster import Cluster
from kaldi_dt.jobs.journal import Checkpoint, Journal
from kaldi_dt.jobs.pickling import dump_each, load_each
from kaldi_dt.jobs.threads import Item, Result, Threads


class Workers(Threads):
    """Threads, with the choice of sending a pass over the data to a cluster and of keeping its results."""

    def __init__(self, num_threads: int, num_jobs: int, journal: Journal, cluster: Cluster | None) -> None:
        super().__init__(num_threads)
        self.num_jobs = num_jobs
        self.journal = journal
        self.cluster = cluster

    def distribute(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        title: str,
        *,
        checkpoint: Checkpoint | None = None,
        merge: Callable[[Result, Result], Result] | None = None,
    ) -> Iterator[Result]:
        """Like `map`, but wherever `--cmd` says. `function` must change nothing that it shares with its caller.

        With a `checkpoint`, it and the items' `repr` identify the work, and each finished job's results are kept
        until the stage ends. A job uses `merge` to send back one result in place of many.
        """
        jobs = _split_evenly(items, self.num_jobs)
        files = []
        if checkpoint is not None:
            files = [self.journal.place((checkpoint, job)) for job in jobs]

        if self.cluster:
            return self.cluster.run(function, jobs, title, merge, files)
        if files:
            return self._resume(function, jobs, title, files)
        return self.map(function, items, title)

    def _resume(
        self, function: Callable[[Item], Result], jobs: list[Sequence[Item]], title: str, files: list[Path]
    ) -> Iterator[Result]:
        """Read the results of the jobs whose files exist, and compute and keep those of the others."""
        finished = {file for file in files if file.exists()}
        remaining: list[Item] = []
        for job, file in zip(jobs, files, strict=True):
            if file not in finished:
                remaining += job

        fresh = self.map(function, remaining, title)
        for job, file in zip(jobs, files, strict=True):
            if file in finished:
                yield from load_each(file)
            else:
                yield from dump_each(file, islice(fresh, len(job)))
        next(fresh, None)  # This ends the progress bar.


def _split_evenly(items: Sequence[Item], num_parts: int) -> list[Sequence[Item]]:
    """Consecutive parts of nearly equal size. None is empty, so there may be fewer than `num_parts`."""
    num_parts = min(num_parts, len(items))
    if not num_parts:
        return []
    bounds = [part * len(items) // num_parts for part in range(num_parts + 1)]
    return [items[start:end] for start, end in pairwise(bounds)]
