"""Where a stage's work runs: in threads, or for a pass over the data as a job array."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice, pairwise
from pathlib import Path

from kaldi_dt.jobs.cluster import Cluster
from kaldi_dt.jobs.journal import Checkpoint, Journal
from kaldi_dt.jobs.pickling import dump_each, load_each
from kaldi_dt.jobs.threads import Item, Result, Threads


class Workers(Threads):
    def __init__(self, num_threads: int, num_jobs: int, journal: Journal, cluster: Cluster | None) -> None:
        super().__init__(num_threads)
        self.num_jobs, self.journal, self.cluster = num_jobs, journal, cluster

    def distribute(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        title: str,
        *,
        checkpoint: Checkpoint | None = None,
        resumable: bool = False,
        merge: Callable[[Result, Result], Result] | None = None,
    ) -> Iterator[Result]:
        """Like `map`, but wherever `--cmd` says. `function` must change nothing that it shares with its caller.

        With a `checkpoint`, it and the items' `repr` identify the work, and each finished job's results are kept
        until the stage ends. A job uses `merge` to send back one result in place of many.
        """
        count = min(self.num_jobs, len(items))
        jobs = [items[first:end] for first, end in pairwise(n * len(items) // max(count, 1) for n in range(count + 1))]
        if resumable and checkpoint is None:
            checkpoint = title
        steps = [] if checkpoint is None else [(checkpoint, job) for job in jobs]
        kept = [self.journal.place(*step) for step in steps]
        done = [self.journal.has(*step) for step in steps]
        if self.cluster:
            return self.cluster.run(function, jobs, title, merge, kept)
        return self._resume(function, jobs, title, kept, done) if kept else self.map(function, items, title)

    def _resume(
        self,
        function: Callable[[Item], Result],
        jobs: list[Sequence[Item]],
        title: str,
        files: list[Path],
        done: list[bool],
    ) -> Iterator[Result]:
        left = [item for job, has in zip(jobs, done, strict=True) if not has for item in job]
        fresh = self.map(function, left, title)
        for job, file, has in zip(jobs, files, done, strict=True):
            yield from load_each(file) if has else dump_each(file, islice(fresh, len(job)))
        next(fresh, None)  # Ends the progress bar.
