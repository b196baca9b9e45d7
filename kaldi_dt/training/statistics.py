"""From weights on (frame, pdf) pairs to sums for each Gaussian."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import GROUP, FrameScores, assign_rows, score_gaussians
from kaldi_dt.compiled.kernels import inner, int64, kernel, uint64
from kaldi_dt.compiled.simd import (
    LANES,
    add,
    add_to_doubles,
    divide,
    lane_sum,
    load,
    load_splat,
    log,
    multiply,
    multiply_add,
    splat,
    store,
    subtract,
)
from kaldi_dt.numeric.arrays import Array

NEGLIGIBLE = 1e-7  # Smaller weights are left out.


class Posteriors(NamedTuple):
    """Weights on (frame, pdf) pairs, as three arrays of one length. A pair may come more than once.

    Positive weights are the numerator, and negative ones the denominator.
    """

    frames: Array
    pdfs: Array
    weights: Array


@dataclass(eq=False)
class Statistics:
    """For each Gaussian: its numerator and denominator counts, and their difference's sums of x and x squared."""

    dim: int
    counts: Array  # [gaussian, 2]
    sums: Array  # [gaussian, 2 * dim rounded up to whole SIMD vectors]
    loglike: float = 0.0  # Of the numerator.

    @classmethod
    def zeros(cls, gmms: DiagGmms) -> "Statistics":
        """Empty statistics for the Gaussians of `gmms`."""
        size = len(gmms.weights)
        num_vectors = (2 * gmms.dim + LANES - 1) // LANES
        return cls(gmms.dim, np.zeros((size, 2)), np.zeros((size, num_vectors * LANES)))

    @property
    def numerator(self) -> Array:
        return self.counts[:, 0]

    @property
    def denominator(self) -> Array:
        return self.counts[:, 1]

    @property
    def sum_x(self) -> Array:
        return self.sums[:, : self.dim]

    @property
    def sum_x2(self) -> Array:
        return self.sums[:, self.dim : 2 * self.dim]

    def add(self, other: "Statistics") -> None:
        """Add `other` to these statistics in place."""
        self.counts += other.counts
        self.sums += other.sums
        self.loglike += other.loglike

    def accumulate(self, gmms: DiagGmms, scores: FrameScores, posteriors: Posteriors) -> None:
        """Add one utterance, sharing each weight among its pdf's Gaussians. `scores` must come from `gmms`."""
        frames, pdfs, weights = posteriors
        self.loglike += _accumulate(
            scores, gmms.offsets, frames, pdfs, weights.astype(np.float32, copy=False), self.counts, self.sums
        )


@kernel
def _accumulate(
    scores: FrameScores,
    offsets: Array,
    frames: Array,
    pdfs: Array,
    weights: Array,
    counts: Array,
    sums: Array,
) -> float:
    """Add to `counts` and `sums` in place, and return the numerator's log-likelihood."""
    rows, row_block, row_pdf = assign_rows(scores.num_frames, scores.num_pdfs, frames, pdfs)
    # A row is one pdf on one block of frames. Its two sides are the numerator's weights and the denominator's.
    sides = np.zeros((len(row_pdf), 2, LANES), np.float32)
    used_lanes = np.zeros(len(row_pdf), np.int32)
    for i in range(len(frames)):
        if abs(weights[i]) > NEGLIGIBLE:
            sides[rows[i], int(weights[i] < 0), frames[i] % LANES] += abs(weights[i])
            used_lanes[rows[i]] |= 1 << frames[i] % LANES
    moments = np.zeros((len(scores.blocks) * LANES, sums.shape[1]), np.float32)
    dim = uint64(scores.feats.shape[1])
    loglike = 0.0
    for t in range(uint64(scores.num_frames)):
        for d in range(dim):
            moments[t, d] = scores.feats[t, d]
            moments[t, dim + d] = scores.feats[t, d] * scores.feats[t, d]
    peak = np.empty(LANES, np.float32)
    for row in range(len(row_pdf)):
        if used_lanes[row] == 0:
            continue
        block = int64(row_block[row])
        pdf = int64(row_pdf[row])
        first = offsets[pdf]
        size = offsets[pdf + 1] - offsets[pdf]
        total = splat(0.0)
        score_gaussians(scores, block, pdf, peak, 0)
        for gaussian in range(size):
            total = add(total, load(scores.scratch, gaussian * LANES))
        loglike += lane_sum(multiply(add(load(peak, 0), log(total)), load(sides, 2 * row * LANES)))
        positive = divide(load(sides, 2 * row * LANES), total)
        negative = divide(load(sides, (2 * row + 1) * LANES), total)
        for gaussian in range(size):
            share = load(scores.scratch, gaussian * LANES)
            counts[first + gaussian, 0] += lane_sum(multiply(share, positive))
            counts[first + gaussian, 1] += lane_sum(multiply(share, negative))
            store(scores.scratch, gaussian * LANES, multiply(share, subtract(positive, negative)))
        # Only the lanes from the first to the last that has any weight are summed.
        low, high = 0, LANES
        while not used_lanes[row] >> low & 1:
            low += 1
        while not used_lanes[row] >> (high - 1) & 1:
            high -= 1
        for gaussian in range(0, size, GROUP):
            add_group(scores.scratch, gaussian, size - gaussian, moments, block, low, high, sums, first + gaussian)
    return loglike


@inner
def add_group(
    weights: Array, at: int, size: int, moments: Array, block: int, low: int, high: int, sums: Array, row: int
) -> None:
    """Add one block's weighted moments for up to four Gaussians, from `row` of `sums` on.

    The frames are summed in float32 registers, and only then added to the float64 totals.
    """
    width = sums.shape[1]
    for column in range(0, width, LANES):
        a0 = a1 = a2 = a3 = splat(0.0)
        for lane in range(low, high):
            x = load(moments, (block * LANES + lane) * width + column)
            w = at * LANES + lane
            a0 = multiply_add(load_splat(weights, w), x, a0)
            a1 = multiply_add(load_splat(weights, w + LANES), x, a1)
            a2 = multiply_add(load_splat(weights, w + 2 * LANES), x, a2)
            a3 = multiply_add(load_splat(weights, w + 3 * LANES), x, a3)
        add_to_doubles(sums, row * width + column, a0)
        if size > 1:
            add_to_doubles(sums, (row + 1) * width + column, a1)
        if size > 2:
            add_to_doubles(sums, (row + 2) * width + column, a2)
        if size > 3:
            add_to_doubles(sums, (row + 3) * width + column, a3)
