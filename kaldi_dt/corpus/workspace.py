"""What work on a corpus needs from whoever starts it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.jobs.cache import DataCache
from kaldi_dt.jobs.checkpoints import Checkpoint, Checkpoints
from kaldi_dt.jobs.memory import share_memory
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.messages import log

T = TypeVar("T")


@dataclass
class Workspace:
    """Threads or jobs, a memory limit in megabytes, the counts of the utterances, and the figures to report."""

    workers: Workers
    max_memory: int
    counts: UtteranceCounts
    results: Results

    @property
    def checkpoints(self) -> Checkpoints:
        """What a stopped run resumes from."""
        return self.workers.checkpoints

    def checkpointed(self, checkpoint: Checkpoint, work: Callable[[], T]) -> T:
        """What `work` returns; or what it returned in an unfinished run on the same inputs, without calling it."""
        return self.checkpoints.checkpointed(checkpoint, work)

    def fit_memory(self, shared_bytes: int = 0, bytes_a_thread: int = 0) -> DataCache:
        """Use no more threads than `--max-memory` has room for, and give the rest of it to a cache.

        `shared_bytes` is what all threads share, such as the model; `bytes_a_thread` is what each needs for itself.
        """
        workers = self.workers
        shares = share_memory(self.max_memory, workers.num_threads, shared_bytes, bytes_a_thread)
        if shares.threads < workers.num_threads and not workers.cluster:
            log.info("--max-memory has room for %d of the %d threads.", shares.threads, workers.num_threads)
            workers.use_at_most(shares.threads)
        return DataCache(0 if workers.cluster else shares.cache_bytes, workers.checkpoints.scratch)
