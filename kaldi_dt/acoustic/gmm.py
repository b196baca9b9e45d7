"""Diagonal Gaussian mixtures, one for each pdf."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from kaldi_dt.acoustic.arguments import as_frames, as_integers, as_reals, check_type
from kaldi_dt.acoustic.read_only import CopiedByConstructor, read_only
from kaldi_dt.acoustic.scorer import GROUP, FrameScores, frame_blocks, loglike_matrix
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.compiled.simd import LANES
from kaldi_dt.errors import InputError
from kaldi_dt.numeric.arrays import Array, offsets_of, row_of_each

_IMPOSSIBLE = -1e30  # The log weight of padding. Finite, so that differences never give NaN.


def _check_shapes(vectors: list[Array], matrices: list[Array]) -> None:
    shape = matrices[0].shape
    matrices_agree = len(shape) == 2 and all(matrix.shape == shape for matrix in matrices)
    if not matrices_agree or any(vector.shape != shape[:1] for vector in vectors):
        raise InputError(
            f"the parameters of the Gaussians have the shapes {[part.shape for part in vectors + matrices]}",
            "Give weights of shape (num_gaussians,), and means and variances of shape (num_gaussians, dim)",
        )


def _gconsts(weights: Array, means_invvars: Array, inv_vars: Array) -> Array:
    per_dim = np.log(inv_vars / np.float32(2 * np.pi)) - means_invvars * means_invvars / inv_vars
    return (np.log(weights) + 0.5 * per_dim.sum(axis=1, dtype=np.float64)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class DiagGmms(CopiedByConstructor):
    """A mixture of diagonal Gaussians for each pdf, with all Gaussians in one set of arrays.

    The float32 fields are those that Kaldi stores, so a model is written as it was read. All arrays are read-only,
    since `gconsts` and the tables used for scoring depend on them. `with_parameters` gives a changed copy.

    Attributes
    ----------
    offsets : array of int, shape (num_pdfs + 1,)
        Pdf p owns the Gaussians from `offsets[p]` up to `offsets[p + 1]`.
    weights : array, shape (num_gaussians,)
        The mixture weights, which sum to 1 in each pdf.
    means_invvars : array, shape (num_gaussians, dim)
        The means divided by the variances.
    inv_vars : array, shape (num_gaussians, dim)
        The inverse variances.
    gconsts : array, shape (num_gaussians,)
        Each Gaussian's log weight plus its log density at the origin. Given values are kept only if they agree
        with the other fields.
    """

    offsets: Array
    weights: Array
    means_invvars: Array
    inv_vars: Array
    gconsts: Array = field(default_factory=lambda: np.empty(0, np.float32))

    def __post_init__(self) -> None:
        object.__setattr__(self, "offsets", read_only(as_integers(self.offsets, "the offsets", np.int64).copy()))
        for name in ("weights", "means_invvars", "inv_vars", "gconsts"):
            object.__setattr__(self, name, read_only(as_reals(getattr(self, name), name, np.float32).copy()))
        _check_shapes([self.weights], [self.means_invvars, self.inv_vars])
        offsets = self.offsets
        if len(offsets) < 2 or offsets[0] != 0 or offsets[-1] != len(self.weights) or (np.diff(offsets) < 1).any():
            raise InputError(
                f"the offsets do not rise from 0 to the number of Gaussians, {len(self.weights)}",
                "Give each pdf at least one Gaussian",
            )
        with np.errstate(all="ignore"):
            gconsts = _gconsts(self.weights, self.means_invvars, self.inv_vars)
            if self.gconsts.shape != gconsts.shape or not np.allclose(self.gconsts, gconsts, rtol=1e-5, atol=1e-3):
                object.__setattr__(self, "gconsts", read_only(gconsts))

    def __repr__(self) -> str:
        return f"DiagGmms({self.num_pdfs} pdfs, {len(self.weights)} Gaussians, dim {self.dim})"

    @classmethod
    def from_moments(cls, offsets: ArrayLike, weights: ArrayLike, means: ArrayLike, variances: ArrayLike) -> "DiagGmms":
        """Make mixtures from means and variances.

        Parameters
        ----------
        offsets : array of int, shape (num_pdfs + 1,)
            Pdf p owns the Gaussians from `offsets[p]` up to `offsets[p + 1]`.
        weights : array, shape (num_gaussians,)
            The mixture weights, which sum to 1 in each pdf.
        means, variances : array, shape (num_gaussians, dim)
            The variances must be positive.

        Returns
        -------
        DiagGmms
            The mixtures, with `gconsts` computed.
        """
        means = as_reals(means, "the means")
        inv_vars = (1 / as_reals(variances, "the variances")).astype(np.float32)
        _check_shapes([as_reals(weights, "the weights")], [means, inv_vars])
        return cls.from_natural(offsets, weights, means * inv_vars, inv_vars)

    @classmethod
    def from_natural(
        cls, offsets: ArrayLike, weights: ArrayLike, means_invvars: ArrayLike, inv_vars: ArrayLike
    ) -> "DiagGmms":
        """Make mixtures from the parameters that Kaldi stores.

        Parameters
        ----------
        offsets : array of int, shape (num_pdfs + 1,)
            Pdf p owns the Gaussians from `offsets[p]` up to `offsets[p + 1]`.
        weights : array, shape (num_gaussians,)
            The mixture weights, which sum to 1 in each pdf.
        means_invvars : array, shape (num_gaussians, dim)
            The means divided by the variances.
        inv_vars : array, shape (num_gaussians, dim)
            The inverse variances.

        Returns
        -------
        DiagGmms
            The mixtures, with `gconsts` computed.
        """
        offsets = as_integers(offsets, "the offsets", np.int64)
        weights = as_reals(weights, "the weights", np.float32)
        linear = as_reals(means_invvars, "means_invvars", np.float32)
        precision = as_reals(inv_vars, "inv_vars", np.float32)
        return cls(offsets, weights, linear, precision)

    def with_parameters(
        self, weights: ArrayLike | None = None, means: ArrayLike | None = None, variances: ArrayLike | None = None
    ) -> "DiagGmms":
        """Make a copy with other weights, means or variances. Those that are left out stay as they are.

        Parameters
        ----------
        weights : array, shape (num_gaussians,), optional
            The mixture weights, which sum to 1 in each pdf.
        means, variances : array, shape (num_gaussians, dim), optional
            The variances must be positive.

        Returns
        -------
        DiagGmms
            The changed mixtures.
        """
        weights = self.weights if weights is None else as_reals(weights, "the weights")
        means = self.means if means is None else as_reals(means, "the means")
        variances = self.variances if variances is None else as_reals(variances, "the variances")
        finite = all(np.isfinite(part).all() for part in (weights, means, variances))
        if not finite or (weights < 0).any() or (variances <= 0).any():
            cause = "a weight is negative, a variance is not positive, or a parameter is not finite"
            raise InputError(cause, "Put a floor under the weights and the variances")
        return self.from_moments(self.offsets, weights, means, variances)

    @property
    def num_pdfs(self) -> int:
        """The number of mixtures."""
        return len(self.offsets) - 1

    @property
    def dim(self) -> int:
        """The dimension of the features."""
        return self.inv_vars.shape[1]

    @property
    def means(self) -> Array:
        """The means, as a read-only float64 array of shape (num_gaussians, dim)."""
        return read_only(np.divide(self.means_invvars, self.inv_vars, dtype=np.float64))

    @property
    def variances(self) -> Array:
        """The variances, as a read-only float64 array of shape (num_gaussians, dim)."""
        return read_only(np.divide(1, self.inv_vars, dtype=np.float64))

    @cached_property
    def _grouped(self) -> tuple[Array, Array, int]:
        """The Gaussians in padded groups for the scorer, each pdf's first group, and the largest padded mixture."""
        sizes = -(-np.diff(self.offsets) // GROUP)
        first_group = offsets_of(sizes)
        pdf = row_of_each(self.offsets)
        rows = np.zeros((first_group[-1] * GROUP, 1 + 2 * self.dim), np.float32)
        rows[:, 0] = _IMPOSSIBLE
        place = first_group[pdf] * GROUP + np.arange(len(pdf)) - self.offsets[pdf]
        rows[place] = np.column_stack([self.gconsts.clip(_IMPOSSIBLE), self.means_invvars, -0.5 * self.inv_vars])
        groups = np.ascontiguousarray(rows.reshape(-1, GROUP, rows.shape[1]).transpose(0, 2, 1))
        return groups, first_group, int(sizes.max()) * GROUP

    def score(self, feats: ArrayLike) -> FrameScores:
        """Prepare an utterance so that only the log-likelihoods that are asked for get computed.

        Parameters
        ----------
        feats : array_like, shape (num_frames, dim) or (dim,)
            Features as the model sees them, such as those of `read_model_features`, or a single frame.

        Returns
        -------
        FrameScores
            An object for `kaldi_dt.lattice.rescore`. Only one thread may use it at a time.
        """
        feats = as_frames(feats, "the features")
        if not np.isfinite(feats).all():
            raise InputError("the features are NaN or infinite", "Compute them again")
        if feats.shape[1] != self.dim:
            raise InputError(
                f"the features have dimension {feats.shape[-1]}, but the model takes {self.dim}",
                "Use the kind of features that the model was trained on",
            )
        groups, first_group, largest = self._grouped
        blocks = frame_blocks(feats)
        scratch = np.empty((largest, LANES), np.float32)
        return FrameScores(len(feats), self.num_pdfs, scratch[:0], feats, blocks, groups, first_group, scratch)

    def loglikes(self, feats: ArrayLike) -> Array:
        """Compute the log-likelihood of every pdf on every frame, as `gmm-compute-likes` does.

        Parameters
        ----------
        feats : array_like, shape (num_frames, dim) or (dim,)
            Features as the model sees them, such as those of `read_model_features`, or a single frame.

        Returns
        -------
        array of float32, shape (num_frames, num_pdfs) or (num_pdfs,)
            Natural logs, without an acoustic scale.
        """
        loglikes = loglike_matrix(self.score(feats))
        return loglikes[0] if np.ndim(feats) == 1 else loglikes


@dataclass(frozen=True, eq=False)
class Model:
    """A GMM-HMM acoustic model: what a Kaldi `final.mdl` holds.

    Attributes
    ----------
    transitions : TransitionModel
        The HMMs, their transition probabilities, and the meaning of each transition-id.
    gmms : DiagGmms
        A Gaussian mixture for each of the transition model's pdfs.
    """

    transitions: TransitionModel
    gmms: DiagGmms

    def __post_init__(self) -> None:
        check_type(self.transitions, TransitionModel, "model.transitions")
        check_type(self.gmms, DiagGmms, "model.gmms")
        if self.transitions.num_pdfs != self.gmms.num_pdfs:
            raise InputError(
                f"the transition model has {self.transitions.num_pdfs} pdfs, the mixtures {self.gmms.num_pdfs}",
                "Copy or train the model again",
            )

    def __repr__(self) -> str:
        return f"Model({self.gmms.num_pdfs} pdfs, {len(self.gmms.weights)} Gaussians, dim {self.gmms.dim})"


def pdf_moments(gmms: DiagGmms) -> tuple[Array, Array]:
    """The (pdfs, dim) mean and mean square of each mixture as a whole."""
    starts = gmms.offsets[:-1]
    weights, means = gmms.weights[:, None], gmms.means.astype(np.float64)
    return np.add.reduceat(weights * means, starts), np.add.reduceat(weights * (gmms.variances + means**2), starts)
