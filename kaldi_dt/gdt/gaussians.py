"""One Gaussian with a full covariance for each phone."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.arrays import Array

_RIDGE = 1e-6
_NUMBERS_A_BATCH = 1 << 16


def phone_moments(vectors: Array, phones: Array, num_phones: int) -> Array:
    """For each phone the sum of v v', where v is a vector with a 1 appended. Those of several batches add up."""
    extended = np.column_stack([vectors, np.ones(len(vectors))])
    moments = np.zeros((num_phones, extended.shape[1], extended.shape[1]))
    for phone in np.unique(phones):
        own = extended[phones == phone]
        moments[phone] = own.T @ own
    return moments


class Projected(NamedTuple):
    means: Array
    covariances: Array
    cross: Array  # [phone, input, output]: the covariance of the input with the output.
    precisions: Array
    log_dets: Array


class Gaussians(NamedTuple):
    counts: Array
    means: Array
    covariances: Array
    borrowed: Array  # The share of each covariance that is the mean of all.

    @classmethod
    def estimate(cls, moments: Array, enough: float) -> "Gaussians":
        """Every phone must have a sample. A rare one's are made up to `enough` with the mean covariance."""
        counts, dim = moments[:, -1, -1], moments.shape[1] - 1
        means = moments[:, -1, :-1] / counts[:, None]
        own = moments[:, :-1, :-1] / counts[:, None, None] - means[:, :, None] * means[:, None, :]
        pooled = np.average(own, axis=0, weights=counts)
        borrowed = np.maximum(1 - counts / enough, 0)
        ridge = _RIDGE * max(np.trace(pooled) / dim, _RIDGE) * np.eye(dim)
        return cls(counts, means, own + borrowed[:, None, None] * (pooled - own) + ridge, borrowed)

    def leading(self, dim: int) -> "Gaussians":
        """Those of the first `dim` dimensions alone."""
        return self._replace(means=self.means[:, :dim], covariances=self.covariances[:, :dim, :dim])

    def project(self, matrix: Array) -> Projected:
        """Eq. (7), for a matrix [input, output]."""
        cross = self.covariances @ matrix
        covariances = matrix.T @ cross
        return Projected(self.means @ matrix, covariances, cross, np.linalg.inv(covariances), log_det(covariances))


def log_det(covariances: Array) -> Array:
    return 2 * np.log(np.diagonal(np.linalg.cholesky(covariances), axis1=-2, axis2=-1)).sum(axis=-1)


def pair_batches(pairs: Array, numbers_a_pair: int) -> list[Array]:
    """The pairs as [2, pair], in batches whose matrices stay in the processor's cache."""
    size = max(_NUMBERS_A_BATCH // numbers_a_pair, 1)
    return [pairs[at : at + size].T for at in range(0, len(pairs), size)]
