"""Errors that are counted: each segment of a pair goes to whichever of the two phones' Gaussians fits it better."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_dt.gdt.gaussians import Gaussians, Projected
from kaldi_dt.numeric.arrays import Array, offsets_of

_VECTORS_A_BATCH = 256


def _log_likelihoods(projected: Projected, vectors: Array) -> Array:
    """Return (vectors, phones) log-likelihoods, up to a constant.

    One matrix product with the quadratic terms of the vectors serves all phones.
    """
    rows, columns = np.triu_indices(vectors.shape[1])
    quadratic = -projected.precisions[:, rows, columns] * np.where(rows == columns, 0.5, 1)
    linear = np.einsum("pde,pe->pd", projected.precisions, projected.means)
    scores = vectors @ linear.T - (projected.log_dets + np.einsum("pd,pd->p", linear, projected.means)) / 2
    for at in range(0, len(vectors), _VECTORS_A_BATCH):
        part = vectors[at : at + _VECTORS_A_BATCH].T.copy()
        scores[at : at + _VECTORS_A_BATCH] += (quadratic @ (part[rows] * part[columns])).T
    return scores


@dataclass(frozen=True, eq=False)
class SegmentErrors:
    """The errors of each pair of phones on a sample of segments, as a function of the transform."""

    gaussians: Gaussians
    pairs: Array  # [pair, 2]
    vectors: Array  # [segment, input], sorted by phone. Every phone has a segment.
    phones: Array

    @cached_property
    def _offsets(self) -> Array:
        return offsets_of(np.bincount(self.phones))

    @property
    def sizes(self) -> Array:
        """The number of segments of each pair."""
        return np.diff(self._offsets)[self.pairs].sum(axis=1)

    def counts(self, matrix: Array) -> Array:
        """Count each pair's errors in both directions after an (inputs, outputs) matrix."""
        scores = _log_likelihoods(self.gaussians.project(matrix), self.vectors @ matrix)
        is_ahead = scores > np.take_along_axis(scores, self.phones[:, None], axis=1)
        sums = np.add.reduceat(is_ahead, self._offsets[:-1], dtype=np.int64)
        i, j = self.pairs.T
        return sums[i, j] + sums[j, i]
