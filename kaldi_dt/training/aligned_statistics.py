"""Statistics of frames that each belong to one pdf, as in an alignment.

A pdf lasts only a few frames at a time, so in the order of time most lanes of a block would be scored for nothing.
Here the frames of many utterances are sorted by pdf, and a block is filled with frames of one pdf.
"""

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import GROUP, FrameScores, score_gaussians
from kaldi_dt.arrays import Array, offsets_of
from kaldi_dt.kernels import inner, kernel, uint64
from kaldi_dt.simd import LANES, add, divide, lane_sum, load, log, multiply, splat, store
from kaldi_dt.training.statistics import Statistics, add_group


def aligned_statistics(gmms: DiagGmms, feats: Array, pdfs: Array, summed_feats: Array | None = None) -> Statistics:
    """The statistics of (frames, dim) `feats`, each of which has weight 1 for its entry of `pdfs`.

    With `summed_feats` of the same shape, `feats` only give the Gaussians' posteriors, and those are summed instead.
    """
    stats = Statistics.zeros(gmms)
    if not len(pdfs):
        return stats
    feats = np.ascontiguousarray(feats, np.float32)
    summed_feats = feats if summed_feats is None else np.ascontiguousarray(summed_feats, np.float32)
    if summed_feats.shape != feats.shape or len(pdfs) != len(feats):
        raise ValueError("The features and the pdfs must have the same frames.")
    one_block = gmms.score(feats[:LANES])
    first_frame = offsets_of(np.bincount(pdfs, minlength=gmms.num_pdfs))
    order = _sorted_by_pdf(pdfs, first_frame)
    stats.loglike = _accumulate(
        one_block, gmms.offsets, feats, summed_feats, order, first_frame, stats.counts, stats.sums
    )
    return stats


@kernel
def _sorted_by_pdf(pdfs: Array, first_frame: Array) -> Array:
    """A counting sort, which NumPy does not have for 32-bit numbers."""
    place = first_frame.copy()
    order = np.empty(len(pdfs), np.int64)
    for frame in range(len(pdfs)):
        order[place[pdfs[frame]]] = frame
        place[pdfs[frame]] += 1
    return order


@kernel
def _accumulate(
    scores: FrameScores,
    offsets: Array,
    feats: Array,
    summed_feats: Array,
    order: Array,
    first_frame: Array,
    counts: Array,
    sums: Array,
) -> float:
    """Add to `counts` and `sums`, and return the log-likelihood. The one block of `scores` is overwritten."""
    moments = np.zeros((LANES, sums.shape[1]), np.float32)
    weights = np.empty(LANES, np.float32)
    peak = np.empty(LANES, np.float32)
    loglike = 0.0
    for pdf in range(scores.num_pdfs):
        first = offsets[pdf]
        size = offsets[pdf + 1] - first
        for start in range(first_frame[pdf], first_frame[pdf + 1], LANES):
            used = min(LANES, first_frame[pdf + 1] - start)
            _fill_block(feats, summed_feats, order[start : start + used], scores.blocks, moments)
            for lane in range(LANES):
                weights[lane] = lane < used  # The other lanes still hold earlier frames.
            score_gaussians(scores, 0, pdf, peak, 0)
            total = splat(0.0)
            for gaussian in range(size):
                total = add(total, load(scores.scratch, gaussian * LANES))
            loglike += lane_sum(multiply(add(load(peak, 0), log(total)), load(weights, 0)))
            factor = divide(load(weights, 0), total)
            for gaussian in range(size):
                posteriors = multiply(load(scores.scratch, gaussian * LANES), factor)
                store(scores.scratch, gaussian * LANES, posteriors)
                counts[first + gaussian, 0] += lane_sum(posteriors)
            for gaussian in range(0, size, GROUP):
                add_group(scores.scratch, gaussian, size - gaussian, moments, 0, 0, used, sums, first + gaussian)
    return loglike


@inner
def _fill_block(feats: Array, summed_feats: Array, frames: Array, block: Array, moments: Array) -> None:
    """Put `frames` into the first lanes of `block`, as `frame_blocks` would, and into the first rows of `moments`."""
    dim = uint64(feats.shape[1])
    for lane in range(uint64(len(frames))):
        frame = uint64(frames[lane])
        for d in range(dim):
            moments[lane, d] = summed_feats[frame, d]
        for d in range(dim):
            moments[lane, dim + d] = summed_feats[frame, d] * summed_feats[frame, d]
    for lane in range(uint64(len(frames))):
        frame = uint64(frames[lane])
        for d in range(dim):
            block[0, d, lane] = feats[frame, d]
    squares = feats.shape[1] * LANES
    for at in range(0, squares, LANES):
        store(block, squares + at, multiply(load(block, at), load(block, at)))
