"""The Scorer seam, and the form in which kernels read likelihoods.

A block is LANES consecutive frames. Mixtures are evaluated on demand, one pdf on one block at a
time with a frame in each lane: whoever needs a pdf on one frame nearly always needs it on the next.
"""

from typing import NamedTuple, Protocol

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.kernels import inner, int64, kernel, subkernel, uint64
from kaldi_dt.simd import (
    LANES,
    add,
    exp,
    load,
    load_splat,
    log,
    maximum,
    multiply,
    multiply_add,
    splat,
    store,
    subtract,
)

GROUP = 4  # Gaussians evaluated together: enough independent sums to fill the processor's pipelines.


class FrameScores(NamedTuple):
    """One utterance's log-likelihoods: either `dense`, or the means to compute them."""

    num_frames: int
    num_pdfs: int
    dense: Array  # [frame, pdf]
    feats: Array  # [frame, dimension]
    blocks: Array  # [block, x then x squared, lane]
    groups: Array  # [group, constant then the coefficients of x and x squared, Gaussian]
    first_group: Array  # [pdf]
    scratch: Array  # [Gaussian of the last pdf scored, lane]. It ties this object to one thread.
    node_share: float = 0.0  # Of a tree of classifiers: the share of its nodes evaluated on the mean frame.
    # [frame], at a variable frame rate: its duration over the mean one, by which its log-likelihoods are multiplied.
    shares: Array = np.empty(0, np.float32)


class Scorer(Protocol):
    """Features in, a log-likelihood for each (frame, pdf) out."""

    @property
    def num_pdfs(self) -> int: ...

    @property
    def dim(self) -> int: ...

    def score(self, feats: Array) -> FrameScores: ...


def dense_scores(loglikes: Array, node_share: float = 0.0) -> FrameScores:
    """Wrap a (frames, pdfs) matrix. This is all that a Scorer without mixtures needs."""
    nothing = np.empty((0, 0, 0), np.float32)
    matrix = np.ascontiguousarray(loglikes, np.float32)
    no_mixtures = (matrix[:0], nothing, nothing, np.empty(0, np.int64), matrix[:0])
    return FrameScores(len(matrix), matrix.shape[1], matrix, *no_mixtures, float(node_share))


def loglike_matrix(scores: FrameScores) -> Array:
    """Every log-likelihood, as (frames, pdfs)."""
    return scores.dense if len(scores.dense) and not len(scores.shares) else _score_all(scores)


@kernel
def frame_blocks(feats: Array) -> Array:
    frames, dim = feats.shape
    blocks = np.empty((num_blocks(frames), 2 * dim, LANES), np.float32)
    for block in range(len(blocks)):
        for lane in range(uint64(LANES)):
            t = uint64(min(block * LANES + int64(lane), frames - 1))
            for d in range(uint64(dim)):
                blocks[block, d, lane] = feats[t, d]
        for at in range(block * 2 * dim * LANES, (block * 2 + 1) * dim * LANES, LANES):
            store(blocks, at + dim * LANES, multiply(load(blocks, at), load(blocks, at)))
    return blocks


@inner
def num_blocks(frames: int) -> int:
    return (frames + LANES - 1) // LANES


