"""Competitors: the reference string with one stretch of phones replaced."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.context import ContextTables
from kaldi_dt.acoustic.phones import IGNORED
from kaldi_dt.compiled.kernels import inlined, inner, int64, kernel, mix_bits, wrapping
from kaldi_dt.numeric.arrays import Array, offsets_of, select_rows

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

    `classes` [phone] says which phones are scored as one, or are IGNORED. The rest keep their order within a token.
    """
    codes = _string_codes(candidates, reference, classes)
    return candidates.select(_first_by_token(codes, candidates.tokens(len(reference)), len(reference)))


@kernel
def _first_by_token(codes: Array, tokens: Array, num_tokens: int) -> Array:
    """The index of the first of each code but _NO_ERROR, sorted by token."""
    size = 2
    while size < 2 * len(codes):
        size *= 2
    seen = np.zeros(size, np.int64)  # A hash table, in which _NO_ERROR marks a free slot.
    is_first = np.empty(len(codes), np.bool_)
    place = np.zeros(num_tokens + 1, np.int64)
    for c in range(len(codes)):
        slot = mix_bits(codes[c]) & (size - 1)
        while seen[slot] != codes[c] and seen[slot] != _NO_ERROR:
            slot = (slot + 1) & (size - 1)
        is_first[c] = seen[slot] != codes[c]
        seen[slot] = codes[c]
        place[tokens[c] + 1] += is_first[c]
    for token in range(num_tokens):
        place[token + 1] += place[token]
    rows = np.empty(place[num_tokens], np.int64)
    for c in range(len(codes)):
        if is_first[c]:
            rows[place[tokens[c]]] = c
            place[tokens[c]] += 1
    return rows


def best_of_each_token(tokens: Array, scores: Array, num_best: int, beam: float) -> Array:
    """The indices of each token's `num_best` finite scores within `beam` of its best, by token and best first."""
    finite = np.flatnonzero(np.isfinite(scores))
    order = finite[np.lexsort((-scores[finite], tokens[finite]))]
    best = np.searchsorted(tokens[order], tokens[order])
    return order[(np.arange(len(order)) - best < num_best) & (scores[order] >= scores[order[best]] - beam)]


@inlined
def window_of(context: ContextTables, competitors: Competitors, c: int, num_phones: int) -> tuple[int, int]:
    """The first reference phone in competitor c's window, and the one after its last.

    At least one neighbour on each side is inside, so that it can give or take frames.
    """
    opens = max(competitors.first[c] - max(context.right, 1), 0)
    return opens, min(competitors.end[c] + max(context.left, 1), num_phones)


@inlined
def growth_of(competitors: Competitors, c: int) -> int:
    """How many more phones competitor c has than the reference."""
    return competitors.offsets[c + 1] - competitors.offsets[c] - (competitors.end[c] - competitors.first[c])


@inlined
def spell_window(
    context: ContextTables, competitors: Competitors, c: int, reference: Array, out: Array
) -> tuple[int, tuple[int, int]]:
    """Write competitor c's window with its context to `out`. Returns their length, and the range of the window."""
    opens, closes = window_of(context, competitors, c, len(reference))
    growth = growth_of(competitors, c)
    start, stop = max(opens - context.left, 0), min(closes + context.right, len(reference)) + growth
    for i in range(start, stop):
        new = competitors.offsets[c] + i - competitors.first[c]
        if competitors.offsets[c] <= new < competitors.offsets[c + 1]:
            out[i - start] = competitors.phones[new]
        else:
            out[i - start] = reference[i if i < competitors.first[c] else i - growth]
    return stop - start, (opens - start, closes + growth - start)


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
