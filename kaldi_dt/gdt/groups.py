"""Which pairs of phones are to be told apart better, which may suffer only so much, and which do not matter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_dt.numeric.arrays import Array

# Two masks over the phones. They select the pairs with one phone from each; None stands for all phones.
Selection = tuple[Array, Array | None]


def all_pairs(num_phones: int) -> Array:
    """Return every unordered pair of different phones, as (pairs, 2)."""
    return np.column_stack(np.triu_indices(num_phones, 1))


def selected(pairs: Array, selections: Sequence[Selection]) -> Array:
    """Return the mask of those (pairs, 2) that any of the selections has, in either order."""
    chosen = np.zeros(len(pairs), bool)
    for first, second in selections:
        matches = first[pairs]
        if second is not None:
            matches = matches & second[pairs[:, ::-1]]
        chosen |= matches.any(axis=1)
    return chosen


class Groups(NamedTuple):
    """D and C of eq. (1), as masks over `pairs`. They may overlap, and what is in neither is R."""

    pairs: Array
    discriminatory: Array
    constrained: Array

    def labels(self) -> list[str]:
        """Return the name of each pair's group, as `guarantee.txt` has it."""
        names = np.array(["dont-care", "constrained", "discriminatory-only", "discriminatory"])
        return names[2 * self.discriminatory + self.constrained].tolist()

    def among(self, phones: Array) -> "Groups":
        """Keep the pairs whose phones are both in the mask `phones`, and number those phones from 0."""
        kept = phones[self.pairs].all(axis=1)
        return Groups((np.cumsum(phones) - 1)[self.pairs[kept]], self.discriminatory[kept], self.constrained[kept])
