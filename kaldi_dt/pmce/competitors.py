"""Competitors: the reference string with one stretch of phones replaced."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.phones import IGNORED
from kaldi_dt.arrays import Array, offsets_of, select_rows
from kaldi_dt.kernels import inner, int64, kernel, mix_bits, wrapping


class Competitors(NamedTuple):
    """Competitor c has `phones[offsets[c]:offsets[c + 1]]` in place of `reference[first[c]:end[c]]`."""

    first: Array
    end: Array
    offsets: Array
    phones: Array
    priors: Array  # Its log prior over the reference's.

    @property
    def lengths(self) -> Array:
        return np.diff(self.offsets)

    def tokens(self, num_phones: int) -> Array:
        """The reference phone that each one competes with."""
        return np.minimum(self.first, num_phones - 1)

    def select(self, rows: Array) -> "Competitors":
        offsets, elements = select_rows(self.offsets, rows)
        return Competitors(self.first[rows], self.end[rows], offsets, self.phones[elements], self.priors[rows])


def competitors(first: Array, end: Array, lengths: Array, phones: Array, priors: Array | None = None) -> Competitors:
    # Strided columns would need kernels of their own, and numba 0.60 compiles those wrongly.
    first, end, phones = (np.ascontiguousarray(column, np.int32) for column in (first, end, phones))
    priors = np.zeros(len(first)) if priors is None else priors
    return Competitors(first, end, offsets_of(lengths), phones, priors.astype(np.float32))


def join(parts: list[Competitors]) -> Competitors:
    columns = ((part.first, part.end, part.lengths, part.phones, part.priors) for part in parts)
    return competitors(*map(np.concatenate, zip(*columns, strict=True)))


def distinct_errors(found: Competitors, reference: Array, classes: Array) -> Competitors:
    """Drop those that scoring would not tell from the reference, and all but the first of equal strings."""
    codes = _string_codes(found, reference, classes)
    rows = np.sort(np.unique(codes, return_index=True)[1])
    return found.select(rows[codes[rows] != 0])


def best_of_each_token(tokens: Array, scores: Array, most: int) -> Array:
    """The indices of each token's `most` highest finite scores, by token and best first."""
    order = np.lexsort((-scores, tokens))
    rank = np.arange(len(order)) - np.searchsorted(tokens[order], tokens[order])
    return order[(rank < most) & np.isfinite(scores[order])]


@inner
def _same_classes(a: Array, i: int, a_end: int, b: Array, j: int, b_end: int, classes: Array) -> bool:
    while True:
        while i < a_end and classes[a[i]] == IGNORED:
            i += 1
        while j < b_end and classes[b[j]] == IGNORED:
            j += 1
        if i == a_end or j == b_end or classes[a[i]] != classes[b[j]]:
            return i == a_end and j == b_end
        i, j = i + 1, j + 1


@kernel
def _string_codes(found: Competitors, reference: Array, classes: Array) -> Array:
    """A polynomial hash of each whole string; 0 for one that is no error."""
    factor, size = int64(0x5851F42D4C957F2D), len(reference)
    prefix, power = np.zeros(size + 1, np.int64), np.empty(size + 1, np.int64)
    power[0] = 1
    for i in range(size):
        prefix[i + 1] = wrapping(prefix[i], factor, mix_bits(int64(reference[i])))
        power[i + 1] = wrapping(power[i], factor, int64(0))
    codes = np.zeros(len(found.first), np.int64)
    for c in range(len(codes)):
        low, high, first, end = found.offsets[c], found.offsets[c + 1], found.first[c], found.end[c]
        if high - low + size - (end - first) and not _same_classes(
            reference, first, end, found.phones, low, high, classes
        ):
            code = prefix[first]
            for i in range(low, high):
                code = wrapping(code, factor, mix_bits(int64(found.phones[i])))
            codes[c] = wrapping(wrapping(prefix[end], int64(-1), code), power[size - end], prefix[size])
    return codes


@kernel
def bigram_priors(found: Competitors, reference: Array, bases: Array, log_probs: Array) -> Array:
    """Each competitor's log probability over the reference's, with `log_probs[base before, base]`."""
    priors = np.zeros(len(found.first), np.float32)
    for c in range(len(priors)):
        start = bases[reference[found.first[c] - 1]] if found.first[c] else 0
        after = bases[reference[found.end[c]]] if found.end[c] < len(reference) else 0
        before = start
        for i in range(found.offsets[c], found.offsets[c + 1]):
            priors[c] += log_probs[before, bases[found.phones[i]]]
            before = bases[found.phones[i]]
        priors[c] += log_probs[before, after]
        before = start
        for i in range(found.first[c], found.end[c]):
            priors[c] -= log_probs[before, bases[reference[i]]]
            before = bases[reference[i]]
        priors[c] -= log_probs[before, after]
    return priors
