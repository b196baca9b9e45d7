"""Competitors: the reference string with one stretch of phones replaced."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.phones import IGNORED
from kaldi_dt.arrays import Array, offsets_of, select_rows
from kaldi_dt.kernels import inner, int64, kernel, mix_bits, wrapping

_HASH_FACTOR = 0x5851F42D4C957F2D  # An odd multiplier, as a polynomial hash modulo 2 ** 64 needs.
_NO_ERROR = 0  # The code of a string that scoring would not tell from the reference.


class Competitors(NamedTuple):
    """Competitor c has `phones[offsets[c]:offsets[c + 1]]` in place of `reference[first[c]:end[c]]`."""

    first: Array
    end: Array
    offsets: Array
    phones: Array
    priors: Array  # [competitor]: its log prior minus the reference's.

    @property
    def lengths(self) -> Array:
        """[competitor]: how many phones it brings in."""
        return np.diff(self.offsets)

    def tokens(self, num_phones: int) -> Array:
        """[competitor]: the index of the reference phone that it competes with."""
        return np.minimum(self.first, num_phones - 1)

    def first_bases(self, reference: Array, bases: Array) -> tuple[Array, Array]:
        """[competitor], twice: the base of the first phone that it replaces, and that it brings in; 0 if none."""
        replaced = np.where(self.end > self.first, reference[self.tokens(len(reference))], 0)
        brought = np.where(self.lengths > 0, np.append(self.phones, 0)[self.offsets[:-1]], 0)
        return bases[replaced], bases[brought]

    def select(self, rows: Array) -> "Competitors":
        """The competitors with these indices, in this order."""
        offsets, elements = select_rows(self.offsets, rows)
        return Competitors(self.first[rows], self.end[rows], offsets, self.phones[elements], self.priors[rows])


def competitors(first: Array, end: Array, lengths: Array, phones: Array, priors: Array | None = None) -> Competitors:
    """Make `Competitors` from arrays of any numeric type. `phones` has the new phones of all, end to end."""
    # Strided columns would need kernels of their own, and numba 0.60 compiles those wrongly.
    first, end, phones = (np.ascontiguousarray(column, np.int32) for column in (first, end, phones))
    priors = np.zeros(len(first)) if priors is None else priors
    return Competitors(first, end, offsets_of(lengths), phones, priors.astype(np.float32))


def join(parts: list[Competitors]) -> Competitors:
    """The competitors of all parts, in order."""
    columns = ((part.first, part.end, part.lengths, part.phones, part.priors) for part in parts)
    return competitors(*map(np.concatenate, zip(*columns, strict=True)))


def distinct_errors(candidates: Competitors, reference: Array, classes: Array) -> Competitors:
    """Drop the competitors that scoring would not tell from the reference, and all but the first of equal strings.

    `classes` [phone] says which phones are scored as one, or are IGNORED.
    """
    codes = _string_codes(candidates, reference, classes)
    rows = np.sort(np.unique(codes, return_index=True)[1])
    return candidates.select(rows[codes[rows] != _NO_ERROR])


def best_of_each_token(tokens: Array, scores: Array, num_best: int) -> Array:
    """The indices of each token's `num_best` highest finite scores, by token and best first."""
    order = np.lexsort((-scores, tokens))
    rank = np.arange(len(order)) - np.searchsorted(tokens[order], tokens[order])
    return order[(rank < num_best) & np.isfinite(scores[order])]


@inner
def _same_classes(a: Array, i: int, a_end: int, b: Array, j: int, b_end: int, classes: Array) -> bool:
    """Whether `a[i:a_end]` and `b[j:b_end]` are scored as the same string."""
    while True:
        while i < a_end and classes[a[i]] == IGNORED:
            i += 1
        while j < b_end and classes[b[j]] == IGNORED:
            j += 1
        if i == a_end or j == b_end or classes[a[i]] != classes[b[j]]:
            return i == a_end and j == b_end
        i += 1
        j += 1


@kernel
def _string_codes(candidates: Competitors, reference: Array, classes: Array) -> Array:
    """[competitor]: a polynomial hash of its whole string, or _NO_ERROR."""
    factor = int64(_HASH_FACTOR)
    size = len(reference)
    prefix = np.zeros(size + 1, np.int64)
    power = np.empty(size + 1, np.int64)
    power[0] = 1
    for i in range(size):
        prefix[i + 1] = wrapping(prefix[i], factor, mix_bits(int64(reference[i])))
        power[i + 1] = wrapping(power[i], factor, int64(0))
    codes = np.full(len(candidates.first), _NO_ERROR, np.int64)
    for c in range(len(codes)):
        low, high = candidates.offsets[c], candidates.offsets[c + 1]
        first, end = candidates.first[c], candidates.end[c]
        new_length = size - (end - first) + (high - low)
        if new_length == 0 or _same_classes(reference, first, end, candidates.phones, low, high, classes):
            continue
        code = prefix[first]
        for i in range(low, high):
            code = wrapping(code, factor, mix_bits(int64(candidates.phones[i])))
        # The reference's code, plus the change in the code of its first `end` phones, moved past the rest.
        change = wrapping(prefix[end], int64(-1), code)
        codes[c] = wrapping(change, power[size - end], prefix[size])
    return codes


@kernel
def bigram_priors(candidates: Competitors, reference: Array, bases: Array, log_probs: Array) -> Array:
    """[competitor]: its log probability minus the reference's, under the bigram `log_probs` [base before, base].

    Base 0 stands for both ends of the utterance.
    """
    priors = np.zeros(len(candidates.first), np.float32)
    for c in range(len(priors)):
        start = bases[reference[candidates.first[c] - 1]] if candidates.first[c] else 0
        after = bases[reference[candidates.end[c]]] if candidates.end[c] < len(reference) else 0
        before = start
        for i in range(candidates.offsets[c], candidates.offsets[c + 1]):
            priors[c] += log_probs[before, bases[candidates.phones[i]]]
            before = bases[candidates.phones[i]]
        priors[c] += log_probs[before, after]
        before = start
        for i in range(candidates.first[c], candidates.end[c]):
            priors[c] -= log_probs[before, bases[reference[i]]]
            before = bases[reference[i]]
        priors[c] -= log_probs[before, after]
    return priors
