"""The training data, parsed once and passed over many times."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from kaldi_dt.errors import error_context
from kaldi_dt.jobs.cache import Cached, DataCache
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.criterion import Utterance

T = TypeVar("T")
_NO_FEATURES = np.empty((0, 0), np.float32)


class Batch(NamedTuple):
    """Some utterances in the cache. The features are kept apart from the rest, which is small and changes often."""

    feats: Cached[list[Array]]
    rest: Cached[list[Utterance]]

    @classmethod
    def of(cls, utterances: list[Utterance], cache: DataCache, feats: Cached[list[Array]] | None = None) -> "Batch":
        """Put utterances into the cache. `feats` are their features, if those are there already."""
        rest = [utterance._replace(feats=_NO_FEATURES) for utterance in utterances]
        return cls(feats or cache.put([utterance.feats for utterance in utterances]), cache.put(rest))

    def utterances(self) -> list[Utterance]:
        """The utterances, with their features."""
        return [each._replace(feats=feats) for feats, each in zip(self.feats.get(), self.rest.get(), strict=True)]


class CachedCorpus:
    """All the training utterances, in batches that threads or jobs work on."""

    def __init__(self, batches: list[Batch], cache: DataCache, workers: Workers) -> None:
        self._batches = batches
        self._cache = cache
        self._workers = workers

    def map(
        self, function: Callable[[list[Utterance]], T], title: str, merge: Callable[[T, T], T] | None = None
    ) -> Iterator[T]:
        """Apply `function` to each batch's utterances, as `Workers.distribute` does."""
        return self._workers.distribute(lambda batch: function(batch.utterances()), self._batches, title, merge=merge)

    def rewrite(self, function: Callable[[Utterance], Utterance], title: str) -> None:
        """Replace each utterance by `function` of it. Features that stay the same are not stored again."""
        cache = self._cache  # The functions below may travel to a job, so they must not refer to `self`.

        def rewrite_one(utterance: Utterance) -> Utterance:
            with error_context(key=utterance.key):
                return function(utterance)

        def rewrite_batch(batch: Batch) -> Batch:
            before = batch.utterances()
            after = list(map(rewrite_one, before))
            batch.rest.release()
            if all(new.feats is old.feats for new, old in zip(after, before, strict=True)):
                return Batch.of(after, cache, batch.feats)
            batch.feats.release()
            return Batch.of(after, cache)

        old_batches = self._batches
        self._batches = []
        new_batches = self._workers.distribute(rewrite_batch, old_batches, title)
        for batch, rewritten in zip(old_batches, new_batches, strict=True):
            batch.rest.discard()
            if batch.feats.path != rewritten.feats.path:
                batch.feats.discard()
            self._batches.append(rewritten)
