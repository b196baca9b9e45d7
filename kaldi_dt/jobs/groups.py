"""Dividing a pass's items so that threads and any number of jobs add up its results in the same order."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import islice, pairwise
from typing import TypeVar

T = TypeVar("T")
# This bounds both the files that jobs send back for a pass that merges, and the jobs that can share it.
_MOST_MERGED_RESULTS = 128


def split_evenly(items: Sequence[T], num_parts: int) -> list[Sequence[T]]:
    """Consecutive parts of nearly equal size. None is empty, so there may be fewer than `num_parts`."""
    num_parts = min(num_parts, len(items))
    if not num_parts:
        return []
    bounds = [part * len(items) // num_parts for part in range(num_parts + 1)]
    return [items[start:end] for start, end in pairwise(bounds)]


def grouped(items: Sequence[T], merging: bool) -> list[Sequence[T]]:
    """The runs of items that give one result each. They depend on nothing but the number of items."""
    return split_evenly(items, _MOST_MERGED_RESULTS if merging else len(items))


def flattened(groups: Sequence[Sequence[T]]) -> list[T]:
    """The items of the groups, in order."""
    return [item for group in groups for item in group]


def merged(results: Iterator[T], groups: Sequence[Sequence[object]], merge: Callable[[T, T], T] | None) -> Iterator[T]:
    """One result for each group, from one for each item."""
    if merge:
        for group in groups:
            yield reduce(merge, islice(results, len(group)))
    yield from results  # After merging none is left, but reaching the end closes the progress bar.
