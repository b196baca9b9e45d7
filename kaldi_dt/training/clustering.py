"""Sets of frames as diagonal moments, their likelihood under one Gaussian, and bottom-up clustering.

The diagonal moments of a set are one row of 1 + 2 * dim numbers: the count, the sums and the sums of squares.
They are the part of the full moments of `kaldi_dt.numeric.moments` that a diagonal Gaussian needs.
"""

from collections.abc import Callable

import numpy as np

from kaldi_dt.compiled.kernels import inner, kernel, uint64
from kaldi_dt.numeric.arrays import Array

_VARIANCE_FLOOR = 0.01
_MIN_COUNT = 1e-10  # Avoids a division by zero for an empty set.
_LARGEST_PRODUCT = 1e100


def diagonal_moments(feats: Array) -> Array:
    """The (frames, 1 + 2 * dim) float64 moments of each frame of (frames, dim) `feats`. Those of a set are the sum."""
    doubles = feats.astype(np.float64)
    return np.column_stack([np.ones(len(doubles)), doubles, doubles * doubles])


@kernel
def diagonal_moments_by(groups: Array, feats: Array, num_groups: int) -> Array:
    """(num_groups, 1 + 2 * dim): the moments of the sets that `groups` [frame] puts (frames, dim) `feats` into."""
    dim = uint64(feats.shape[1])
    moments = np.zeros((num_groups, 1 + 2 * feats.shape[1]))
    for frame in range(uint64(len(feats))):
        row = moments[groups[frame]]
        row[0] += 1
        for d in range(dim):
            value = np.float64(feats[frame, d])
            row[uint64(1) + d] += value
            row[uint64(1) + dim + d] += value * value
    return moments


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


@inner
def loglike_of_row(stats: Array, row: int) -> float:
    """`loglike(stats[row])` inside a kernel."""
    dim = stats.shape[1] // 2
    share = 1 / max(stats[row, 0], _MIN_COUNT)
    log_determinant = 0.0
    product = 1.0
    for d in range(dim):
        mean = stats[row, 1 + d] * share
        product *= max(stats[row, 1 + dim + d] * share - mean * mean, _VARIANCE_FLOOR)
        if not 1 / _LARGEST_PRODUCT < product < _LARGEST_PRODUCT:  # A log of each factor would be most of the time.
            log_determinant += np.log(product)
            product = 1.0
    return -0.5 * stats[row, 0] * (log_determinant + np.log(product))


def sum_by(labels: Array, rows: Array) -> tuple[Array, Array]:
    """The distinct values of (count,) `labels` in order, and for each the sum of its (count, width) `rows`."""
    values, groups = np.unique(labels, return_inverse=True)
    return values, _sum_in_groups(groups, np.ascontiguousarray(rows, np.float64), len(values))


@kernel
def _sum_in_groups(groups: Array, rows: Array, num_groups: int) -> Array:
    """(num_groups, width): the sums of (count, width) `rows`, each of which belongs to its entry of `groups`."""
    sums = np.zeros((num_groups, rows.shape[1]))
    for i in range(len(groups)):
        add_row(sums, groups[i], rows, i)
    return sums


@inner
def add_row(sums: Array, target: int, rows: Array, source: int) -> None:
    """`sums[target] += rows[source]`, without a temporary array."""
    for column in range(uint64(rows.shape[1])):
        sums[uint64(target), column] += rows[uint64(source), column]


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
