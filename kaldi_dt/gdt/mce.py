"""Errors that are counted: each segment of a pair goes to whichever of the two phones' Gaussians fits it better."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_dt.arrays import Array, offsets_of
from kaldi_dt.gdt.gaussians import Gaussians, Projected, pair_batches
from kaldi_dt.gdt.transform import Layout
from kaldi_dt.training.loss import sigmoid

_SLOPE = 1.0  # With this the loss of a segment is the posterior of the wrong phone.
_PRIOR_ERRORS = 1.0  # Added to every count: a pair without errors would otherwise allow no change at all.
_NEGLIGIBLE = 1e-7  # A segment with a smaller derivative is left out of the gradient.
_AT_ONCE = 256


def _log_likelihoods(x: Projected, vectors: Array) -> Array:
    """[vector, phone], up to a constant. One product of the vectors' quadratic terms serves all phones."""
    rows, columns = np.triu_indices(vectors.shape[1])
    quadratic = -x.precisions[:, rows, columns] * np.where(rows == columns, 0.5, 1)
    linear = np.einsum("pde,pe->pd", x.precisions, x.means)
    scores = vectors @ linear.T - (x.log_dets + np.einsum("pd,pd->p", linear, x.means)) / 2
    for at in range(0, len(vectors), _AT_ONCE):
        part = vectors[at : at + _AT_ONCE].T.copy()
        scores[at : at + _AT_ONCE] += (quadratic @ (part[rows] * part[columns])).T
    return scores


@dataclass(frozen=True, eq=False)
class SegmentErrors:
    gaussians: Gaussians
    pairs: Array  # [pair, 2]
    vectors: Array  # [segment, input], sorted by phone. Every phone has a segment.
    phones: Array

    @cached_property
    def _offsets(self) -> Array:
        return offsets_of(np.bincount(self.phones))

    @property
    def sizes(self) -> Array:
        """The segments of each pair."""
        return np.diff(self._offsets)[self.pairs].sum(axis=1)

    def _leads(self, x: Projected, outputs: Array) -> Array:
        """[segment, phone]: by how much a rival leads the segment's own phone."""
        scores = _log_likelihoods(x, outputs)
        return scores - np.take_along_axis(scores, self.phones[:, None], axis=1)

    def _by_pair(self, losses: Array) -> Array:
        sums, (i, j) = np.add.reduceat(losses, self._offsets[:-1], dtype=np.float64), self.pairs.T
        return sums[i, j] + sums[j, i]

    def counts(self, matrix: Array) -> Array:
        """Each pair's errors in both directions, without smoothing."""
        return self._by_pair(self._leads(self.gaussians.project(matrix), self.vectors @ matrix) > 0).astype(int)

    def cut(self, pairs: Array, dim: int) -> "SegmentErrors":
        """For some of the pairs, on the first `dim` inputs."""
        return SegmentErrors(self.gaussians.leading(dim), self.pairs[pairs], self.vectors[:, :dim], self.phones)

    def __call__(self, matrix: Array) -> Array:
        """The log of each pair's smoothed error rate after `matrix` [input, output]."""
        losses = sigmoid(_SLOPE * self._leads(self.gaussians.project(matrix), self.vectors @ matrix))
        return np.log((self._by_pair(losses) + _PRIOR_ERRORS) / self.sizes)

    def with_gradients(self, matrix: Array, layout: Layout) -> tuple[Array, Array]:
        """The log rates, and their gradients [pair, band, cepstrum] by the A that `layout` lifted to `matrix`."""
        x, outputs = self.gaussians.project(matrix), self.vectors @ matrix
        losses = sigmoid(_SLOPE * self._leads(x, outputs))
        smoothed, slopes = self._by_pair(losses) + _PRIOR_ERRORS, (_SLOPE * losses * (1 - losses)).T.copy()
        inputs, outputs = (np.column_stack([each, np.ones(len(each))]) for each in (self.vectors, outputs))

        def moments(own: int, rival: int) -> Array:
            first = self._offsets[own]
            near = first + np.flatnonzero(slopes[rival, first : self._offsets[own + 1]] > _NEGLIGIBLE)
            return inputs[near].T @ (slopes[rival, near, None] * outputs[near])

        def by_likelihood(phones: Array, sums: Array) -> Array:
            """The gradient of these phones' weighted log-likelihoods, from the weighted moments in `sums`."""
            centred = sums[:, :, :-1] - sums[:, :, -1:] * x.means[phones, None, :]
            scatter = centred[:, :-1] - self.gaussians.means[phones, :, None] * centred[:, -1:]
            cross, precisions, weight = x.cross[phones], x.precisions[phones], sums[:, -1:, -1:]
            return layout.pull_back(cross @ (precisions @ (matrix.T @ scatter)) - scatter - weight * cross, precisions)

        gradients = []
        for i, j in pair_batches(self.pairs, matrix.size):
            signed = np.array(list(map(moments, i, j))) - np.array(list(map(moments, j, i)))
            gradients.append(by_likelihood(j, signed) - by_likelihood(i, signed))
        return np.log(smoothed / self.sizes), np.concatenate(gradients) / smoothed[:, None, None]
