"""Which phones each letter of a lexicon stands for, by EM over all ways to share an entry's phones among its letters.

Jiampojamarn, Kondrak and Sherif, "Applying Many-to-Many Alignments and Hidden Markov Models to Letter-to-Phoneme
Conversion". Here a unit is one letter with any number of phones: of two letters that make one sound, one is silent.
Every alignment of an entry then has the same number of units, so that EM has no liking for long ones.
"""

from typing import NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import int64, kernel, mix_bits, wrapping
from kaldi_dt.numeric.arrays import Array, row_of_each

MOST_LETTERS = 100  # Of an entry. With more, its probability could underflow.
MOST_PHONES = 16  # Of a letter.
_ITERATIONS = 6
_LEAST_PROBABILITY = 1e-12
# By a unit's number of phones. It makes even shares likelier, which decides where the lexicon is too small to.
_PRIOR = 1 / np.cumprod(np.arange(MOST_PHONES + 1.0).clip(1)) ** 2


class Entries(NamedTuple):
    """The ids of the letters and of the phones of a lexicon's entries, end to end."""

    letter_offsets: Array
    letters: Array
    phone_offsets: Array
    phones: Array


class _Units(NamedTuple):
    """A hash table of the letters with the phones that they might stand for."""

    codes: Array  # 0 in a free slot.
    letters: Array
    probabilities: Array  # Of the phones, given the letter.
    counts: Array


def align(entries: Entries) -> Array:
    """[letter]: how many phones it stands for; -1 throughout an entry that cannot be aligned."""
    limits = phone_limits(entries)
    shares = np.full(len(entries.letters), -1, np.int32)
    size = 1 << 10
    while True:
        units = _Units(np.zeros(size, np.int64), np.zeros(size, np.int32), np.ones(size), np.zeros(size))
        if _count_units(entries, limits, _PRIOR, units, shares[:0]):
            break
        size *= 4
    for iteration in range(1, _ITERATIONS + 1):
        totals = np.bincount(units.letters, units.counts).clip(_LEAST_PROBABILITY)
        units.probabilities[:] = (units.counts / totals[units.letters]).clip(_LEAST_PROBABILITY)
        units.counts[:] = 0
        _count_units(entries, limits, _PRIOR, units, shares if iteration == _ITERATIONS else shares[:0])
    return shares


def phone_limits(entries: Entries) -> Array:
    """[entry]: the most phones that one of its letters may stand for; 0 if it is to be left out.

    The script sets the limit, and so most abbreviations do not fit. An entry gets more if a letter is only to be
    learnt from such entries.
    """
    lengths = np.diff(entries.letter_offsets)
    ratios = np.diff(entries.phone_offsets) / lengths
    usual = min(max(2, np.ceil(1.5 * np.quantile(ratios, 0.75, method="lower"))), MOST_PHONES)
    fits = ratios <= usual
    is_learnt = np.bincount(entries.letters, fits[row_of_each(entries.letter_offsets)]) > 0
    is_needed = np.logical_or.reduceat(~is_learnt[entries.letters], entries.letter_offsets[:-1])
    limits = np.where(fits, usual, np.ceil(ratios) * is_needed)
    return np.where((limits <= MOST_PHONES) & (lengths <= MOST_LETTERS), limits, 0).astype(np.int32)


@kernel
def _count_units(entries: Entries, limits: Array, prior: Array, units: _Units, shares: Array) -> bool:
    """Add each unit's expected count, and enter those that are new. False if the table is too small for them.

    Unless `shares` is empty, it gets the likeliest alignments instead.
    """
    wants_best = len(shares) > 0
    mask, room = len(units.codes) - 1, len(units.codes) // 2
    for entry in range(len(limits)):
        limit = limits[entry]
        if not limit:
            continue
        first_letter, first_phone = entries.letter_offsets[entry], entries.phone_offsets[entry]
        rows, columns = entries.letter_offsets[entry + 1] - first_letter, entries.phone_offsets[entry + 1] - first_phone
        # At [i, j], i letters have taken j phones. Only the places on a whole path are visited.
        slots = np.empty((rows, columns + 1, limit + 1), np.int32)
        after, before = np.zeros((rows + 1, columns + 1)), np.zeros((rows + 1, columns + 1))
        taken = np.empty((rows, columns + 1), np.int32)
        after[rows, columns] = 1.0
        for i in range(rows - 1, -1, -1):
            letter = entries.letters[first_letter + i]
            for j in range(max(0, columns - (rows - i) * limit), min(columns, i * limit) + 1):
                code, total = mix_bits(int64(letter)), 0.0
                for k in range(min(limit, columns - j) + 1):
                    if k:
                        code = mix_bits(wrapping(code, int64(31), int64(entries.phones[first_phone + j + k - 1])))
                    slot = code & mask
                    while units.codes[slot] != code | 1:
                        if units.codes[slot]:
                            slot = (slot + 1) & mask
                        elif room:
                            units.codes[slot], units.letters[slot] = code | 1, letter
                            room -= 1
                        else:
                            return False
                    slots[i, j, k] = slot
                    weight = prior[k] * units.probabilities[slot] * after[i + 1, j + k]
                    if not wants_best:
                        total += weight
                    elif weight > total * (1 + 1e-9):  # Rounding must not decide which l of "ll" is silent.
                        total, taken[i, j] = weight, k
                after[i, j] = total
        if not after[0, 0] > 1e-280:
            continue
        if wants_best:
            j = 0
            for i in range(rows):
                shares[first_letter + i] = taken[i, j]
                j += taken[i, j]
            continue
        before[0, 0] = 1 / after[0, 0]
        for i in range(rows):
            for j in range(max(0, columns - (rows - i) * limit), min(columns, i * limit) + 1):
                for k in range(min(limit, columns - j) + 1):
                    slot = slots[i, j, k]
                    weight = before[i, j] * prior[k] * units.probabilities[slot]
                    before[i + 1, j + k] += weight
                    units.counts[slot] += weight * after[i + 1, j + k]
    return True
