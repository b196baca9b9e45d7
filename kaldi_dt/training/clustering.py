"""Sets of frames as diagonal moments, their likelihood under one Gaussian, and bottom-up clustering.

The diagonal moments of a set are one row of 1 + 2 * dim numbers: the count, the sums and the sums of squares.
They are the part of the full moments of `kaldi_dt.moments` that a diagonal Gaussian needs.
"""

from collections.abc import Callable

import numpy as np

from kaldi_dt.arrays import Array

_VARIANCE_FLOOR = 0.01
_MIN_COUNT = 1e-10  # Avoids a division by zero for an empty set.


def diagonal_moments(feats: Array) -> Array:
    """The (frames, 1 + 2 * dim) float64 moments of each frame of (frames, dim) `feats`. Those of a set are the sum."""
    doubles = feats.astype(np.float64)
    return np.column_stack([np.ones(len(doubles)), doubles, doubles * doubles])


def mean_and_variance(stats: Array, floor: float = _VARIANCE_FLOOR) -> tuple[Array, Array]:
    """The (..., dim) means and floored variances of (..., 1 + 2 * dim) moments."""
    dim = stats.shape[-1] // 2
    count = np.maximum(stats[..., :1], _MIN_COUNT)
    mean = stats[..., 1 : 1 + dim] / count
    variance = stats[..., 1 + dim :] / count - mean * mean
    return mean, np.maximum(variance, floor)


def loglike(stats: Array) -> Array:
    """Each set's log-likelihood under its own Gaussian, up to a term that depends only on the count."""
    _, variance = mean_and_variance(stats)
    return -0.5 * stats[..., 0] * np.log(variance).sum(axis=-1)


def sum_by(labels: Array, rows: Array) -> tuple[Array, Array]:
    """The distinct values of (count,) `labels` in order, and for each the sum of its (count, width) `rows`."""
    order = np.argsort(labels, kind="stable")
    sorted_labels = labels[order]
    starts = np.flatnonzero(np.append(True, sorted_labels[1:] != sorted_labels[:-1]))
    return sorted_labels[starts], np.add.reduceat(rows[order], starts)


def agglomerate(
    stats: Array, max_loss: float = np.inf, objective_of: Callable[[Array], Array] = loglike
) -> list[tuple[int, int]]:
    """Cluster the rows of `stats` bottom-up, and return each merge as (kept row, absorbed row).

    `objective_of` gives the objective of each row of statistics, and a merge adds two rows. The pair whose merge
    loses the least is merged next, for as long as that loss is below `max_loss`.
    """
    stats = stats.copy()
    objective = objective_of(stats)
    alive = np.ones(len(stats), bool)
    losses = np.full((len(stats), len(stats)), np.inf)
    for row in range(1, len(stats)):
        loss = objective[row] + objective[:row] - objective_of(stats[row] + stats[:row])
        losses[row, :row] = loss
        losses[:row, row] = loss
    least_loss = losses.min(axis=1)  # Keeping this for each row saves a search of the whole matrix at each merge.

    merges = []
    while least_loss.min() < max_loss:
        row = int(least_loss.argmin())
        kept, absorbed = sorted((row, int(losses[row].argmin())))
        merges.append((kept, absorbed))
        stats[kept] += stats[absorbed]
        objective[kept] = objective_of(stats[kept])
        alive[absorbed] = False

        # A row whose best partner was one of the two must look for another.
        outdated = alive & (np.minimum(losses[kept], losses[absorbed]) == least_loss)
        loss = objective[kept] + objective[alive] - objective_of(stats[kept] + stats[alive])
        losses[kept, alive] = loss
        losses[alive, kept] = loss
        losses[kept, kept] = np.inf
        losses[absorbed] = np.inf
        losses[:, absorbed] = np.inf
        least_loss[absorbed] = np.inf
        least_loss = np.minimum(least_loss, losses[kept])
        least_loss[outdated] = losses[outdated].min(axis=1)
    return merges
