"""The confusion matrix: which phones the starting model takes for, or hears beside, which."""

from dataclasses import dataclass

import numpy as np

from kaldi_dt.acoustic.phones import PhoneSet
from kaldi_dt.arrays import Array
from kaldi_dt.pmce.competitors import Competitors

_ENOUGH_TOKENS = 20  # With fewer in the sample, a phone's row is not trusted to shorten its list.
_SUBSTITUTED, _INSERTED_AFTER, _INSERTED_BEFORE = range(3)


def count_confusions(found: Competitors, weights: Array, reference: Array, phones: PhoneSet) -> Array:
    """[kind, reference base, competing base] for the competitors that bring in one phone."""
    counts = np.zeros((3, len(phones.base_names), len(phones.base_names)))
    padded = np.pad(phones.bases[reference], 1)
    for kind, span, shift in ((_SUBSTITUTED, 1, 1), (_INSERTED_AFTER, 0, 0), (_INSERTED_BEFORE, 0, 1)):
        rows = np.flatnonzero((found.lengths == 1) & (found.end - found.first == span))
        new = phones.bases[found.phones[found.offsets[rows]]]
        np.add.at(counts[kind], (padded[found.first[rows] + shift], new), weights[rows])
    return counts


def _highest(values: Array, most: int) -> Array:
    """Marks each row's `most` highest values that are not negative."""
    marks = np.zeros(values.shape, bool)
    np.put_along_axis(marks, np.argsort(-values, axis=1, kind="stable")[:, :most], True, axis=1)
    return marks & (values >= 0)


@dataclass(frozen=True, eq=False)
class Shortlist:
    """Which one-phone edits are worth scoring. Without `counts`, all of them."""

    rivals: Array  # [base, other]: whether the other is in use, and would be an error in the base's place.
    counts: Array | None = None
    tokens: Array | None = None  # [base]: how often the sample had it.

    def substitutes(self, most: int, strict: bool = False) -> Array:
        if self.counts is None or self.tokens is None:
            return self.rivals
        counts = self.counts[_SUBSTITUTED]
        # Confusion goes both ways; the overall counts break ties.
        best = _highest(np.where(self.rivals, counts + 0.1 * counts.T + 1e-6 * counts.sum(axis=0), -1), most)
        return best if strict else np.where((self.tokens >= _ENOUGH_TOKENS)[:, None], best, self.rivals)

    def insertable(self, bases: Array, most: int) -> Array:
        """[gap, base] for the gaps before, between and after `bases`."""
        padded, in_use = np.pad(bases, 1), self.rivals.any(axis=0)
        if self.counts is None:
            return np.tile(in_use, (len(bases) + 1, 1))
        after, before = self.counts[_INSERTED_AFTER], self.counts[_INSERTED_BEFORE]
        overall = after.mean(axis=0) + 1e-9
        return _highest(
            np.where(in_use, (after[padded[:-1]] + overall) * (before[padded[1:]] + overall) / overall, -1),
            most,
        )
