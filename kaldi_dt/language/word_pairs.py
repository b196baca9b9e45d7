"""Which words follow one another in lattices. Only the n-grams that are made of such pairs can rescore them."""

from collections.abc import Iterable

import numpy as np

from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.numeric.arrays import Array, select_rows

_LOW = (1 << 32) - 1
_PAIRS_AT_ONCE = 1 << 20
_SLOTS_PER_PAIR = 32
_FACTORS = np.array([0x9E3779B1, 0x85EBCA6B], np.uint32)


def word_pairs(lattices: Iterable[Lattice]) -> Array:
    """(pairs, 2): each word and the next on some path, once. Word 0 stands for both ends of a sentence."""
    parts, waiting = [np.zeros(0, np.int64)], 0
    for lattice in lattices:
        parts.append(_pairs_in(lattice))
        waiting += len(parts[-1])
        if waiting > max(_PAIRS_AT_ONCE, len(parts[0])):
            parts, waiting = [_distinct(np.concatenate(parts))], 0
    pairs = _distinct(np.concatenate(parts))
    return np.column_stack([pairs >> 32, pairs & _LOW])


def _distinct(values: Array) -> Array:
    """As `np.unique`, which newer releases make several times slower by hashing."""
    values = np.sort(values)
    return values[np.diff(values, prepend=-1) != 0]


def _pairs_in(lattice: Lattice) -> Array:
    """Two numbers are packed into one: a pair's words, or a state and the last word before it."""
    first_arcs = np.searchsorted(lattice.src, np.arange(lattice.num_states + 2))
    dst, words = lattice.dst.astype(np.int64), lattice.words
    seen = reached = _distinct(np.append(0, (dst << 32 | words)[words > 0]))
    pairs = []
    while len(reached):  # Each round goes over one more arc without a word.
        offsets, arcs = select_rows(first_arcs, reached >> 32)
        last = np.repeat(reached & _LOW, np.diff(offsets))
        has_word = words[arcs] > 0
        pairs.append((last << 32 | words[arcs])[has_word])
        reached = np.setdiff1d(_distinct((dst[arcs] << 32 | last)[~has_word]), seen, assume_unique=True)
        seen = np.append(seen, reached)
    return np.concatenate([*pairs, seen[seen >> 32 == lattice.num_states] << 32])


class PairFilter:
    """Tells the n-grams in which all neighbours are among `pairs`. It knows those by a hash, so a few others pass."""

    def __init__(self, pairs: Array) -> None:
        self._bits = min((_SLOTS_PER_PAIR * (len(pairs) + 1)).bit_length(), 28)
        self._is_known = np.zeros(1 << self._bits, bool)
        self._is_known[self._slots(pairs[:, 0], pairs[:, 1])] = True

    def __call__(self, grams: Array) -> Array:
        """The indices of those rows of (n-grams, n) words."""
        rows = np.flatnonzero(self._is_known[self._slots(grams[:, -2], grams[:, -1])])
        for column in range(grams.shape[1] - 2):
            rows = rows[self._is_known[self._slots(grams[rows, column], grams[rows, column + 1])]]
        return rows

    def _slots(self, first: Array, second: Array) -> Array:
        return (first.astype(np.uint32) * _FACTORS[0] + second.astype(np.uint32)) * _FACTORS[1] >> (32 - self._bits)
