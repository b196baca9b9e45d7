"""Errors that are counted: each segment of a pair goes to whichever of the two phones' Gaussians fits it better."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_dt.gdt.gaussians import Gaussians, Projected, pair_batches
from kaldi_dt.gdt.transform import Layout
from kaldi_dt.numeric.arrays import Array, offsets_of
from kaldi_dt.training.loss import sigmoid

_SLOPE = 1.0  # With this the loss of a segment is the posterior of the wrong phone.
_PRIOR_ERRORS = 1.0  # Added to every count: a pair without errors would otherwise allow no change at all.
_NEGLIGIBLE = 1e-7  # A segment with a smaller derivative is left out of the gradient.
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
    """The smoothed error rate of each pair of phones on a sample of segments, as a function of the transform."""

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

    def _misclassification(self, projected: Projected, outputs: Array) -> Array:
        """Return (segments, phones): by how much each phone's log-likelihood exceeds that of the segment's own."""
        scores = _log_likelihoods(projected, outputs)
        return scores - np.take_along_axis(scores, self.phones[:, None], axis=1)

    def _by_pair(self, losses: Array) -> Array:
        """Sum (segments, phones) losses over both directions of each pair."""
        sums = np.add.reduceat(losses, self._offsets[:-1], dtype=np.float64)
        i, j = self.pairs.T
        return sums[i, j] + sums[j, i]

    def counts(self, matrix: Array) -> Array:
        """Count each pair's errors in both directions after an (inputs, outputs) matrix, without smoothing."""
        return self._by_pair(self._misclassification(self.gaussians.project(matrix), self.vectors @ matrix) > 0).astype(
            int
        )

    def restricted(self, pairs: Array, dim: int) -> "SegmentErrors":
        """Return the errors for a mask of the pairs, on the first `dim` inputs."""
        return SegmentErrors(self.gaussians.leading(dim), self.pairs[pairs], self.vectors[:, :dim], self.phones)

    def __call__(self, matrix: Array) -> Array:
        """The log of each pair's smoothed error rate after `matrix` [input, output]."""
        losses = sigmoid(_SLOPE * self._misclassification(self.gaussians.project(matrix), self.vectors @ matrix))
        return np.log((self._by_pair(losses) + _PRIOR_ERRORS) / self.sizes)

    def with_gradients(self, matrix: Array, layout: Layout) -> tuple[Array, Array]:
        """The log rates, and their gradients [pair, band, cepstrum] by the A that `layout` lifted to `matrix`."""
        projected = self.gaussians.project(matrix)
        outputs = self.vectors @ matrix
        losses = sigmoid(_SLOPE * self._misclassification(projected, outputs))
        smoothed = self._by_pair(losses) + _PRIOR_ERRORS
        slopes = (_SLOPE * losses * (1 - losses)).T.copy()
        inputs, outputs = (np.column_stack([each, np.ones(len(each))]) for each in (self.vectors, outputs))

        def moments(own: int, competitor: int) -> Array:
            """Sum the products of inputs and outputs over one phone's segments, weighted by the loss's slope."""
            first = self._offsets[own]
            active = first + np.flatnonzero(slopes[competitor, first : self._offsets[own + 1]] > _NEGLIGIBLE)
            return inputs[active].T @ (slopes[competitor, active, None] * outputs[active])

        def by_likelihood(phones: Array, sums: Array) -> Array:
            """The gradient of these phones' weighted log-likelihoods, from the weighted moments in `sums`."""
            centred = sums[:, :, :-1] - sums[:, :, -1:] * projected.means[phones, None, :]
            scatter = centred[:, :-1] - self.gaussians.means[phones, :, None] * centred[:, -1:]
            cross = projected.cross[phones]
            precisions = projected.precisions[phones]
            weight = sums[:, -1:, -1:]
            return layout.pull_back(cross @ (precisions @ (matrix.T @ scatter)) - scatter - weight * cross, precisions)

        gradients = []
        for i, j in pair_batches(self.pairs, matrix.size):
            signed = np.array(list(map(moments, i, j))) - np.array(list(map(moments, j, i)))
            gradients.append(by_likelihood(j, signed) - by_likelihood(i, signed))
        return np.log(smoothed / self.sizes), np.concatenate(gradients) / smoothed[:, None, None]
