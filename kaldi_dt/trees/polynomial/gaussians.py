"""Codebooks of full-covariance Gaussians. Sets of frames are given by their moments: sums of u u' with u = [1, z]."""

from dataclasses import dataclass

import numpy as np

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.numeric.moments import class_moment_sums
from kaldi_dt.trees.polynomial.emissions import Likelihoods, exponentiate
from kaldi_dt.trees.polynomial.hierarchy import Hierarchy
from kaldi_dt.trees.polynomial.quadratic import coefficients_of, dim_of, expand, form_of, pad_frames

RIDGE = 1e-4  # Features have about unit variance wherever Gaussians are fitted.
_MIN_FRAMES_PER_CODEWORD = 40
_NUM_ITERATIONS = 6
_NODE_TAU = 1000  # A node's pooled covariance is smoothed with this many frames of its parent's.
_MIN_COUNT = 1e-10
_MIN_DEVIATION = 1e-5


def class_moments(feats: Array, labels: Array, num_classes: int) -> Array:
    """The (classes, 1 + dim, 1 + dim) moments of (frames, dim) features with these labels."""
    # The 1 comes last in the shared sums, but first in the terms of a polynomial and in the stored models.
    return np.roll(class_moment_sums(feats, labels, num_classes), 1, axis=(1, 2))


def means_and_scatters(moments: Array) -> tuple[Array, Array]:
    """The (..., dim) means and (..., dim, dim) scatter matrices, which are covariances times the count."""
    sums = moments[..., 0, 1:]
    means = sums / np.maximum(moments[..., 0, :1], _MIN_COUNT)
    return means, moments[..., 1:, 1:] - sums[..., :, None] * means[..., None, :]


def smoothed_gaussians(moments: Array, tau: float) -> tuple[Array, Array]:
    """Each class's mean, and its covariance smoothed with `tau` frames of the covariance pooled over all."""
    counts = moments[:, :1, :1]
    means, scatters = means_and_scatters(moments)
    pooled = scatters.sum(axis=0) / counts.sum()
    return means, (scatters + tau * pooled) / (counts + tau) + RIDGE * np.eye(len(pooled))


def log_density_forms(means: Array, covariances: Array) -> Array:
    """The log density of each Gaussian as a (1 + dim, 1 + dim) quadratic form in u."""
    precisions = np.linalg.inv(covariances)
    linear = np.einsum("kij,kj->ki", precisions, means)
    forms = np.empty((len(means), means.shape[1] + 1, means.shape[1] + 1))
    forms[:, 0, 0] = -0.5 * (np.linalg.slogdet(2 * np.pi * covariances)[1] + (linear * means).sum(axis=1))
    forms[:, 0, 1:] = forms[:, 1:, 0] = 0.5 * linear
    forms[:, 1:, 1:] = -0.5 * precisions
    return forms


@dataclass(frozen=True, eq=False)
class Codebook:
    """Each Gaussian's log density as a polynomial, so that one matrix product scores them all."""

    coefficients: Array  # [codeword, term]
    origin: Array | float = 0.0  # It is subtracted from the features, since float32 is too coarse far from 0.

    @classmethod
    def from_gaussians(cls, means: Array, covariances: Array, origin: Array | float = 0.0) -> "Codebook":
        """Build from (codewords, dim) means, relative to `origin`, and (codewords, dim, dim) covariances."""
        return cls(coefficients_of(log_density_forms(means, covariances)).astype(np.float32), origin)

    @property
    def dim(self) -> int:
        """The dimension of the features."""
        return dim_of(self.coefficients.shape[1])

    def gaussians(self) -> tuple[Array, Array]:
        """The means and covariances that `from_gaussians` takes."""
        forms = form_of(self.coefficients, self.dim + 1)
        covariances = np.linalg.inv(-2 * forms[:, 1:, 1:])
        return 2 * (covariances @ forms[:, 1:, :1])[:, :, 0], covariances

    def loglikes(self, feats: Array) -> Array:
        """The (codewords, frames) log densities of (frames, dim) features."""
        return self.coefficients @ expand(feats - self.origin).T

    def likelihoods(self, feats: Array) -> Likelihoods:
        """The densities of (frames, dim) features, as `EmissionVectors.mix` takes them."""
        values = self.loglikes(pad_frames(feats))
        return Likelihoods(values, exponentiate(values))


def class_codebook(moments: Array, hierarchy: Hierarchy, tau: float) -> Codebook:
    """One Gaussian for each class.

    Its covariance is smoothed with `tau` frames of the covariance pooled under its parent in `hierarchy`.
    """
    counts = moments[:, :1, :1]
    means, scatters = means_and_scatters(moments)
    # No class counts for more than the average one, or silence would dominate the pooled covariances.
    damping = np.minimum(counts.mean() / counts, 1)
    vertex_scatters = hierarchy.totals(damping * scatters)
    vertex_counts = hierarchy.totals(damping * counts)
    prior_covariances = np.broadcast_to(vertex_scatters[0] / vertex_counts[0], vertex_scatters.shape).copy()
    for node, children in enumerate(hierarchy.children):
        prior_covariances[children] = (vertex_scatters[node] + _NODE_TAU * prior_covariances[node]) / (
            vertex_counts[node] + _NODE_TAU
        )
    covariances = (scatters + tau * prior_covariances[hierarchy.num_nodes :]) / (counts + tau)
    return Codebook.from_gaussians(means, covariances + RIDGE * np.eye(means.shape[1]))


def train_codebook(feats: Array, size: int) -> Codebook:
    """Fit at most `size` Gaussians to (frames, dim) features by hard EM, starting from random frames."""
    size = max(min(size, len(feats) // _MIN_FRAMES_PER_CODEWORD), 1)
    centre = feats.mean(axis=0)
    deviations = feats.std(axis=0) + _MIN_DEVIATION
    feats = (feats - centre) / deviations
    centres = feats[np.random.default_rng(0).choice(len(feats), size, replace=False)]
    labels = (feats @ centres.T - 0.5 * (centres * centres).sum(axis=1)).argmax(axis=1)
    for _ in range(_NUM_ITERATIONS):
        moments = class_moments(feats, labels, size)
        means, covariances = smoothed_gaussians(moments[moments[:, 0, 0] > 0], tau=feats.shape[1])
        labels = (expand(feats) @ Codebook.from_gaussians(means, covariances).coefficients.T).argmax(axis=1)
    return Codebook.from_gaussians(means * deviations, covariances * np.outer(deviations, deviations), centre)
