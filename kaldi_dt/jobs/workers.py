"""Where a stage's work runs: in threads, or for a pass over the data in jobs on a cluster."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path

from kaldi_dt.jobs.checkpoints import Checkpoint, Checkpoints
from kaldi_dt.jobs.cluster import Cluster
from kaldi_dt.jobs.groups import flattened, grouped, merged, split_evenly
from kaldi_dt.jobs.pickling import dump_each, load_each
from kaldi_dt.jobs.threads import Item, Result, Threads


class Workers(Threads):
    """Threads, with the choice of sending a pass over the data to a cluster and of keeping its results."""

    def __init__(self, num_threads: int, num_jobs: int, checkpoints: Checkpoints, cluster: Cluster | None) -> None:
        super().__init__(num_threads)
        self.num_jobs = num_jobs
        self.checkpoints = checkpoints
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

        The work is cut into `num_jobs` parts. With a `checkpoint`, it and the items' `repr` identify the work, and
        each finished part's results are kept until the stage ends. With `merge`, one result may come in place of
        several in a row: the same ones, wherever the work runs.
        """
        parts = split_evenly(grouped(items, merging=bool(merge)), self.num_jobs)
        files = []
        if checkpoint is not None:
            files = [self.checkpoints.place((checkpoint, flattened(part))) for part in parts]
        if self.cluster:
            return self.cluster.run(function, parts, title, merge, files)

        finished = {number for number, file in enumerate(files) if file.exists()}
        groups = flattened([part for number, part in enumerate(parts) if number not in finished])
        fresh = merged(self.map(function, flattened(groups), title), groups, merge)
        return _resumed(fresh, [len(part) for part in parts], files, finished) if files else fresh

    def close(self, wait: bool = True) -> None:
        """End the jobs as well as the threads."""
        if self.cluster:
            self.cluster.dismiss_jobs(wait)
        super().close(wait)


def _resumed(fresh: Iterator[Result], sizes: list[int], files: list[Path], finished: set[int]) -> Iterator[Result]:
    """Read the results of the `finished` parts from their files, and take and keep those of the others."""
    for number, (size, file) in enumerate(zip(sizes, files, strict=True)):
        if number in finished:
            yield from load_each(file)
        else:
            yield from dump_each(file, islice(fresh, size))
    next(fresh, None)  # This ends the progress bar.
