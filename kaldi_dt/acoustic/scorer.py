"""The Scorer seam, and the form in which kernels read likelihoods.

A block is LANES consecutive frames. Mixtures are evaluated on demand, one pdf on one block at a
time with a frame in each lane: whoever needs a pdf on one frame nearly always needs it on the next.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from kaldi_dt.compiled.kernels import inner, int64, kernel, subkernel, uint64
from kaldi_dt.compiled.simd import (
    LANES,
    WIDE_REGISTERS,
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
from kaldi_dt.numeric.arrays import Array

GROUP = 4  # Gaussians evaluated together: enough independent sums to fill the processor's pipelines.


class FrameScores(NamedTuple):
    """One utterance's log-likelihoods, as a matrix or as what a kernel needs to compute them on demand.

    A GMM leaves `dense` empty; any other model fills `dense` alone. `loglike_matrix` gives the matrix of either.
    """

    num_frames: int
    num_pdfs: int
    dense: Array  # [frame, pdf]
    feats: Array  # [frame, dimension]
    blocks: Array  # [block, x then x squared, lane]
    groups: Array  # [group, constant then the coefficients of x and x squared, Gaussian]
    first_group: Array  # [pdf + 1]: where each pdf's groups start.
    scratch: Array  # [Gaussian of the last pdf scored, lane]. It ties this object to one thread.
    frame_weights: Array = np.empty(0, np.float32)  # [frame], or empty if every frame has weight 1.

    def with_frame_weights(self, weights: Array) -> "FrameScores":
        """Make each frame count as `weights[frame]` frames: its log-likelihoods are multiplied by that.

        Parameters
        ----------
        weights : array of shape (frames,)
            A positive weight for each frame. An empty array gives every frame weight 1.

        Returns
        -------
        FrameScores
            The same scores, with these weights in place of any earlier ones.
        """
        if len(weights) not in (0, self.num_frames):
            raise ValueError(f"There are {len(weights)} weights for {self.num_frames} frames.")
        return self._replace(frame_weights=np.ascontiguousarray(weights, np.float32))


class Scorer(Protocol):
    """An acoustic model as the aligner, the decoder and the lattice rescorer see it."""

    @property
    def num_pdfs(self) -> int:
        """The number of pdfs that each frame is scored by."""

    @property
    def dim(self) -> int:
        """The dimension of the features."""

    def score(self, feats: Array) -> FrameScores:
        """The log-likelihood of each frame of `feats` (frames, dim) under each pdf."""


def dense_scores(loglikes: Array) -> FrameScores:
    """Wrap a (frames, pdfs) matrix. This is all that a Scorer without mixtures needs."""
    matrix = np.ascontiguousarray(loglikes, np.float32)
    # The unused fields keep their types, so that one compiled kernel serves every model.
    empty_2d = matrix[:0]
    empty_3d = np.empty((0, 0, 0), np.float32)
    return FrameScores(
        num_frames=len(matrix),
        num_pdfs=matrix.shape[1],
        dense=matrix,
        feats=empty_2d,
        blocks=empty_3d,
        groups=empty_3d,
        first_group=np.empty(0, np.int64),
        scratch=empty_2d,
    )


def loglike_matrix(scores: FrameScores) -> Array:
    """Compute every log-likelihood of an utterance.

    Parameters
    ----------
    scores : FrameScores
        What a model's `score` returned.

    Returns
    -------
    float32 array of shape (frames, pdfs)
        The log-likelihoods, multiplied by the frames' weights if there are any.
    """
    if len(scores.dense) and not len(scores.frame_weights):
        return scores.dense
    return _score_all(scores)


@kernel
def frame_blocks(feats: Array) -> Array:
    """Lay out (frames, dim) features and their squares as (blocks, 2 dim, LANES). The last frame fills spare lanes."""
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
    """The number of blocks that hold so many frames."""
    return (frames + LANES - 1) // LANES


@inner
def _add_term(sums: tuple[Any, ...], groups: Array, at: int, x: Any) -> tuple[Any, Any, Any, Any]:
    """The running sums of a group's Gaussians, plus the vector `x` times their coefficients, which start at `at`."""
    return (
        multiply_add(load_splat(groups, at), x, sums[0]),
        multiply_add(load_splat(groups, at + 1), x, sums[1]),
        multiply_add(load_splat(groups, at + 2), x, sums[2]),
        multiply_add(load_splat(groups, at + 3), x, sums[3]),
    )


@inner
def score_gaussians(scores: FrameScores, block: int, pdf: int, peak: Array, at: int) -> int:
    """Score the Gaussians of one pdf on one block, and return their number, padded to whole groups.

    Each frame's best log-likelihood is written to `peak`, from the flat index `at`. Each Gaussian's likelihood,
    divided by the best one's, is left in its row of `scores.scratch`.
    """
    blocks = scores.blocks
    groups = scores.groups
    scratch = scores.scratch
    terms = blocks.shape[1]
    first = scores.first_group[pdf]
    count = scores.first_group[pdf + 1] - first
    best = splat(-np.inf)
    for group in range(count):
        # Each Gaussian has two running sums: `a` for its constant and even terms, and `b` for its odd terms.
        w = (first + group) * (terms + 1) * GROUP
        a = load_splat(groups, w), load_splat(groups, w + 1), load_splat(groups, w + 2), load_splat(groups, w + 3)
        b = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        x_at = block * terms * LANES
        for term in range(0, terms, 2):
            a = _add_term(a, groups, w + (term + 1) * GROUP, load(blocks, x_at + term * LANES))
            if WIDE_REGISTERS:
                b = _add_term(b, groups, w + (term + 2) * GROUP, load(blocks, x_at + (term + 1) * LANES))
        if not WIDE_REGISTERS:  # Eight sums at once would not fit. The result is the same.
            for term in range(1, terms, 2):
                b = _add_term(b, groups, w + (term + 1) * GROUP, load(blocks, x_at + term * LANES))
        a0, a1, a2, a3 = add(a[0], b[0]), add(a[1], b[1]), add(a[2], b[2]), add(a[3], b[3])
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
    for lane in range(min(LANES, len(scores.frame_weights) - block * LANES)):
        out[row, lane] *= scores.frame_weights[block * LANES + lane]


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
    """Give each distinct (block, pdf) among the pairs (frames[i], pdfs[i]) a row.

    Returns the row of each pair, the block of each row and the pdf of each row. The rows are in the order of their
    pdfs, since a large model is read far more quickly in order than at random.
    """
    place = np.zeros(num_pdfs + 1, np.int32)
    for pdf in pdfs:
        place[uint64(pdf + 1)] += 1
    for pdf in range(num_pdfs):
        place[pdf + 1] += place[pdf]
    by_pdf = np.empty(len(frames), np.uint32)
    for i in range(uint64(len(frames))):
        by_pdf[uint64(place[uint64(pdfs[i])])] = i
        place[uint64(pdfs[i])] += 1
    latest_row = np.zeros(num_blocks(num_frames), np.int32)  # [block]: plus 1, or 0 if it has none yet.
    rows = np.empty(len(frames), np.int32)
    row_block = np.empty(len(frames), np.int32)
    row_pdf = np.empty(len(frames), np.int32)
    count = 0
    for pair in by_pdf:
        block = uint64(frames[pair] // LANES)
        if latest_row[block] == 0 or row_pdf[uint64(latest_row[block] - 1)] != pdfs[pair]:
            row_block[count] = block
            row_pdf[count] = pdfs[pair]
            count += 1
            latest_row[block] = count
        rows[pair] = latest_row[block] - 1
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
