"""Searching a sorted range of an array, inside a kernel."""

from kaldi_dt.compiled.kernels import inner
from kaldi_dt.numeric.arrays import Array


@inner
def first_at_least(values: Array, first: int, end: int, value: int) -> int:
    """The first index of the sorted `values[first:end]` that holds at least `value`, or else `end`."""
    while first < end:
        middle = (first + end) // 2
        if values[middle] < value:
            first = middle + 1
        else:
            end = middle
    return first
