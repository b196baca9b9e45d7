"""Which pairs of phones are to be told apart better, which may suffer only so much, and which do not matter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_dt.arrays import Array

# The pairs of a phone from the first mask with one from the second. Without a second, with any phone.
Selection = tuple[Array, Array | None]


def all_pairs(num_phones: int) -> Array:
    return np.column_stack(np.triu_indices(num_phones, 1))


def selected(pairs: Array, selections: Sequence[Selection]) -> Array:
    chosen = np.zeros(len(pairs), bool)
    for first, second in selections:
        chosen |= (first[pairs] & (True if second is None else second[pairs[:, ::-1]])).any(axis=1)
    return chosen


class Groups(NamedTuple):
    """D and C of eq. (1), as masks over `pairs`. They may overlap, and what is in neither is R."""

    pairs: Array
    discriminatory: Array
    constrained: Array

    def labels(self) -> list[str]:
        names = np.array(["dont-care", "constrained", "discriminatory-only", "discriminatory"])
        return names[2 * self.discriminatory + self.constrained].tolist()

    def among(self, phones: Array) -> "Groups":
        """Only the phones of this mask, numbered afresh."""
        kept = phones[self.pairs].all(axis=1)
        return Groups((np.cumsum(phones) - 1)[self.pairs[kept]], self.discriminatory[kept], self.constrained[kept])
