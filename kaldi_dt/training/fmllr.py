"""Feature-space MLLR: the affine transform of one speaker's features that makes them likeliest under a model.

The method is constrained MLLR from Gales, "Maximum likelihood linear transformations for HMM-based speech
recognition" (1998). A transform is the (dim, dim + 1) matrix W = [A b], and it turns x into A x + b.
With v for x with a 1 appended, it maximises

    count * log |det A|  +  sum over rows i of  (w_i . k_i  -  w_i G_i w_i / 2)

where k_i sums v * mean_i / variance_i, and G_i sums v v' / variance_i, over frames and Gaussians by their posteriors.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import FrameScores, assign_rows, score_gaussians
from kaldi_dt.compiled.kernels import inner, int64, kernel, uint64
from kaldi_dt.compiled.simd import LANES, add, divide, load, load_splat, multiply_add, splat, store
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.outer_products import outer_products
from kaldi_dt.training.statistics import Posteriors

UPDATE_TYPES = ("full", "diag", "offset", "none")
# These two are Kaldi's defaults, so that both tools give the same transforms.
MIN_COUNT = 500.0
_SWEEPS_OVER_ROWS = 40
_FRAMES_PER_PRODUCT = 256  # Their outer products fit the processor's cache, and float32 sums stay accurate.
_ROUNDING = _FRAMES_PER_PRODUCT**0.5 * float(np.finfo(np.float32).eps)  # The relative error of such a sum.


@dataclass(eq=False)
class FmllrStatistics:
    """What one speaker's transform is estimated from. Those of several utterances add up."""

    count: float  # The weighted number of frames.
    linear: Array  # (dim, dim + 1): row i is k_i.
    quadratic: Array  # (dim, (dim + 1) * (dim + 2) / 2): row i is the lower triangle of G_i, row by row.

    @classmethod
    def zeros(cls, dim: int) -> "FmllrStatistics":
        return cls(0.0, np.zeros((dim, dim + 1)), np.zeros((dim, (dim + 1) * (dim + 2) // 2)))

    @classmethod
    def expected(cls, means: Array, variances: Array, count: float) -> "FmllrStatistics":
        """Those of `count` frames that these (Gaussians, dim) Gaussians give out in equal shares.

        Their best transform is the identity. Added to the statistics of little speech, they keep its transform near it.
        """
        number, dim = means.shape
        precisions = count / number / variances.astype(np.float64)
        extended = np.column_stack([means, np.ones(number, means.dtype)])
        quadratic = precisions.T.astype(np.float32) @ outer_products(extended.astype(np.float32))
        rows, columns = np.tril_indices(dim + 1)
        quadratic[:, np.flatnonzero(rows == columns)[:dim]] += precisions.T @ variances
        return cls(count, (precisions * means).T @ extended, quadratic.astype(np.float64))

    @property
    def dim(self) -> int:
        return len(self.linear)

    def add(self, other: "FmllrStatistics") -> None:
        self.count += other.count
        self.linear += other.linear
        self.quadratic += other.quadratic

    def accumulate(self, gmms: DiagGmms, scores: FrameScores, posteriors: Posteriors) -> None:
        """Add one utterance: the features in `scores`, towards the model `gmms`.

        `scores` shares each pdf's posterior among its Gaussians. It may come from another model with the same
        number of Gaussians in each pdf, as a speaker-adapted system's `final.alimdl` has.
        """
        frames, pdfs, weights = posteriors
        weights = weights.astype(np.float32, copy=False)
        sums = _frame_sums(scores, gmms.offsets, _natural_parameters(gmms), frames, pdfs, weights)
        used = np.flatnonzero(sums[:, self.dim])  # Silence usually has no weight.
        extended = np.column_stack([scores.feats[used], np.ones(len(used), np.float32)])
        scaled_means, precisions = sums[used, : self.dim], sums[used, self.dim : 2 * self.dim]
        self.count += float(weights.sum(dtype=np.float64))
        self.linear += scaled_means.T.astype(np.float64) @ extended
        for start in range(0, len(used), _FRAMES_PER_PRODUCT):
            chunk = slice(start, start + _FRAMES_PER_PRODUCT)
            self.quadratic += precisions[chunk].T @ outer_products(extended[chunk])

    def quadratic_matrices(self) -> Array:
        """The matrices G_i, as (dim, dim + 1, dim + 1)."""
        rows, columns = np.tril_indices(self.dim + 1)
        matrices = np.empty((self.dim, self.dim + 1, self.dim + 1))
        matrices[:, rows, columns] = self.quadratic
        matrices[:, columns, rows] = self.quadratic
        return matrices

    def objective(self, transform: Array) -> float:
        """The function that the transform maximises."""
        quadratic = np.einsum("ij,ijk,ik->", transform, self.quadratic_matrices(), transform)
        return float(self.count * log_determinant(transform) + (transform * self.linear).sum() - quadratic / 2)


class FmllrEstimate(NamedTuple):
    transform: Array  # (dim, dim + 1), float32.
    frames: float  # The weighted number of frames behind it.
    gain: float  # The rise of the objective over that of the identity, for all frames together.
    adapted: bool  # False if the speech was too little or too uniform, and the transform is the identity.


def identity_transform(dim: int) -> Array:
    """The (dim, dim + 1) transform that changes nothing."""
    return np.eye(dim, dim + 1, dtype=np.float32)


def log_determinant(transform: Array) -> float:
    """What a transform adds to the log-likelihood of each frame, beyond the likelihood of the transformed frame."""
    return float(np.linalg.slogdet(transform[:, :-1].astype(np.float64))[1])


def compose_transforms(second: Array, first: Array) -> Array:
    """The one transform that does `first` and then `second`."""
    composed = second[:, :-1].astype(np.float64) @ first
    composed[:, -1] += second[:, -1]
    return composed.astype(np.float32)


def estimate_transform(
    stats: FmllrStatistics, update_type: str = "full", min_count: float = MIN_COUNT
) -> FmllrEstimate:
    """The best transform with a full or a diagonal A, or with only an offset b; `none` gives the identity."""
    identity = identity_transform(stats.dim)
    if update_type == "none":
        return FmllrEstimate(identity, stats.count, 0.0, adapted=True)
    unadapted = FmllrEstimate(identity, stats.count, 0.0, adapted=False)
    if stats.count <= min_count:
        return unadapted
    update = {"full": _full_update, "diag": _diagonal_update, "offset": _offset_update}[update_type]
    try:
        with np.errstate(divide="ignore", invalid="ignore"):
            transform = update(stats)
    except np.linalg.LinAlgError:
        return unadapted
    if not np.isfinite(transform).all():
        return unadapted
    gain = stats.objective(transform) - stats.objective(identity)
    return FmllrEstimate(transform.astype(np.float32), stats.count, gain, adapted=True)


def _full_update(stats: FmllrStatistics) -> Array:
    matrices = stats.quadratic_matrices()
    _require_full_rank(matrices)
    return _update_rows(np.linalg.inv(matrices), stats.linear, stats.count, _SWEEPS_OVER_ROWS)


def _require_full_rank(matrices: Array) -> None:
    """Features that never vary in some direction, such as digital silence, could be stretched without limit."""
    spreads = np.sqrt(np.einsum("ijj->ij", matrices))
    correlations = matrices / (spreads[:, :, None] * spreads[:, None, :])
    # The products were summed in float32, so an eigenvalue below its precision cannot be told from zero.
    rounding = _ROUNDING * np.eye(matrices.shape[1])
    np.linalg.cholesky(np.nan_to_num(correlations) - rounding)


def _diagonal_update(stats: FmllrStatistics) -> Array:
    """Each dimension alone: with the best offset put in, the best scale is the positive root of a quadratic."""
    matrices = stats.quadratic_matrices()
    each = np.arange(stats.dim)
    sum_x2 = matrices[each, each, each]
    sum_x = matrices[each, each, -1]
    weight = matrices[each, -1, -1]
    scatter = sum_x2 - sum_x**2 / weight
    if (scatter <= _ROUNDING * sum_x2).any():
        raise np.linalg.LinAlgError
    correlation = stats.linear[each, each] - sum_x * stats.linear[:, -1] / weight
    scale = (correlation + np.sqrt(correlation**2 + 4 * scatter * stats.count)) / (2 * scatter)
    return np.column_stack([np.diag(scale), (stats.linear[:, -1] - scale * sum_x) / weight])


def _offset_update(stats: FmllrStatistics) -> Array:
    matrices = stats.quadratic_matrices()
    each = np.arange(stats.dim)
    offset = (stats.linear[:, -1] - matrices[each, each, -1]) / matrices[each, -1, -1]
    return np.column_stack([np.eye(stats.dim), offset])


@kernel
def _update_rows(inverses: Array, linear: Array, count: float, sweeps: int) -> Array:
    """From the identity, give each row in turn its best value with the other rows fixed.

    That value is G_i^-1 (step * c_i + k_i), where c_i is column i of A^-1: the row's cofactors, up to a factor.
    """
    dim = len(linear)
    transform = np.zeros((dim, dim + 1))
    inverse = np.zeros((dim, dim))  # Of A. It follows each new row by the Sherman-Morrison formula.
    unconstrained = np.zeros((dim, dim + 1))  # G_i^-1 k_i: the best rows if there were no determinant.
    for i in range(dim):
        transform[i, i] = 1.0
        inverse[i, i] = 1.0
        _add_vector_times_matrix(linear[i], inverses[i], unconstrained[i])
    cofactors = np.zeros(dim)
    direction = np.zeros(dim + 1)
    new_row_times_inverse = np.zeros(dim)
    for _ in range(sweeps):
        for i in range(dim):
            for j in range(dim):
                cofactors[j] = inverse[j, i]
                direction[j] = 0.0
                new_row_times_inverse[j] = 0.0
            direction[dim] = 0.0
            _add_vector_times_matrix(cofactors, inverses[i], direction)
            curvature = 0.0
            slope = 0.0
            for j in range(dim):
                curvature += cofactors[j] * direction[j]
                slope += cofactors[j] * unconstrained[i, j]
            # The step solves curvature * step^2 + slope * step = count. The root with the slope's sign is the better.
            root = np.sqrt(slope * slope + 4 * curvature * count)
            step = 2 * count / (slope + root if slope >= 0 else slope - root)
            for j in range(dim + 1):
                transform[i, j] = step * direction[j] + unconstrained[i, j]
            _add_vector_times_matrix(transform[i, :dim], inverse, new_row_times_inverse)
            determinant_ratio = new_row_times_inverse[i]
            new_row_times_inverse[i] -= 1.0
            for j in range(uint64(dim)):
                factor = cofactors[j] / determinant_ratio
                for column in range(uint64(dim)):
                    inverse[j, column] -= factor * new_row_times_inverse[column]
    return transform


@inner
def _add_vector_times_matrix(vector: Array, matrix: Array, out: Array) -> None:
    """A vector that is shorter than the matrix has rows counts as padded with zeros."""
    for row in range(uint64(len(vector))):
        for column in range(uint64(len(out))):
            out[column] += vector[row] * matrix[row, column]


@lru_cache(maxsize=1)
def _natural_parameters(gmms: DiagGmms) -> Array:
    """For each Gaussian, mean / variance and then 1 / variance, padded to whole vectors."""
    return np.pad(np.hstack([gmms.means_invvars, gmms.inv_vars]), [(0, 0), (0, -2 * gmms.dim % LANES)])


@kernel
def _frame_sums(
    scores: FrameScores, offsets: Array, parameters: Array, frames: Array, pdfs: Array, weights: Array
) -> Array:
    """For each frame, the rows of `parameters` summed over the Gaussians by their posteriors."""
    rows, row_block, row_pdf = assign_rows(scores.num_frames, scores.num_pdfs, frames, pdfs)
    lane_weights = np.zeros((len(row_pdf), LANES), np.float32)
    for i in range(len(frames)):
        lane_weights[rows[i], frames[i] % LANES] += weights[i]
    width = parameters.shape[1]
    sums = np.zeros((scores.num_frames, width), np.float32)
    peak = np.empty(LANES, np.float32)
    for row in range(len(row_pdf)):
        block = int64(row_block[row])
        pdf = int64(row_pdf[row])
        first, size = offsets[pdf], offsets[pdf + 1] - offsets[pdf]
        score_gaussians(scores, block, pdf, peak, int64(0))
        total = splat(0.0)
        for gaussian in range(size):
            total = add(total, load(scores.scratch, gaussian * LANES))
        store(lane_weights, row * LANES, divide(load(lane_weights, row * LANES), total))
        for lane in range(LANES):
            if lane_weights[row, lane] <= 0:
                continue
            factor = load_splat(lane_weights, row * LANES + lane)
            for column in range(0, width, LANES):
                mixed = splat(0.0)
                for gaussian in range(size):
                    likelihood = load_splat(scores.scratch, gaussian * LANES + lane)
                    mixed = multiply_add(likelihood, load(parameters, (first + gaussian) * width + column), mixed)
                at = (block * LANES + lane) * width + column
                store(sums, at, multiply_add(factor, mixed, load(sums, at)))
    return sums
