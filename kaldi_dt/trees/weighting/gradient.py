"""How a weighted sum of log-likelihoods changes with the features."""

import numpy as np

from kaldi_dt.acoustic.scorer import GROUP, FrameScores, assign_rows, score_gaussians
from kaldi_dt.compiled.kernels import int64, kernel
from kaldi_dt.compiled.simd import LANES, add, divide, load, load_splat, multiply, multiply_add, splat, store
from kaldi_dt.numeric.arrays import Array


def feature_gradient(scores: FrameScores, frames: Array, pdfs: Array, weights: Array) -> Array:
    """The (frames, dim) derivative of the sum of weights[i] * log b(pdfs[i]; y(frames[i])).

    This is eq. (17), corrected: d log b / dy is the sum over Gaussians of posterior * (mean - y) / variance.
    `scores` must be those of diagonal mixtures, and the indices within them.
    """
    dim = scores.feats.shape[1]
    blocks = _gradient_blocks(scores, frames.astype(np.int32), pdfs.astype(np.int32), weights.astype(np.float32))
    return blocks.transpose(0, 2, 1).reshape(-1, dim)[: scores.num_frames]


@kernel
def _gradient_blocks(scores: FrameScores, frames: Array, pdfs: Array, weights: Array) -> Array:
    """The gradient as (blocks, dim, LANES)."""
    rows, row_block, row_pdf = assign_rows(scores.num_frames, scores.num_pdfs, frames, pdfs)
    row_weights = np.zeros((len(row_pdf), LANES), np.float32)
    for i in range(len(frames)):
        row_weights[rows[i], frames[i] % LANES] += weights[i]
    dim = scores.feats.shape[1]
    groups = scores.groups
    scratch = scores.scratch
    out = np.zeros((len(scores.blocks), dim, LANES), np.float32)
    peak = np.empty(LANES, np.float32)
    for row in range(len(row_pdf)):
        block = int64(row_block[row])
        pdf = int64(row_pdf[row])
        size = score_gaussians(scores, block, pdf, peak, 0)
        total = splat(0.0)
        for gaussian in range(size):
            total = add(total, load(scratch, gaussian * LANES))
        normalised_weight = divide(load(row_weights, row * LANES), total)
        for d in range(dim):
            linear = square = splat(0.0)
            for group in range(size // GROUP):
                at = ((scores.first_group[pdf] + group) * (2 * dim + 1) + 1 + d) * GROUP
                for member in range(GROUP):
                    likelihood = load(scratch, (group * GROUP + member) * LANES)
                    linear = multiply_add(load_splat(groups, at + member), likelihood, linear)
                    square = multiply_add(load_splat(groups, at + dim * GROUP + member), likelihood, square)
            twice_x = multiply(splat(2.0), load(scores.blocks, (block * 2 * dim + d) * LANES))
            at = (block * dim + d) * LANES
            store(out, at, multiply_add(normalised_weight, multiply_add(square, twice_x, linear), load(out, at)))
    return out
