"""Smoothing a discriminative update by the updates of similar Gaussians.

Most Gaussians of a large model take part in few errors, so their own steps are mostly noise. Those of one phone's
state that lie near each other tend to need the same step.
"""

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.phones import PhoneSet
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.arrays import Array, row_of_each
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


def shared_sums(gmms: DiagGmms, stats: Statistics, groups: Array) -> Array:
    """[gaussian, 2 * dim]: what one frame adds to the sums of x and x squared, if it asks for the shared step.

    That step is the mean of two: the step of the Gaussian's pdf, and of its neighbours within `groups` [pdf].
    """
    means, deviations = gmms.means.astype(np.float64), np.sqrt(gmms.variances, dtype=np.float64)
    net = (stats.numerator - stats.denominator)[:, None]
    for_mean = (stats.sum_x - net * means) / deviations
    for_variance = (stats.sum_x2 - 2 * means * stats.sum_x + net * means**2) / deviations**2 - net
    # The last column is the count, so one sum pools both.
    pulls = np.column_stack([for_mean, for_variance, stats.counts.sum(axis=1)])

    pdf = row_of_each(gmms.offsets)
    pools = np.add.reduceat(pulls, gmms.offsets[:-1])[pdf], _pooled_with_neighbours(gmms, pulls, groups[pdf])
    step = np.mean([pool[:, :-1] / (pool[:, -1:] + _IDLE_FRAMES) for pool in pools], axis=0)
    sum_x = step[:, : gmms.dim] * deviations
    return np.hstack([sum_x, step[:, gmms.dim :] * deviations**2 + 2 * means * sum_x])


def with_sums(stats: Statistics, sums: Array) -> Statistics:
    """A copy of `stats` with `sums` [gaussian, 2 * dim] added."""
    total = stats.sums.copy()
    total[:, : sums.shape[1]] += sums
    return Statistics(stats.dim, stats.counts, total)


def _pooled_with_neighbours(gmms: DiagGmms, pulls: Array, groups: Array) -> Array:
    """Each Gaussian's sum of `pulls` over its group, weighted by a bell curve of the distance between the means."""
    points = gmms.means / np.sqrt(gmms.variances.mean(axis=0, dtype=np.float64))
    pooled = np.empty_like(pulls)
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        own, own_pulls = points[members], pulls[members]
        norms = (own**2).sum(axis=1)
        for start in range(0, len(members), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            distances = norms[rows, None] + norms - 2 * own[rows] @ own.T
            pooled[members[rows]] = np.exp(-distances / (_WIDTH_PER_DIM * gmms.dim)) @ own_pulls
    return pooled
