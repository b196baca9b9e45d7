"""A corpus that is no more than lists of utterances."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from kaldi_dt.training.criterion import Utterance

T = TypeVar("T")


class MemoryCorpus:
    """A `Corpus` of these batches. `map` is the built-in one, or that of a pool of threads."""

    def __init__(self, batches: Sequence[list[Utterance[Any]]], map: Callable[..., Iterator[Any]]) -> None:
        self.batches = batches
        self._map = map

    def map(
        self, function: Callable[[list[Utterance[Any]]], T], title: str, merge: Callable[[T, T], T] | None = None
    ) -> Iterator[T]:
        return self._map(function, self.batches)

    def rewrite(self, function: Callable[[Utterance[Any]], Utterance[Any]], title: str) -> None:
        self.batches = list(self.map(lambda batch: [function(each) for each in batch], title))
