"""Competitors that differ from the reference by one phone."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.phones import END, INTERNAL, SINGLETON, PhoneSet
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.pmce.competitors import Competitors, competitors


class PhoneEdits(NamedTuple):
    """Which edits of one phone are worth scoring. The lists are of bases, likeliest first, and padded with 0."""

    phones: PhoneSet
    substitutes: Array  # [base, place]
    insertions: Array | None  # [base before, base after, place]. With None there are no deletions either.

    def __call__(self, reference: Array) -> Competitors:
        """The edits of a string. A new phone takes the word position that suits its place."""
        bases, positions = self.phones.bases[reference], self.phones.positions[reference]
        at, new = _listed(self.substitutes[bases])
        new = self.phones.variants[new, positions[at]]
        if self.insertions is None:
            return competitors(at, at + 1, np.ones_like(at), new)
        padded = np.concatenate([[0], bases, [0]])
        gap, inserted = _listed(self.insertions[padded[:-1], padded[1:]])
        within_word = np.append((positions == INTERNAL) | (positions == END), False)
        inserted = self.phones.variants[inserted, np.where(within_word, INTERNAL, SINGLETON)[gap]]
        deleted = np.arange(len(reference))
        first, end = np.concatenate([at, deleted, gap]), np.concatenate([at + 1, deleted + 1, gap])
        lengths = np.repeat([1, 0, 1], [len(at), len(deleted), len(gap)])
        return competitors(first, end, lengths, np.append(new, inserted))


def _listed(lists: Array) -> tuple[Array, Array]:
    """The row and the value of each entry of `lists` [row, place] that is not padding."""
    rows, places = np.nonzero(lists)
    return rows, lists[rows, places]
