"""Log-likelihoods and statistics of the few (frame, pdf) pairs that alignments or lattices have.

A pdf lasts only a few frames at a time, so in the order of time most lanes of a block would be scored for nothing.
Here the pairs of many utterances are sorted by pdf, and a block is filled with frames of one pdf.
"""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import GROUP, FrameScores, score_block, score_gaussians
from kaldi_dt.compiled.kernels import inner, int64, kernel, uint64
from kaldi_dt.compiled.prefetch import prefetch
from kaldi_dt.compiled.simd import LANES, add, divide, lane_sum, load, log, maximum, multiply, splat, store, subtract
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.statistics import NEGLIGIBLE, Posteriors, Statistics, add_group


class _ByPdf(NamedTuple):
    """Pairs in the order of their pdfs."""

    first: Array  # [pdf + 1]: where each pdf's pairs start.
    frames: Array
    origins: Array  # The index that each had before.


def pair_loglikes(gmms: DiagGmms, feats: Array, frames: Array, pdfs: Array) -> Array:
    """The log-likelihood of each pair (frames[i], pdfs[i]). The indices must be within `feats` and `gmms`."""
    feats = np.ascontiguousarray(feats, np.float32)
    if not len(frames):
        return np.empty(0, np.float32)
    return _score(gmms.score(feats[:LANES]), feats, _sorted(frames, pdfs, gmms.num_pdfs))


def pair_statistics(
    gmms: DiagGmms, feats: Array, posteriors: Posteriors, summed_feats: Array | None = None
) -> Statistics:
    """The statistics of (frames, dim) `feats`, as `Statistics.accumulate` would give them.

    With `summed_feats` of the same shape, `feats` only give the Gaussians' posteriors, and those are summed instead.
    """
    feats = np.ascontiguousarray(feats, np.float32)
    summed_feats = feats if summed_feats is None else np.ascontiguousarray(summed_feats, np.float32)
    if summed_feats.shape != feats.shape:
        raise ValueError("The two kinds of features must have the same shape.")
    kept = np.abs(posteriors.weights) > NEGLIGIBLE
    frames, pdfs, weights = posteriors if kept.all() else (column[kept] for column in posteriors)
    stats = Statistics.zeros(gmms)
    if len(frames):
        pairs = _sorted(frames, pdfs, gmms.num_pdfs)
        one_block = gmms.score(feats[:LANES])
        weights = weights.astype(np.float32, copy=False)
        stats.loglike = _accumulate(
            one_block, gmms.offsets, feats, summed_feats, pairs, weights, stats.counts, stats.sums
        )
    return stats


def aligned_statistics(gmms: DiagGmms, feats: Array, pdfs: Array, summed_feats: Array | None = None) -> Statistics:
    """`pair_statistics` where each frame has weight 1 for its entry of `pdfs`."""
    if len(pdfs) != len(feats):
        raise ValueError("The features and the pdfs must have the same frames.")
    posteriors = Posteriors(np.arange(len(pdfs), dtype=np.int32), pdfs, np.ones(len(pdfs), np.float32))
    return pair_statistics(gmms, feats, posteriors, summed_feats)


def _sorted(frames: Array, pdfs: Array, num_pdfs: int) -> _ByPdf:
    pairs = _ByPdf(np.zeros(num_pdfs + 1, np.int64), np.empty(len(frames), np.uint32), np.empty(len(frames), np.uint32))
    _sort(np.ascontiguousarray(frames, np.int32), np.ascontiguousarray(pdfs, np.int32), pairs)
    return pairs


@kernel
def _sort(frames: Array, pdfs: Array, pairs: _ByPdf) -> None:
    """A counting sort, which NumPy does not have for 32-bit numbers. `first` counts down from each pdf's end."""
    first = pairs.first
    for i in range(uint64(len(pdfs))):
        first[uint64(pdfs[i])] += 1
    for pdf in range(1, len(first)):
        first[pdf] += first[pdf - 1]
    for i in range(len(pdfs) - 1, -1, -1):
        first[uint64(pdfs[i])] -= 1
        place = uint64(first[uint64(pdfs[i])])
        pairs.frames[place], pairs.origins[place] = frames[i], i


