"""Threads on one machine. Kernels release the interpreter lock, so threads share all data for free."""

import contextvars
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from kaldi_dt.jobs.progress import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")
_ITEMS_IN_FLIGHT_A_THREAD = 2


def available_cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Threads:
    """A pool of threads; with `num_threads` 0, one for each core."""

    def __init__(self, num_threads: int = 0) -> None:
        self.num_threads = num_threads or available_cores()
        self._pool = ThreadPoolExecutor(self.num_threads)
        self._in_progress: set[Progress] = set()

    def use_at_most(self, num_threads: int) -> None:
        """Shrink the pool, if it has more threads than this."""
        if num_threads < self.num_threads:
            self._pool.shutdown()
            self.num_threads = num_threads
            self._pool = ThreadPoolExecutor(num_threads)

    def map(self, function: Callable[[Item], Result], items: Sequence[Item], title: str) -> Iterator[Result]:
        """Apply `function` to each item, and yield the results in order, showing progress under `title`.

        Only a few results wait at a time, which bounds memory.
        """
        running: deque[Future[Result]] = deque()
        submitted = 0
        progress = Progress(len(items), title)
        self._in_progress.add(progress)
        try:
            for done in range(len(items)):
                progress.show(done)
                while submitted < len(items) and len(running) < _ITEMS_IN_FLIGHT_A_THREAD * self.num_threads:
                    running.append(self._pool.submit(contextvars.copy_context().run, function, items[submitted]))
                    submitted += 1
                yield running.popleft().result()
        finally:
            progress.close()
            self._in_progress.discard(progress)
            for future in running:
                future.cancel()

    def close(self, wait: bool = True) -> None:
        """Drop the items that have not started, and if `wait` is true wait for those that have."""
        for progress in list(self._in_progress):  # An error in the caller leaves its `map` unfinished.
            progress.close()
        self._pool.shutdown(wait, cancel_futures=True)
