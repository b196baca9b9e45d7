"""Smoothing a discriminative update by the updates of similar Gaussians.

Most Gaussians of a large model take part in few errors, so their own steps are mostly noise. Those of one phone's
state that lie near each other tend to need the same step.
"""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.phones import PhoneSet
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.numeric.arrays import Array, row_of_each
from kaldi_dt.training.statistics import Statistics

_IDLE_FRAMES = 100.0  # Each pool has so many frames that ask for no step, so that a small pool says little.
_WIDTH_PER_DIM = 0.3  # The squared distance, in standard deviations, at which a neighbour counts 1 / e.
_ROWS_AT_ONCE = 512


def state_groups(transitions: TransitionModel, phones: PhoneSet) -> Array:
    """[pdf]: a number that is the same for the pdfs of one base phone's HMM state."""
    phone, state, forward_pdf, self_loop_pdf = transitions.tuples.T
    groups = np.zeros(transitions.num_pdfs, np.int64)
    for pdfs in (self_loop_pdf, forward_pdf):
        groups[pdfs] = phones.bases[phone] * (state.max() + 1) + state
    return groups


class VariancePooling(NamedTuple):
    """Each Gaussian's variances get `tau` frames of the mean variances within its group of `groups` [pdf].

    Variances from a few dozen frames of a few speakers are too narrow for a new speaker.
    """

    tau: float
    groups: Array

    def __call__(self, gmms: DiagGmms, pdf_counts: Array) -> DiagGmms:
        """`pdf_counts` [pdf] are the frames that `gmms` were estimated from."""
        pdf = row_of_each(gmms.offsets)
        counts = (gmms.weights * np.maximum(pdf_counts, 1)[pdf])[:, None]
        group = np.unique(self.groups, return_inverse=True)[1][pdf]
        weighted = counts * gmms.variances
        pooled = np.zeros((group.max() + 1, gmms.dim))
        np.add.at(pooled, group, weighted)
        pooled /= np.bincount(group, counts[:, 0])[:, None]
        return gmms.with_parameters(variances=(weighted + self.tau * pooled[group]) / (counts + self.tau))


def shared_sums(gmms: DiagGmms, stats: Statistics, groups: Array) -> Array:
    """[gaussian, 2 * dim]: what one frame adds to the sums of x and x squared, if it asks for the shared step.

    That step is the mean of two: the step of the Gaussian's pdf, and of its neighbours within `groups` [pdf].
    """
    step = _shared_step(gmms, _pulls(gmms, stats), groups)
    deviations = np.sqrt(gmms.variances)
    sum_x = step[:, : gmms.dim] * deviations
    return np.hstack([sum_x, step[:, gmms.dim :] * deviations**2 + 2 * gmms.means * sum_x])


def with_sums(stats: Statistics, sums: Array) -> Statistics:
    """A copy of `stats` with `sums` [gaussian, 2 * dim] added."""
    total = stats.sums.copy()
    total[:, : sums.shape[1]] += sums
    return Statistics(stats.dim, stats.counts, total)


def _pulls(gmms: DiagGmms, stats: Statistics) -> Array:
    """[gaussian, 2 * dim + 1]: how the statistics pull each mean and variance, in standard deviations.

    The last column is the count, so one sum pools both.
    """
    means, deviations = gmms.means, np.sqrt(gmms.variances)
    net = (stats.numerator - stats.denominator)[:, None]
    for_mean = (stats.sum_x - net * means) / deviations
    for_variance = (stats.sum_x2 - 2 * means * stats.sum_x + net * means**2) / deviations**2 - net
    return np.column_stack([for_mean, for_variance, stats.counts.sum(axis=1)])


def _shared_step(gmms: DiagGmms, pulls: Array, groups: Array) -> Array:
    """[gaussian, 2 * dim]: the mean of the two steps, summed in place since each is twice the size of the model."""

    def per_frame(pools: Array) -> Array:
        return pools[:, :-1] / (pools[:, -1:] + _IDLE_FRAMES)

    pdf = row_of_each(gmms.offsets)
    step = per_frame(_pooled_with_neighbours(gmms, pulls, groups[pdf]))
    step += per_frame(np.add.reduceat(pulls, gmms.offsets[:-1]))[pdf]
    step /= 2
    return step


def _pooled_with_neighbours(gmms: DiagGmms, pulls: Array, groups: Array) -> Array:
    """Each Gaussian's sum of `pulls` over its group, weighted by a bell curve of the distance between the means."""
    points = (gmms.means / np.sqrt(gmms.variances.mean(axis=0) * _WIDTH_PER_DIM * gmms.dim)).astype(np.float32)
    pooled = np.empty_like(pulls)
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        own, own_pulls = points[members] - points[members].mean(axis=0), pulls[members].astype(np.float32)
        norms = (own**2).sum(axis=1)
        for start in range(0, len(members), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            distances = norms[rows, None] + norms - 2 * own[rows] @ own.T
            pooled[members[rows]] = np.exp(-distances) @ own_pulls
    return pooled