@kernel
def _score(scores: FrameScores, feats: Array, pairs: _ByPdf) -> Array:
    """The one block of `scores` is overwritten."""
    loglikes = np.empty(len(pairs.frames), np.float32)
    values = np.empty((1, LANES), np.float32)
    for pdf in range(scores.num_pdfs):
        for start in range(pairs.first[pdf], pairs.first[pdf + 1], LANES):
            used = min(LANES, pairs.first[pdf + 1] - start)
            _fill_block(feats, pairs.frames, start, used, scores.blocks)
            score_block(scores, int64(0), pdf, values, int64(0))
            for lane in range(used):
                loglikes[pairs.origins[start + lane]] = values[0, lane]
    return loglikes


@kernel
def _accumulate(
    scores: FrameScores,
    offsets: Array,
    feats: Array,
    summed_feats: Array,
    pairs: _ByPdf,
    weights: Array,
    counts: Array,
    sums: Array,
) -> float:
    """Add to `counts` and `sums`, and return the numerator's log-likelihood. The block of `scores` is overwritten."""
    moments = np.zeros((LANES, sums.shape[1]), np.float32)
    lane_weights = np.empty(LANES, np.float32)
    peak = np.empty(LANES, np.float32)
    loglike = 0.0
    for pdf in range(scores.num_pdfs):
        first = offsets[pdf]
        size = offsets[pdf + 1] - first
        for start in range(pairs.first[pdf], pairs.first[pdf + 1], LANES):
            used = min(LANES, pairs.first[pdf + 1] - start)
            _fill_block(feats, pairs.frames, start, used, scores.blocks)
            _fill_moments(summed_feats, pairs.frames, start, used, moments)
            store(lane_weights, 0, splat(0.0))  # The other lanes still hold earlier frames.
            for lane in range(used):
                lane_weights[lane] = weights[pairs.origins[start + lane]]
            score_gaussians(scores, int64(0), pdf, peak, int64(0))
            total = splat(0.0)
            for gaussian in range(size):
                total = add(total, load(scores.scratch, gaussian * LANES))
            numerator = maximum(load(lane_weights, 0), splat(0.0))
            loglike += lane_sum(multiply(add(load(peak, 0), log(total)), numerator))
            positive = divide(numerator, total)
            negative = divide(subtract(numerator, load(lane_weights, 0)), total)
            for gaussian in range(size):
                share = load(scores.scratch, gaussian * LANES)
                counts[first + gaussian, 0] += lane_sum(multiply(share, positive))
                counts[first + gaussian, 1] += lane_sum(multiply(share, negative))
                store(scores.scratch, gaussian * LANES, multiply(share, subtract(positive, negative)))
            for gaussian in range(0, size, GROUP):
                add_group(
                    scores.scratch, gaussian, size - gaussian, moments, int64(0), int64(0), used, sums, first + gaussian
                )
    return loglike


@inner
def _fill_block(feats: Array, frames: Array, start: int, count: int, block: Array) -> None:
    """Put `count` of `frames`, from `start` on, into the first lanes of `block`, as `frame_blocks` would."""
    dim = feats.shape[1]
    for lane in range(uint64(count)):
        frame = frames[uint64(start) + lane]
        for d in range(uint64(dim)):
            block[0, d, lane] = feats[frame, d]
    for at in range(0, dim * LANES, LANES):
        store(block, dim * LANES + at, multiply(load(block, at), load(block, at)))
    # The next block's frames lie anywhere in the batch. They can arrive while this one is scored.
    for following in range(start + count, min(start + count + LANES, len(frames))):
        for d in range(0, dim + LANES, LANES):
            prefetch(feats, int64(frames[following]) * dim + min(d, dim - 1))


@inner
def _fill_moments(feats: Array, frames: Array, start: int, count: int, moments: Array) -> None:
    """Put the same frames, each followed by its squares, into the first rows of `moments`."""
    dim = feats.shape[1]
    for lane in range(count):
        source = int64(frames[start + lane]) * dim
        target = lane * moments.shape[1]
        if dim < LANES:
            for d in range(dim):
                moments[lane, d] = value = feats[frames[start + lane], d]
                moments[lane, dim + d] = value * value
            continue
        for start_of_vector in range(0, dim, LANES):
            d = min(start_of_vector, dim - LANES)  # The last vector overlaps the one before.
            x = load(feats, source + d)
            store(moments, target + d, x)
            store(moments, target + dim + d, multiply(x, x))
