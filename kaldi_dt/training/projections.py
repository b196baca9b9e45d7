"""Linear discriminant analysis, and the maximum-likelihood linear transform (Gales' semi-tied covariance)."""

from collections.abc import Callable

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import FrameScores, score_gaussians
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError
from kaldi_dt.kernels import int64, kernel
from kaldi_dt.simd import LANES
from kaldi_dt.training.clustering import sum_by
from kaldi_dt.training.criterion import Corpus, Utterance

NO_CLASS = -1
_MLLT_ROUNDS = 30
_MLLT_FRAMES = 100_000  # A sample of about this many is ample for one square matrix.
_RIDGE = 1e-6


def estimate_lda(corpus: Corpus, view: Callable[[Array], Array], class_of_id: Array, dim: int) -> Array:
    """The `dim` directions of `view(feats)` that best separate the classes, scaled to unit variance within them."""

    def over_batch(batch: list[Utterance]) -> tuple[Array, Array] | None:
        classes = np.concatenate([class_of_id[utterance.alignment] for utterance in batch] or [np.empty(0)])
        if not (used := classes != NO_CLASS).any():
            return None
        feats = np.concatenate([view(u.feats) for u in batch if len(u.alignment)])[used].astype(np.float64)
        labels, sums = sum_by(classes[used], np.column_stack([np.ones(len(feats)), feats]))
        by_class = np.zeros((class_of_id.max() + 1, sums.shape[1]))
        by_class[labels] = sums
        return by_class, feats.T @ feats

    by_class = scatter = np.zeros(())
    for more_by_class, more_scatter in filter(None, corpus.map(over_batch, "Statistics for LDA")):
        by_class, scatter = by_class + more_by_class, scatter + more_scatter
    if not scatter.ndim or dim > len(scatter):
        raise InputError(
            f"LDA to {dim} dimensions needs speech with at least as many",
            "Lower --dim, or splice more frames",
        )
    counts, sums = by_class[by_class[:, 0] > 0, :1], by_class[by_class[:, 0] > 0, 1:]
    mean, explained = sums.sum(axis=0) / counts.sum(), sums.T @ (sums / counts) / counts.sum()
    within = scatter / counts.sum() - explained
    whiten = np.linalg.inv(np.linalg.cholesky(within + _RIDGE * np.trace(within) / len(within) * np.eye(len(within))))
    directions = np.linalg.eigh(whiten @ (explained - np.outer(mean, mean)) @ whiten.T)[1]
    return (directions[:, ::-1][:, :dim].T @ whiten).astype(np.float32)


def estimate_mllt(corpus: Corpus, gmms: DiagGmms, pdf_of_id: Array, num_frames: int) -> Array:
    """The rotation under which diagonal covariances fit best. Each frame goes to its likeliest Gaussian."""
    means, step = gmms.means.astype(np.float32), max(num_frames // _MLLT_FRAMES, 1)
    upper = np.triu_indices(gmms.dim)

    def over_batch(batch: list[Utterance]) -> tuple[Array, int]:
        total, count = np.zeros((gmms.dim, len(upper[0]))), 0
        for utterance in batch:
            pdfs = pdf_of_id[utterance.alignment]
            frames = np.flatnonzero(pdfs != NO_CLASS)[::step]
            best = _likeliest_gaussians(gmms.score(utterance.feats), gmms.offsets, frames, pdfs[frames])
            residuals = (utterance.feats[frames] - means[best]).T.copy()
            total = total + ((residuals[upper[0]] * residuals[upper[1]]) @ gmms.inv_vars[best]).T
            count = count + len(frames)
        return total, count

    total, count = np.zeros(()), 0
    for more, frames in corpus.map(over_batch, "Statistics for MLLT"):
        total, count = total + more, count + frames
    scatters = np.zeros((gmms.dim,) * 3)
    scatters[:, upper[0], upper[1]] = scatters[:, upper[1], upper[0]] = total / max(count, 1)
    return solve_mllt(scatters) if count > 10 * gmms.dim else np.eye(gmms.dim)


def solve_mllt(scatters: Array) -> Array:
    """Maximise log|A| - sum over i of a_i' scatters[i] a_i / 2, a row at a time."""
    matrix, inverses = np.eye(len(scatters)), np.linalg.inv(scatters + _RIDGE * np.eye(len(scatters)))
    for _ in range(_MLLT_ROUNDS):
        inverse = np.linalg.inv(matrix)
        for i in range(len(matrix)):
            cofactors = inverse[:, i].copy()
            row = inverses[i] @ cofactors
            row /= np.sqrt(row @ cofactors)
            inverse -= np.outer(cofactors, (row - matrix[i]) @ inverse) / (row @ cofactors)
            matrix[i] = row
    return matrix


@kernel
def _likeliest_gaussians(scores: FrameScores, offsets: Array, frames: Array, pdfs: Array) -> Array:
    best, peak = np.empty(len(frames), np.int64), np.empty(LANES, np.float32)
    for i in range(len(frames)):
        block, pdf = frames[i] // LANES, int64(pdfs[i])
        if i == 0 or block != frames[i - 1] // LANES or pdf != pdfs[i - 1]:
            score_gaussians(scores, block, pdf, peak, 0)
        winner = 0
        for gaussian in range(offsets[pdf + 1] - offsets[pdf]):
            if scores.scratch[gaussian, frames[i] % LANES] > scores.scratch[winner, frames[i] % LANES]:
                winner = gaussian
        best[i] = offsets[pdf] + winner
    return best
