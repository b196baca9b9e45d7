"""The confusion matrix: which phones the starting model substitutes for each phone, and inserts beside it."""

from dataclasses import dataclass

import numpy as np

from kaldi_dt.acoustic.phones import PhoneSet
from kaldi_dt.arrays import Array
from kaldi_dt.pmce.competitors import Competitors

_ENOUGH_TOKENS = 20  # With fewer in the sample, a phone's row is not trusted to shorten its list.
NUM_EDIT_KINDS = 3
_SUBSTITUTED, _INSERTED_AFTER, _INSERTED_BEFORE = range(NUM_EDIT_KINDS)
_REVERSE_WEIGHT = 0.1  # Confusion goes both ways, so the count of b for a also speaks for a in place of b.
_TIE_WEIGHT = 1e-6  # Of a phone's overall count, which breaks ties.
_INSERTION_FLOOR = 1e-9  # Keeps the overall count of insertions above zero.


def count_confusions(competitors: Competitors, weights: Array, reference: Array, phones: PhoneSet) -> Array:
    """[kind of edit, reference base, competing base]: the summed `weights` of competitors that bring in one phone."""
    counts = np.zeros((NUM_EDIT_KINDS, len(phones.base_names), len(phones.base_names)))
    padded = np.pad(phones.bases[reference], 1)
    for kind, span, shift in ((_SUBSTITUTED, 1, 1), (_INSERTED_AFTER, 0, 0), (_INSERTED_BEFORE, 0, 1)):
        rows = np.flatnonzero((competitors.lengths == 1) & (competitors.end - competitors.first == span))
        new = phones.bases[competitors.phones[competitors.offsets[rows]]]
        np.add.at(counts[kind], (padded[competitors.first[rows] + shift], new), weights[rows])
    return counts


def _highest(values: Array, limit: int) -> Array:
    """Marks each row's `limit` highest values that are not negative."""
    marks = np.zeros(values.shape, bool)
    np.put_along_axis(marks, np.argsort(-values, axis=1, kind="stable")[:, :limit], True, axis=1)
    return marks & (values >= 0)


@dataclass(frozen=True, eq=False)
class Shortlist:
    """Which one-phone edits are worth scoring. Without `counts`, all of them."""

    competes: Array  # [base, other]: whether the other is in use, and would be an error in the base's place.
    counts: Array | None = None  # [kind, base, other], from `count_confusions`.
    tokens: Array | None = None  # [base]: how often the sample had it.

    def substitutes(self, limit: int, strict: bool = False) -> Array:
        """[base, other]: whether the other is among the base's `limit` commonest substitutes.

        Unless `strict`, a base that was rare in the sample keeps all its substitutes.
        """
        if self.counts is None or self.tokens is None:
            return self.competes
        counts = self.counts[_SUBSTITUTED]
        scores = counts + _REVERSE_WEIGHT * counts.T + _TIE_WEIGHT * counts.sum(axis=0)
        best = _highest(np.where(self.competes, scores, -1), limit)
        if strict:
            return best
        trusted = self.tokens >= _ENOUGH_TOKENS
        return np.where(trusted[:, None], best, self.competes)

    def insertable(self, bases: Array, limit: int) -> Array:
        """[gap, base]: the `limit` likeliest insertions in each gap before, between and after `bases`."""
        padded = np.pad(bases, 1)
        in_use = self.competes.any(axis=0)
        if self.counts is None:
            return np.tile(in_use, (len(bases) + 1, 1))
        after, before = self.counts[_INSERTED_AFTER], self.counts[_INSERTED_BEFORE]
        overall = after.mean(axis=0) + _INSERTION_FLOOR
        # The phones on the two sides of a gap count as independent evidence.
        scores = (after[padded[:-1]] + overall) * (before[padded[1:]] + overall) / overall
        return _highest(np.where(in_use, scores, -1), limit)
