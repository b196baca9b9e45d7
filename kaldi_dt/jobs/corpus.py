"""The training data, parsed once and passed over many times."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from kaldi_dt.errors import blame
from kaldi_dt.jobs.shelf import Held, Shelf
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.training.criterion import Utterance

T = TypeVar("T")


class ShelvedCorpus:
    def __init__(self, batches: list[Held[list[Utterance]]], shelf: Shelf, workers: Workers) -> None:
        self._batches, self._shelf, self._workers = batches, shelf, workers

    def map(
        self, function: Callable[[list[Utterance]], T], title: str, merge: Callable[[T, T], T] | None = None
    ) -> Iterator[T]:
        return self._workers.distribute(lambda batch: function(batch.get()), self._batches, title, merge=merge)

    def rewrite(self, function: Callable[[Utterance], Utterance], title: str) -> None:
        shelf = self._shelf

        def rewrite_one(utterance: Utterance) -> Utterance:
            with blame(key=utterance.key):
                return function(utterance)

        def rewrite_batch(batch: Held[list[Utterance]]) -> Held[list[Utterance]]:
            return shelf.put([rewrite_one(utterance) for utterance in batch.take()])

        old, self._batches = self._batches, []
        for batch, rewritten in zip(old, self._workers.distribute(rewrite_batch, old, title), strict=True):
            batch.discard()
            self._batches.append(rewritten)