@inner
def score_gaussians(scores: FrameScores, block: int, pdf: int, peak: Array, at: int) -> int:
    """Leave each Gaussian's likelihood over the best one's in `scratch`, and the best log at `peak[at:]`.

    Returns the number of Gaussians, with the padding.
    """
    blocks, groups, scratch = scores.blocks, scores.groups, scores.scratch
    terms = blocks.shape[1]
    first, count = scores.first_group[pdf], scores.first_group[pdf + 1] - scores.first_group[pdf]
    best = splat(-np.inf)
    for group in range(count):
        w = (first + group) * (terms + 1) * GROUP
        a0, a1 = load_splat(groups, w), load_splat(groups, w + 1)
        a2, a3 = load_splat(groups, w + 2), load_splat(groups, w + 3)
        b0 = b1 = b2 = b3 = splat(0.0)
        x_at = block * terms * LANES
        for _ in range(terms // 2):
            x, y = load(blocks, x_at), load(blocks, x_at + LANES)
            a0 = multiply_add(load_splat(groups, w + 4), x, a0)
            a1 = multiply_add(load_splat(groups, w + 5), x, a1)
            a2 = multiply_add(load_splat(groups, w + 6), x, a2)
            a3 = multiply_add(load_splat(groups, w + 7), x, a3)
            b0 = multiply_add(load_splat(groups, w + 8), y, b0)
            b1 = multiply_add(load_splat(groups, w + 9), y, b1)
            b2 = multiply_add(load_splat(groups, w + 10), y, b2)
            b3 = multiply_add(load_splat(groups, w + 11), y, b3)
            w, x_at = w + 2 * GROUP, x_at + 2 * LANES
        a0, a1, a2, a3 = add(a0, b0), add(a1, b1), add(a2, b2), add(a3, b3)
        best = maximum(best, maximum(maximum(a0, a1), maximum(a2, a3)))
        row = group * GROUP * LANES
        store(scratch, row, a0)
        store(scratch, row + LANES, a1)
        store(scratch, row + 2 * LANES, a2)
        store(scratch, row + 3 * LANES, a3)
    for row in range(0, count * GROUP * LANES, LANES):
        store(scratch, row, exp(subtract(load(scratch, row), best)))
    store(peak, at, best)
    return count * GROUP


@inner
def score_block(scores: FrameScores, block: int, pdf: int, out: Array, row: int) -> None:
    """Write the log-likelihoods of one pdf on one block to `out[row]`."""
    if len(scores.dense):
        for lane in range(LANES):
            out[row, lane] = scores.dense[min(block * LANES + lane, scores.num_frames - 1), pdf]
    else:
        total = splat(0.0)
        for gaussian in range(score_gaussians(scores, block, pdf, out, row * LANES)):
            total = add(total, load(scores.scratch, gaussian * LANES))
        store(out, row * LANES, add(load(out, row * LANES), log(total)))
    for lane in range(min(LANES, len(scores.shares) - block * LANES)):
        out[row, lane] *= scores.shares[block * LANES + lane]


@kernel
def _score_all(scores: FrameScores) -> Array:
    out = np.empty((scores.num_frames, scores.num_pdfs), np.float32)
    values = np.empty((scores.num_pdfs, LANES), np.float32)
    for block in range(num_blocks(scores.num_frames)):
        for pdf in range(scores.num_pdfs):
            score_block(scores, block, pdf, values, pdf)
        for lane in range(min(LANES, scores.num_frames - block * LANES)):
            for pdf in range(scores.num_pdfs):
                out[block * LANES + lane, pdf] = values[pdf, lane]
    return out


@subkernel
def assign_rows(num_frames: int, num_pdfs: int, frames: Array, pdfs: Array) -> tuple[Array, Array, Array]:
    """Number the distinct (block, pdf) pairs: each entry's row, and each row's block and pdf."""
    row_of = np.zeros((num_blocks(num_frames), num_pdfs), np.int32)
    rows = np.empty(len(frames), np.int32)
    row_block, row_pdf = np.empty(len(frames), np.int32), np.empty(len(frames), np.int32)
    count = 0
    for i in range(len(frames)):
        block = frames[i] // LANES
        if row_of[block, pdfs[i]] == 0:
            row_block[count], row_pdf[count] = block, pdfs[i]
            count += 1
            row_of[block, pdfs[i]] = count
        rows[i] = row_of[block, pdfs[i]] - 1
    return rows, row_block[:count], row_pdf[:count]


@kernel
def score_pairs(scores: FrameScores, frames: Array, pdfs: Array) -> Array:
    """The log-likelihood of each (frames[i], pdfs[i]); each distinct pair is scored once."""
    rows, row_block, row_pdf = assign_rows(scores.num_frames, scores.num_pdfs, frames, pdfs)
    values = np.empty((len(row_pdf), LANES), np.float32)
    for row in range(len(row_pdf)):
        score_block(scores, row_block[row], row_pdf[row], values, row)
    out = np.empty(len(frames), np.float32)
    for i in range(len(frames)):
        out[i] = values[rows[i], frames[i] % LANES]
    return out
