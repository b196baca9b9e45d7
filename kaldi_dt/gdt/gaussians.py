"""One Gaussian with a full covariance for each phone."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.numeric.arrays import Array

_RIDGE = 1e-6
_NUMBERS_A_BATCH = 1 << 16  # About what the processor's cache holds.


class Projected(NamedTuple):
    """The phones' Gaussians after a linear transform."""

    means: Array  # [phone, output]
    covariances: Array  # [phone, output, output]
    cross: Array  # [phone, input, output]: the covariance of the input with the output.
    precisions: Array
    log_dets: Array


class Gaussians(NamedTuple):
    """A full-covariance Gaussian for each phone."""

    counts: Array  # [phone]
    means: Array  # [phone, dim]
    covariances: Array  # [phone, dim, dim]
    smoothing: Array  # [phone]: the weight of the pooled covariance in the phone's own.

    @classmethod
    def estimate(cls, moments: Array, min_count: float) -> "Gaussians":
        """Estimate from (phones, dim + 1, dim + 1) moment sums, in which every phone must have a sample.

        A phone with fewer than `min_count` samples has its covariance smoothed towards the pooled one.
        """
        counts = moments[:, -1, -1]
        dim = moments.shape[1] - 1
        means = moments[:, -1, :-1] / counts[:, None]
        own = moments[:, :-1, :-1] / counts[:, None, None] - means[:, :, None] * means[:, None, :]
        pooled = np.average(own, axis=0, weights=counts)
        smoothing = np.maximum(1 - counts / min_count, 0)
        ridge = _RIDGE * max(np.trace(pooled) / dim, _RIDGE) * np.eye(dim)
        return cls(counts, means, own + smoothing[:, None, None] * (pooled - own) + ridge, smoothing)

    def leading(self, dim: int) -> "Gaussians":
        """Return the marginals of the first `dim` dimensions."""
        return self._replace(means=self.means[:, :dim], covariances=self.covariances[:, :dim, :dim])

    def project(self, matrix: Array) -> Projected:
        """Transform the Gaussians by an (inputs, outputs) matrix, as in eq. (7)."""
        cross = self.covariances @ matrix
        covariances = matrix.T @ cross
        return Projected(self.means @ matrix, covariances, cross, np.linalg.inv(covariances), log_det(covariances))


def log_det(covariances: Array) -> Array:
    """Return the log determinants of (..., dim, dim) positive definite matrices."""
    return 2 * np.log(np.diagonal(np.linalg.cholesky(covariances), axis1=-2, axis2=-1)).sum(axis=-1)


def pair_batches(pairs: Array, numbers_a_pair: int) -> list[Array]:
    """Split (pairs, 2) phones into (2, batch) arrays, so that a batch's matrices stay in the processor's cache."""
    size = max(_NUMBERS_A_BATCH // numbers_a_pair, 1)
    return [pairs[at : at + size].T for at in range(0, len(pairs), size)]
