"""Sets of frames as rows of (count, sums, sums of squares), judged by the likelihood of one diagonal Gaussian."""

from collections.abc import Callable

import numpy as np

from kaldi_dt.arrays import Array

_VARIANCE_FLOOR = 0.01


def moments(feats: Array) -> Array:
    wide = feats.astype(np.float64)
    return np.column_stack([np.ones(len(wide)), wide, wide * wide])


def mean_and_variance(stats: Array, floor: float = _VARIANCE_FLOOR) -> tuple[Array, Array]:
    dim, count = stats.shape[-1] // 2, np.maximum(stats[..., :1], 1e-10)
    mean = stats[..., 1 : 1 + dim] / count
    return mean, np.maximum(stats[..., 1 + dim :] / count - mean * mean, floor)


def loglike(stats: Array) -> Array:
    """Up to a term that depends only on the count."""
    return -0.5 * stats[..., 0] * np.log(mean_and_variance(stats)[1]).sum(axis=-1)


def sum_by(labels: Array, rows: Array) -> tuple[Array, Array]:
    """The distinct labels, and the sum of each one's rows."""
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.append(True, labels[order][1:] != labels[order][:-1]))
    return labels[order][starts], np.add.reduceat(rows[order], starts)


def agglomerate(
    stats: Array, most_loss: float = np.inf, worth: Callable[[Array], Array] = loglike
) -> list[tuple[int, int]]:
    """Merge the pair that loses least `worth`, while that is under `most_loss`. Returns each (kept, absorbed) row."""
    stats, own, merges = stats.copy(), worth(stats), []
    losses, alive = np.full((len(stats), len(stats)), np.inf), np.ones(len(stats), bool)
    for row in range(1, len(stats)):
        losses[row, :row] = losses[:row, row] = own[row] + own[:row] - worth(stats[row] + stats[:row])
    least = losses.min(axis=1)
    while least.min() < most_loss:
        row = int(least.argmin())
        kept, absorbed = sorted((row, int(losses[row].argmin())))
        merges.append((kept, absorbed))
        stats[kept] += stats[absorbed]
        own[kept], alive[absorbed] = worth(stats[kept]), False
        outdated = alive & (np.minimum(losses[kept], losses[absorbed]) == least)
        losses[kept, alive] = losses[alive, kept] = own[kept] + own[alive] - worth(stats[kept] + stats[alive])
        losses[absorbed] = losses[:, absorbed] = losses[kept, kept] = least[absorbed] = np.inf
        least = np.minimum(least, losses[kept])
        least[outdated] = losses[outdated].min(axis=1)
    return merges
