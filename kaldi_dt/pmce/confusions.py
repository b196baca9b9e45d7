"""The confusion matrix: which phones the starting model substitutes for each phone, and inserts beside it."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.phones import PhoneSet
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.pmce.competitors import Competitors

_ENOUGH_TOKENS = 8  # With fewer in the sample, a phone's row is not trusted to shorten its list.
_NUM_EDIT_KINDS = 3
_SUBSTITUTED, _INSERTED_AFTER, _INSERTED_BEFORE = range(_NUM_EDIT_KINDS)
_REVERSE_WEIGHT = 0.1  # Confusion goes both ways, so the count of b for a also speaks for a in place of b.
_TIE_WEIGHT = 1e-6  # Of a phone's overall count, which breaks ties.
_INSERTION_FLOOR = 1e-9  # Keeps the overall count of insertions above zero.


class Confusions(NamedTuple):
    """What some utterances show. The lists that it makes are those of `PhoneEdits`."""

    counts: Array  # [kind of edit, reference base, competing base]
    tokens: Array  # [base]: how often the references had it.

    @classmethod
    def none(cls, phones: PhoneSet) -> "Confusions":
        size = len(phones.base_names)
        return cls(np.zeros((_NUM_EDIT_KINDS, size, size)), np.zeros(size))

    def add(self, competitors: Competitors, weights: Array, reference: Array, phones: PhoneSet) -> None:
        """Add the `weights` of those competitors that bring in one phone."""
        padded = np.pad(phones.bases[reference], 1)
        for kind, span, shift in ((_SUBSTITUTED, 1, 1), (_INSERTED_AFTER, 0, 0), (_INSERTED_BEFORE, 0, 1)):
            rows = np.flatnonzero((competitors.lengths == 1) & (competitors.end - competitors.first == span))
            new = phones.bases[competitors.phones[competitors.offsets[rows]]]
            np.add.at(self.counts[kind], (padded[competitors.first[rows] + shift], new), weights[rows])
        np.add.at(self.tokens, phones.bases[reference], 1)

    def substitutes(self, competes: Array, limit: int, strict: bool) -> Array:
        """Each base's `limit` commonest substitutes, of those that `competes` [base, other] allows.

        Unless `strict`, a base that was seen too seldom keeps all of them.
        """
        counts = self.counts[_SUBSTITUTED]
        ranked = _ranked(counts + _REVERSE_WEIGHT * counts.T + _TIE_WEIGHT * counts.sum(axis=0), competes)
        ranked[strict | (self.tokens >= _ENOUGH_TOKENS), limit:] = 0
        return ranked

    def insertions(self, in_use: Array, limit: int) -> Array:
        """The `limit` likeliest insertions between each two bases, of those `in_use` [base]."""
        after, before = self.counts[_INSERTED_AFTER], self.counts[_INSERTED_BEFORE]
        overall = after.mean(axis=0) + _INSERTION_FLOOR
        # The phones on the two sides of a gap count as independent evidence.
        return np.array([_ranked((row + overall) * (before / overall + 1), in_use)[:, :limit] for row in after])


def _ranked(scores: Array, allowed: Array) -> Array:
    """[row, place]: the allowed columns from the highest score down, and then zeros."""
    scores = np.where(allowed, scores, -1)
    order = np.argsort(-scores, axis=1, kind="stable")
    return np.where(np.take_along_axis(scores, order, axis=1) >= 0, order, 0).astype(np.int16)
