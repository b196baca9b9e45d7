"""Mean and variance normalisation, deltas, splicing and affine transforms, as Kaldi defines them."""

from collections.abc import Collection
from functools import cache

import numpy as np

from kaldi_dt.compiled.kernels import kernel
from kaldi_dt.errors import InputError
from kaldi_dt.numeric.arrays import Array

_VARIANCE_FLOOR = 1e-20  # As in Kaldi's apply-cmvn.
_QUIETER_WEIGHT = 0.01  # As in Kaldi's compute-cmvn-stats-two-channel.


def apply_cmvn(feats: Array, stats: Array, norm_vars: bool, skip_dims: tuple[int, ...] = ()) -> Array:
    """Subtract the mean from (frames, dim) `feats`, and with `norm_vars` divide by the standard deviation.

    `stats` are as `cmvn_stats` makes them. The dimensions in `skip_dims` stay as they are.
    """
    dim = feats.shape[1]
    remedy = "Run compute-cmvn-stats on these features"
    rows_needed = 2 if norm_vars else 1
    if stats.shape[1] != dim + 1 or len(stats) < rows_needed:
        raise InputError(f"the CMVN statistics have shape {stats.shape}, the features dimension {dim}", remedy)
    count = stats[0, dim]
    if not count >= 1 or not np.isfinite(stats).all():
        raise InputError("the CMVN statistics are empty or not finite", remedy)
    mean = stats[0, :dim] / count
    scale = np.ones(dim)
    if norm_vars:
        scale = np.maximum(stats[1, :dim] / count - mean**2, _VARIANCE_FLOOR) ** -0.5
    if skip_dims:
        skipped = np.isin(np.arange(dim), skip_dims)
        mean[skipped] = 0
        scale[skipped] = 1
    offset = (-mean * scale).astype(np.float32)
    return feats * scale.astype(np.float32) + offset if norm_vars else feats + offset


@cache
def delta_filters(order: int, window: int) -> Array:
    """Row k weights the frames from -order*window to order*window to give the k-th derivative."""
    offsets = np.arange(-window, window + 1)
    slope = offsets / np.sum(offsets**2)
    rows = [np.ones(1)]
    for _ in range(order):
        rows.append(np.convolve(rows[-1], slope))
    return np.array([np.pad(row, (order - k) * window) for k, row in enumerate(rows)], np.float32)


def add_deltas(feats: Array, order: int = 2, window: int = 2) -> Array:
    """Append derivatives: (frames, dim) becomes (frames, (order + 1) * dim). The end frames repeat at the edges."""
    return _filter_frames(np.ascontiguousarray(feats, np.float32), delta_filters(order, window))


@kernel
def _filter_frames(feats: Array, filters: Array) -> Array:
    """Each of the (filters, taps) `filters` applied along time, side by side. Flat arrays let the loops vectorise."""
    frames, dim = feats.shape
    out = np.empty((frames, len(filters) * dim), np.float32)
    if frames == 0:
        return out
    reach = filters.shape[1] // 2
    padded = np.empty((frames + 2 * reach) * dim, np.float32)
    for t in range(frames + 2 * reach):
        for d in range(dim):
            padded[t * dim + d] = feats[min(max(t - reach, 0), frames - 1), d]
    for k in range(len(filters)):
        total = np.zeros(frames * dim, np.float32)
        for tap in range(filters.shape[1]):
            weight = filters[k, tap]
            if weight == 0:
                continue
            shifted = padded[tap * dim :]
            for i in range(len(total)):
                total[i] += weight * shifted[i]
        for t in range(frames):
            for d in range(dim):
                out[t, k * dim + d] = total[t * dim + d]
    return out


def splice(feats: Array, left: int, right: int) -> Array:
    """Each frame beside its neighbours, as (frames, (left + 1 + right) * dim). The end frames repeat at the edges."""
    frames, dim = feats.shape
    neighbours = np.arange(frames)[:, None] + np.arange(-left, right + 1)
    return feats.take(neighbours, axis=0, mode="clip").reshape(frames, dim * (left + right + 1))


def apply_transform(feats: Array, matrix: Array) -> Array:
    """Multiply (frames, dim) `feats` by a (new dim, dim) matrix. One with dim + 1 columns has an offset in the last."""
    dim = feats.shape[1]
    if matrix.shape[1] not in (dim, dim + 1):
        raise InputError(
            f"the transform takes dimension {matrix.shape[1]}, but the features have {dim}",
            "Use the kind of features that the model was trained on",
        )
    out = feats @ matrix[:, :dim].T
    return out + matrix[:, dim] if matrix.shape[1] > dim else out


def cmvn_stats(feats: Array) -> Array:
    """The (2, dim + 1) statistics of (frames, dim) `feats`, which add up over utterances.

    Row 0 has the sums and then the count; row 1 has the sums of squares and then a zero.
    """
    doubles = feats.astype(np.float64)
    sums = doubles.sum(axis=0)
    squares = np.einsum("td,td->d", doubles, doubles)
    return np.array([[*sums, len(feats)], [*squares, 0]])


def two_channel_cmvn_stats(first: Array, second: Array) -> tuple[Array, Array]:
    """The statistics of the two sides of a call, whose features have one shape. Each frame counts for the louder side.

    Loudness is the first feature. The quieter side hears mostly silence and echo, and gets only a small weight.
    """

    def weighted(feats: Array, is_louder: Array) -> Array:
        return cmvn_stats(feats[is_louder]) + _QUIETER_WEIGHT * cmvn_stats(feats[~is_louder])

    first_is_louder = first[:, 0] > second[:, 0]
    return weighted(first, first_is_louder), weighted(second, ~first_is_louder)


def fake_cmvn_stats(stats: Array, dims: Collection[int]) -> Array:
    """A copy of (2, dim + 1) `stats` with zero mean and unit variance in `dims`, so that CMVN leaves those alone."""
    dim = stats.shape[1] - 1
    faked = np.flatnonzero(np.isin(np.arange(dim), list(dims)))
    stats = stats.copy()
    stats[0, faked] = 0
    stats[1, faked] = stats[0, dim]
    return stats


def stacking(columns: int, order: int, window: int) -> Array:
    """The matrix that makes a frame with its deltas from the frame spliced with `order * window` on each side."""
    return np.kron(delta_filters(order, window), np.eye(columns))
