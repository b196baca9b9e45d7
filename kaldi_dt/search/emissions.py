"""Likelihoods of (frame, pdf) pairs as plain numbers, computed when first asked for, and occupancies beside them."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, num_blocks, score_block
from kaldi_dt.compiled.kernels import inlined, inner, int64, kernel, subkernel, uint64
from kaldi_dt.compiled.simd import LANES, exp, lane_sum, load, multiply, splat, store, subtract
from kaldi_dt.numeric.arrays import Array


class EmissionCache(NamedTuple):
    """exp(scale * (log-likelihood - baseline)) of the (block, pdf) pairs asked for so far. Each pair has a row."""

    scores: FrameScores
    scale: float
    baseline: Array  # [frame]: a log-likelihood near the best, which keeps the values within float32.
    rescale: Array  # [frame]: a further factor that keeps forward probabilities near 1.
    row_of: Array  # [block, pdf]: 0 until it is scored. The last element counts the rows.
    pairs: Array  # [row]: its block and pdf.
    values: Array  # [row, lane]
    occupancy: Array  # [row, lane]: what backward passes have added since it was last taken.


@subkernel
def empty_emissions(scores: FrameScores, scale: float, loglikes: Array) -> EmissionCache:
    """A cache in which nothing is scored yet, with `loglikes` [frame] as its baseline."""
    blocks = num_blocks(scores.num_frames)
    baseline = np.zeros(blocks * LANES, np.float32)
    rescale = np.empty(scores.num_frames)
    for t in range(scores.num_frames):
        baseline[t] = loglikes[t]
        rescale[t] = 1.0
    row_of = np.zeros((blocks + 1, scores.num_pdfs), np.uint32)
    rows = blocks * scores.num_pdfs + 1
    pairs = np.empty((rows, 2), np.uint32)
    values = np.empty((rows, LANES), np.float32)
    return EmissionCache(scores, scale, baseline, rescale, row_of, pairs, values, np.empty((rows, LANES), np.float32))


@inner
def _add_row(emissions: EmissionCache, block: int, pdf: int) -> int:
    """Score one pdf on one block of frames, and return its row."""
    emissions.row_of[-1, -1] += 1
    row = emissions.row_of[block, pdf] = emissions.row_of[-1, -1]
    emissions.pairs[row, 0] = block
    emissions.pairs[row, 1] = pdf
    score_block(emissions.scores, block, pdf, emissions.values, int64(row))
    relative = subtract(load(emissions.values, row * LANES), load(emissions.baseline, block * LANES))
    store(emissions.values, row * LANES, exp(multiply(splat(emissions.scale), relative)))
    store(emissions.occupancy, row * LANES, splat(0.0))
    return row


@inlined
def row_for(emissions: EmissionCache, block: int, pdf: int) -> int:
    """The row of one pdf on one block of frames, which is scored if it has not been."""
    row = emissions.row_of[uint64(block), uint64(pdf)]
    return row if row else _add_row(emissions, block, pdf)


@kernel
def take_occupancy(emissions: EmissionCache, least: float) -> tuple[Array, Array, Array]:
    """Frames, pdfs and values of the occupancies whose size is above `least`. All are zero afterwards."""
    occupancy = emissions.occupancy
    num_rows = emissions.row_of[-1, -1]
    frames = np.empty(num_rows * LANES, np.int32)
    pdfs = np.empty(num_rows * LANES, np.int32)
    weights = np.empty(num_rows * LANES, np.float32)
    count = uint64(0)
    for row in range(1, num_rows + 1):
        here = load(occupancy, row * LANES)
        is_negligible = lane_sum(multiply(here, here)) < least * least
        for lane in range(0 if is_negligible else LANES):
            frames[count] = emissions.pairs[row, 0] * LANES + lane
            pdfs[count] = emissions.pairs[row, 1]
            weights[count] = occupancy[row, lane]
            # Counting by a comparison avoids a branch that cannot be predicted.
            count += uint64(abs(occupancy[row, lane]) > least)
        store(occupancy, row * LANES, splat(0.0))
    return frames[:count], pdfs[:count], weights[:count]
