"""Array helpers: ragged data kept as one flat array and its offsets, and memory laid out for SIMD."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_FLOATS_PER_CACHE_LINE = 16


def offsets_of(lengths: Sequence[int] | Array) -> Array:
    """The (rows + 1,) offsets of rows of these lengths: where each starts, and then where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def row_of_each(offsets: Array) -> Array:
    """The (elements,) index of the row that each element belongs to."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def select_rows(offsets: Array, rows: Array) -> tuple[Array, Array]:
    """The offsets of `rows` laid end to end, and the indices of their elements."""
    lengths = offsets[rows + 1] - offsets[rows]
    selected = offsets_of(lengths)
    shifts = offsets[rows] - selected[:-1]
    return selected, np.arange(selected[-1]) + np.repeat(shifts, lengths)


def pack_rows(rows: Sequence[Sequence[int] | Array]) -> tuple[Array, Array]:
    """Rows of integers as offsets and one int32 array."""
    offsets = offsets_of([len(row) for row in rows])
    return offsets, np.fromiter((value for row in rows for value in row), np.int32, offsets[-1])


def aligned_empty(rows: int, width: int) -> Array:
    """An unfilled float32 matrix that starts on a cache line, which makes loading its vectors twice as fast.

    A whole cache line after its end is allocated too, so a kernel may load a vector that starts at the last element.
    """
    room = np.empty(rows * width + 2 * _FLOATS_PER_CACHE_LINE, np.float32)
    start = -room.ctypes.data // room.itemsize % _FLOATS_PER_CACHE_LINE
    return room[start : start + rows * width].reshape(rows, width)
