"""Codebooks of full-covariance Gaussians. Sets of frames are given by their moments: sums of u u' with u = [1, z]."""

from dataclasses import dataclass

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.trees.polynomial.emissions import Likelihoods, exponentiate
from kaldi_dt.trees.polynomial.hierarchy import Hierarchy
from kaldi_dt.trees.polynomial.quadratic import augmented, coefficients_of, dim_of, expand, whole_vectors

RIDGE = 1e-4  # Features have about unit variance wherever Gaussians are fitted.
_FRAMES_A_CODEWORD = 40
_ROUNDS = 6
_NODE_TAU = 1000  # Frames of its parent's usual covariance in a node's.


def class_moments(feats: Array, labels: Array, num_classes: int) -> Array:
    order = np.argsort(labels, kind="stable")
    ends = np.cumsum(np.bincount(labels, minlength=num_classes))[:-1]
    return np.array([u.T @ u for u in np.split(augmented(feats[order].astype(np.float64)), ends)])


def means_and_scatters(moments: Array) -> tuple[Array, Array]:
    """Scatters are covariances times the count."""
    sums = moments[..., 0, 1:]
    means = sums / np.maximum(moments[..., 0, :1], 1e-10)
    return means, moments[..., 1:, 1:] - sums[..., :, None] * means[..., None, :]


def smoothed_gaussians(moments: Array, tau: float) -> tuple[Array, Array]:
    """Means, and covariances with `tau` frames of the pooled covariance added."""
    counts, (means, scatters) = moments[:, :1, :1], means_and_scatters(moments)
    pooled = scatters.sum(axis=0) / counts.sum()
    return means, (scatters + tau * pooled) / (counts + tau) + RIDGE * np.eye(len(pooled))


def log_density_forms(means: Array, covariances: Array) -> Array:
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
    origin: Array | float = 0.0  # Taken from the features first: far from 0, float32 would lose their differences.

    @classmethod
    def from_gaussians(cls, means: Array, covariances: Array, origin: Array | float = 0.0) -> "Codebook":
        return cls(coefficients_of(log_density_forms(means, covariances)).astype(np.float32), origin)

    @property
    def dim(self) -> int:
        return dim_of(self.coefficients.shape[1])

    def loglikes(self, feats: Array) -> Array:
        """(codewords, frames)."""
        return self.coefficients @ expand(feats - self.origin).T

    def likelihoods(self, feats: Array) -> Likelihoods:
        values = self.loglikes(whole_vectors(feats))
        return Likelihoods(values, exponentiate(values))


def class_codebook(moments: Array, hierarchy: Hierarchy, tau: float) -> Codebook:
    """A Gaussian for each class, whose covariance has `tau` frames of the one that is usual among its relatives."""
    counts, (means, scatters) = moments[:, :1, :1], means_and_scatters(moments)
    damped = np.minimum(counts.mean() / counts, 1)  # Or silence would set the tone.
    own_scatters, own_counts = hierarchy.totals(damped * scatters), hierarchy.totals(damped * counts)
    usual = np.broadcast_to(own_scatters[0] / own_counts[0], own_scatters.shape).copy()
    for node, children in enumerate(hierarchy.children):
        usual[children] = (own_scatters[node] + _NODE_TAU * usual[node]) / (own_counts[node] + _NODE_TAU)
    covariances = (scatters + tau * usual[hierarchy.num_nodes :]) / (counts + tau)
    return Codebook.from_gaussians(means, covariances + RIDGE * np.eye(means.shape[1]))


def train_codebook(feats: Array, size: int) -> Codebook:
    """At most `size` Gaussians, by giving each frame to its likeliest one, from a start at random frames."""
    size = max(min(size, len(feats) // _FRAMES_A_CODEWORD), 1)
    centre, spread = feats.mean(axis=0), feats.std(axis=0) + 1e-5
    feats = (feats - centre) / spread
    centres = feats[np.random.default_rng(0).choice(len(feats), size, replace=False)]
    labels = (feats @ centres.T - 0.5 * (centres * centres).sum(axis=1)).argmax(axis=1)
    for _ in range(_ROUNDS):
        moments = class_moments(feats, labels, size)
        means, covariances = smoothed_gaussians(moments[moments[:, 0, 0] > 0], tau=feats.shape[1])
        labels = (expand(feats) @ Codebook.from_gaussians(means, covariances).coefficients.T).argmax(axis=1)
    return Codebook.from_gaussians(means * spread, covariances * np.outer(spread, spread), centre)
