"""Linear discriminant analysis, and the maximum-likelihood linear transform (Gales' semi-tied covariance)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.scorer import FrameScores, score_gaussians
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.compiled.kernels import int64, kernel
from kaldi_dt.compiled.simd import LANES
from kaldi_dt.errors import InputError
from kaldi_dt.features.transforms import apply_transform
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.numeric.moments import moment_sums
from kaldi_dt.training.clustering import sum_by
from kaldi_dt.training.criterion import Corpus, Utterance
from kaldi_dt.training.outer_products import outer_products

NO_CLASS = -1  # The class of frames that are left out of the statistics.
_MLLT_ROUNDS = 30
_MLLT_FRAMES = 100_000  # A sample of about this many is ample for one square matrix.
_MLLT_MIN_FRAMES_PER_DIM = 10
_RIDGE = 1e-6  # Keeps a covariance matrix invertible.


def speech_pdfs(transitions: TransitionModel, silence_phones: list[int] | Array) -> Array:
    """The pdf of each transition-id, or NO_CLASS for those of silence."""
    ids = transitions.ids
    return np.where(np.isin(ids.phone, silence_phones), NO_CLASS, ids.pdf)


def transform_corpus(
    corpus: Corpus[Any], matrix: Array, title: str, view: Callable[[Array], Array] | None = None
) -> None:
    """Multiply each frame of the corpus by `matrix`, after passing the utterance through `view` if that is given."""

    def transform(utterance: Utterance[Any]) -> Utterance[Any]:
        feats = view(utterance.feats) if view else utterance.feats
        return utterance._replace(feats=apply_transform(feats, matrix))

    corpus.rewrite(transform, title)


def estimate_lda(corpus: Corpus[Any], view: Callable[[Array], Array], class_of_id: Array, dim: int) -> Array:
    """The `dim` directions that best separate the classes, as rows, scaled to unit variance within the classes.

    `view` makes the vectors from an utterance's features, for instance by splicing. `class_of_id` gives each
    transition-id a class or NO_CLASS.
    """
    return estimate_full_lda(corpus, view, class_of_id, dim)[:dim]


def estimate_full_lda(corpus: Corpus[Any], view: Callable[[Array], Array], class_of_id: Array, dim: int) -> Array:
    """The square matrix whose first `dim` rows are those of `estimate_lda`."""
    import scipy.linalg  # Not at the top, where it would slow the start of train-deltas and train-sat too.

    def over_batch(batch: list[Utterance[Any]]) -> tuple[Array, Array] | None:
        aligned = [utterance for utterance in batch if len(utterance.alignment)]
        if not aligned:
            return None
        classes = np.concatenate([class_of_id[utterance.alignment] for utterance in aligned])
        used = classes != NO_CLASS
        if not used.any():
            return None
        vectors = np.concatenate([view(utterance.feats) for utterance in aligned])[used].astype(np.float64)
        # The classes need only their counts and sums, which are far smaller than the full moments of each.
        labels, sums = sum_by(classes[used], np.column_stack([np.ones(len(vectors)), vectors]))
        class_sums = np.zeros((class_of_id.max() + 1, sums.shape[1]))  # Column 0 is the count.
        class_sums[labels] = sums
        return class_sums, moment_sums(vectors)

    class_sums = np.zeros(())
    moments = np.zeros(())
    for batch_class_sums, batch_moments in filter(None, corpus.map(over_batch, "Statistics for LDA")):
        class_sums = class_sums + batch_class_sums
        moments = moments + batch_moments
    if not moments.ndim or dim > len(moments) - 1:
        cause = f"LDA to {dim} dimensions needs speech with at least as many"
        raise InputError(cause, "Lower --dim, or splice more frames")

    num_frames = moments[-1, -1]
    mean = moments[-1, :-1] / num_frames
    seen = class_sums[class_sums[:, 0] > 0]
    counts, sums = seen[:, :1], seen[:, 1:]
    scatter_of_means = sums.T @ (sums / counts) / num_frames
    between = scatter_of_means - np.outer(mean, mean)
    within = moments[:-1, :-1] / num_frames - scatter_of_means
    within += _RIDGE * np.trace(within) / len(within) * np.eye(len(within))
    _, directions = scipy.linalg.eigh(between, within)  # The best direction is the last column.
    return np.ascontiguousarray(directions.T[::-1], np.float32)


def estimate_mllt(corpus: Corpus[Any], gmms: DiagGmms, pdf_of_id: Array, num_frames: int) -> Array:
    """The (dim, dim) transform under which diagonal covariances fit best; the identity if frames are too few.

    Each frame counts for the likeliest Gaussian of its pdf in `pdf_of_id`, unless that is NO_CLASS.
    `num_frames` is the size of the corpus, of which a large one is sampled.
    """
    dim = gmms.dim
    means = gmms.means.astype(np.float32)
    stride = max(num_frames // _MLLT_FRAMES, 1)
    rows, columns = np.tril_indices(dim)  # The scatter matrices are symmetric, so only one triangle is summed.

    def over_batch(batch: list[Utterance[Any]]) -> tuple[Array, int]:
        triangles = np.zeros((dim, len(rows)))
        count = 0
        for utterance in batch:
            pdfs = pdf_of_id[utterance.alignment]
            frames = np.flatnonzero(pdfs != NO_CLASS)[::stride]
            gaussians = _likeliest_gaussians(gmms.score(utterance.feats), gmms.offsets, frames, pdfs[frames])
            triangles += gmms.inv_vars[gaussians].T @ outer_products(utterance.feats[frames] - means[gaussians])
            count += len(frames)
        return triangles, count

    triangles = np.zeros((dim, len(rows)))
    count = 0
    for batch_triangles, batch_count in corpus.map(over_batch, "Statistics for MLLT"):
        triangles += batch_triangles
        count += batch_count
    if count <= _MLLT_MIN_FRAMES_PER_DIM * dim:
        return np.eye(dim)
    scatters = np.zeros((dim, dim, dim))
    scatters[:, rows, columns] = triangles / count
    scatters[:, columns, rows] = triangles / count
    return solve_mllt(scatters)


def solve_mllt(scatters: Array) -> Array:
    """The matrix A that maximises log|A| - sum over i of a_i' scatters[i] a_i / 2, found a row a_i at a time.

    `scatters` is (dim, dim, dim): for each dimension, the residuals' scatter weighted by its inverse variance.
    """
    dim = len(scatters)
    inverse_scatters = np.linalg.inv(scatters + _RIDGE * np.eye(dim))
    matrix = np.eye(dim)
    for _ in range(_MLLT_ROUNDS):
        inverse = np.linalg.inv(matrix)
        for i in range(dim):
            cofactors = inverse[:, i].copy()  # They lack a common factor, which the scaling of the row removes.
            row = inverse_scatters[i] @ cofactors
            row /= np.sqrt(row @ cofactors)
            # The Sherman-Morrison formula keeps the inverse up to date as the row changes.
            inverse -= np.outer(cofactors, (row - matrix[i]) @ inverse) / (row @ cofactors)
            matrix[i] = row
    return matrix


def transform_means(model: Model, matrix: Array) -> Model:
    """The model with its means multiplied by the (dim, dim) `matrix`. The next EM step mends the variances."""
    gmms = model.gmms
    moved = DiagGmms.from_moments(gmms.offsets, gmms.weights, gmms.means @ matrix.T, gmms.variances)
    return Model(model.transitions, moved)


@kernel
def _likeliest_gaussians(scores: FrameScores, offsets: Array, frames: Array, pdfs: Array) -> Array:
    """For each of `frames`, the index in the whole model of the best Gaussian of its pdf."""
    best = np.empty(len(frames), np.int64)
    peak = np.empty(LANES, np.float32)
    for i in range(len(frames)):
        block = frames[i] // LANES
        lane = frames[i] % LANES
        pdf = int64(pdfs[i])
        # One call scores a block of frames, so the scratch array may hold this frame already.
        if i == 0 or block != frames[i - 1] // LANES or pdf != pdfs[i - 1]:
            score_gaussians(scores, block, pdf, peak, 0)
        winner = 0
        for gaussian in range(offsets[pdf + 1] - offsets[pdf]):
            if scores.scratch[gaussian, lane] > scores.scratch[winner, lane]:
                winner = gaussian
        best[i] = offsets[pdf] + winner
    return best
