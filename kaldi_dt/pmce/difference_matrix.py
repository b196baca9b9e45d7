"""An utterance's competitors as a sparse matrix from the log-likelihoods of (frame, pdf) pairs to log ratios."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import kernel, uint64
from kaldi_dt.lattice.posteriors import distinct_pairs
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.pmce.best_paths import BestPaths


class DifferenceMatrix(NamedTuple):
    """Row c has +1 at the pairs `own[offsets[c]:offsets[c + 1]]`, and -1 at those of `aligned` on the same frames."""

    frames: Array  # [pair]
    pdfs: Array  # [pair]
    offsets: Array  # [competitor + 1]
    own: Array
    aligned: Array


def difference_matrix(paths: BestPaths, aligned_pdfs: Array) -> DifferenceMatrix:
    """The matrix of `paths` against the alignment, which has `aligned_pdfs` [frame]."""
    pairs = distinct_pairs(np.tile(paths.frames, 2), np.append(paths.pdfs, aligned_pdfs[paths.frames]))
    own, aligned = pairs.of_element.reshape(2, -1)
    return DifferenceMatrix(pairs.frames.copy(), pairs.transition_ids.copy(), paths.offsets, own, aligned)


@kernel
def product(matrix: DifferenceMatrix, loglikes: Array) -> Array:
    """[competitor]: its log-likelihood minus the reference's, given `loglikes` [pair]."""
    ratios = np.empty(len(matrix.offsets) - 1)
    for c in range(len(ratios)):
        total = 0.0
        for entry in range(uint64(matrix.offsets[c]), uint64(matrix.offsets[c + 1])):
            total += loglikes[uint64(matrix.own[entry])] - loglikes[uint64(matrix.aligned[entry])]
        ratios[c] = total
    return ratios


@kernel
def occupancy_difference(matrix: DifferenceMatrix, weights: Array, least: float) -> Array:
    """[pair]: the sum of weights[c] * (reference's occupancy - competitor's), or 0 if its size is under `least`."""
    occupancy = np.zeros(len(matrix.frames), np.float32)
    for c in range(len(weights)):
        for entry in range(uint64(matrix.offsets[c]), uint64(matrix.offsets[c + 1])):
            occupancy[uint64(matrix.own[entry])] -= weights[c]
            occupancy[uint64(matrix.aligned[entry])] += weights[c]
    for pair in range(len(occupancy)):
        occupancy[pair] *= abs(occupancy[pair]) >= least
    return occupancy
