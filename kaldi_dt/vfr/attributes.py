"""Posteriors of phonological attributes, from a multi-layer perceptron.

The network tells apart the distinct rows of the attribute table. An attribute's posterior is the sum over the
rows that have it, so the values of one group always add up to 1.
"""

from dataclasses import dataclass
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from kaldi_dt.features.timing import frames_at, middles
from kaldi_dt.numeric.arrays import Array

CONTEXT = np.array([-0.04, -0.02, 0.0, 0.02, 0.04])  # Seconds, so that it means the same at any frame rate.
_LOWEST_LOGIT = -50  # Relative to the highest. It keeps every posterior above 0.


class AttributeTable(NamedTuple):
    """Each phone's value in each group of attributes, such as manner or place."""

    groups: list[str]
    rows: dict[str, tuple[str, ...]]  # Each phone's value in each group.

    @property
    def attributes(self) -> list[tuple[int, str]]:
        """Each attribute as (group, value), with a group's values in the order in which the table first has them."""
        columns = enumerate(zip(*self.rows.values(), strict=True))
        return [(group, value) for group, column in columns for value in dict.fromkeys(column)]

    @property
    def names(self) -> list[str]:
        """The name of each attribute, as in "manner=nasal"."""
        return [f"{self.groups[group]}={value}" for group, value in self.attributes]

    def row_of(self, phone: str) -> tuple[str, ...] | None:
        """Look a phone up by its name, or else in any letter case and without a stress digit."""
        if phone in self.rows:
            return self.rows[phone]
        loose = {normalize("NFC", name).lower(): row for name, row in self.rows.items()}
        name = normalize("NFC", phone).lower()
        return loose.get(name, loose.get(name.rstrip("012")))

    def membership(self, rows: list[tuple[str, ...]]) -> Array:
        """Return a (rows, attributes) matrix with 1 where the row has the attribute."""
        return np.array([[row[group] == value for group, value in self.attributes] for row in rows], np.float32)


def in_context(feats: Array, edges: Array, frames: Array | slice = slice(None)) -> Array:
    """Splice the features at the times of CONTEXT around each of `frames`, as (frames, len(CONTEXT) * dim)."""
    return feats[frames_at(edges, middles(edges)[frames, None] + CONTEXT)].reshape(-1, len(CONTEXT) * feats.shape[1])


@dataclass(frozen=True, eq=False)
class Detectors:
    """A network with one hidden layer of rectified units, and the attributes of its outputs."""

    names: list[str]
    hidden: Array  # [input, unit], with the biases as the last row.
    output: Array  # [unit, row], with the biases as the last row.
    membership: Array  # [row, attribute]

    @property
    def dim(self) -> int:
        """The dimension of the features."""
        return (len(self.hidden) - 1) // len(CONTEXT)

    def row_posteriors(self, inputs: Array) -> Array:
        """Return the (frames, rows) posteriors of frames that `in_context` has spliced."""
        from scipy.special import softmax  # Importing it at the top would slow the start of other stages.

        activations = np.maximum(inputs @ self.hidden[:-1] + self.hidden[-1], 0)
        logits = activations @ self.output[:-1] + self.output[-1]
        return softmax(np.maximum(logits - logits.max(axis=1, keepdims=True), _LOWEST_LOGIT), axis=1)

    def posteriors(self, feats: Array, edges: Array) -> Array:
        """Return the (frames, attributes) posteriors of (frames, dim) features with these (frames + 1,) edges."""
        return np.minimum(self.row_posteriors(in_context(feats, edges)) @ self.membership, 1)
