"""A node's parameters: what it does to the features, and what it adds to each phone's score."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.features.transforms import apply_transform
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.segments import Spans

DURATION_TERMS = 3
LEAST_WEIGHT = 0.05  # Folding divides by the weights.
_TYPICAL_DURATION = 8


class Weighting(NamedTuple):
    """A transform of the features, and an offset to each phone's score that depends on its duration."""

    transform: Array  # A weight for each dimension; or a matrix, with the shift as its last column.
    offsets: Array  # [class of the node, duration term]

    @classmethod
    def unit(cls, dim: int, num_classes: int) -> "Weighting":
        """The weighting that changes nothing."""
        return cls(np.ones(dim, np.float32), np.zeros((num_classes, DURATION_TERMS), np.float32))

    @property
    def is_affine(self) -> bool:
        """Whether the transform is a (dim, dim + 1) matrix."""
        return self.transform.ndim == 2

    @property
    def weights(self) -> Array:
        """The weight of each dimension; for a matrix, its diagonal."""
        return np.diagonal(self.transform) if self.is_affine else self.transform

    def as_affine(self) -> "Weighting":
        """The same weighting with its transform as a matrix."""
        if self.is_affine:
            return self
        return self._replace(transform=np.pad(np.diag(self.transform), ((0, 0), (0, 1))))

    def halfway_to(self, parent: "Weighting") -> "Weighting":
        """The mean of this weighting and its parent's."""
        transform, offsets = parent.as_affine() if self.is_affine else parent
        return Weighting((self.transform + transform) / 2, (self.offsets + offsets) / 2)

    def apply(self, feats: Array) -> Array:
        """Transform (frames, dim) features."""
        return apply_transform(feats, self.transform) if self.is_affine else feats * self.transform  # Eq. (2)

    def score(self, gmms: DiagGmms, feats: Array) -> FrameScores:
        """The model's log-likelihoods of the transformed features."""
        return gmms.score(self.apply(feats))

    def offsets_for(self, spans: Spans, columns: Array) -> Array:
        """The (spans, columns) offsets. `columns` is one row of the node's classes, or a row for each span."""
        return (self.offsets[columns] * duration_terms(spans)[:, None]).sum(axis=-1)


def duration_terms(spans: Spans) -> Array:
    """The `duration_basis` of each span."""
    return duration_basis(spans.ends - spans.starts)


def duration_basis(durations: Array) -> Array:
    """The (durations, DURATION_TERMS) basis of a parabola in the log of a number of frames.

    Such a parabola can express the log of a phone's prior times a log-normal density of its duration.
    """
    x = 2 * np.log(durations / _TYPICAL_DURATION)
    return np.column_stack([np.ones(len(x)), x, (x * x - 1) / 2])
