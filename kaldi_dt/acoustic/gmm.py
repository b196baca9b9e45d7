"""Diagonal Gaussian mixtures, one for each pdf."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_dt.acoustic.scorer import GROUP, FrameScores, frame_blocks, loglike_matrix
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.arrays import Array, offsets_of, row_of_each
from kaldi_dt.errors import InputError
from kaldi_dt.simd import LANES

_IMPOSSIBLE = -1e30  # The log weight of padding. Finite, so that differences never give NaN.


@dataclass(frozen=True, eq=False)
class DiagGmms:
    """Pdf p owns the Gaussians from `offsets[p]` up to `offsets[p + 1]`.

    The float32 fields are the ones that Kaldi stores, so a model is written as it was read.
    """

    offsets: Array
    weights: Array
    means_invvars: Array
    inv_vars: Array
    gconsts: Array

    @classmethod
    def from_moments(cls, offsets: Array, weights: Array, means: Array, variances: Array) -> "DiagGmms":
        inv_vars = (1 / variances).astype(np.float32)
        return cls.from_natural(offsets, weights, means * inv_vars, inv_vars)

    @classmethod
    def from_natural(cls, offsets: Array, weights: Array, means_invvars: Array, inv_vars: Array) -> "DiagGmms":
        weights, linear, precision = (np.asarray(a, np.float32) for a in (weights, means_invvars, inv_vars))
        per_dim = np.log(precision / np.float32(2 * np.pi)) - linear * linear / precision
        with np.errstate(divide="ignore"):
            gconsts = np.log(weights) + 0.5 * per_dim.sum(axis=1, dtype=np.float64)
        return cls(offsets, weights, linear, precision, gconsts.astype(np.float32))

    @property
    def num_pdfs(self) -> int:
        return len(self.offsets) - 1

    @property
    def dim(self) -> int:
        return self.inv_vars.shape[1]

    @property
    def means(self) -> Array:
        return np.divide(self.means_invvars, self.inv_vars, dtype=np.float64)

    @property
    def variances(self) -> Array:
        return np.divide(1, self.inv_vars, dtype=np.float64)

    @cached_property
    def _grouped(self) -> tuple[Array, Array, int]:
        sizes = -(-np.diff(self.offsets) // GROUP)
        first_group, pdf = offsets_of(sizes), row_of_each(self.offsets)
        rows = np.zeros((first_group[-1] * GROUP, 1 + 2 * self.dim), np.float32)
        rows[:, 0] = _IMPOSSIBLE
        place = first_group[pdf] * GROUP + np.arange(len(pdf)) - self.offsets[pdf]
        rows[place] = np.column_stack([self.gconsts.clip(_IMPOSSIBLE), self.means_invvars, -0.5 * self.inv_vars])
        groups = np.ascontiguousarray(rows.reshape(-1, GROUP, rows.shape[1]).transpose(0, 2, 1))
        return groups, first_group, int(sizes.max()) * GROUP

    def score(self, feats: Array) -> FrameScores:
        if feats.ndim != 2 or feats.shape[1] != self.dim:
            raise InputError(
                f"the features have dimension {feats.shape[-1]}, but the model takes {self.dim}",
                "Use the kind of features that the model was trained on",
            )
        groups, first_group, largest = self._grouped
        feats = np.require(feats, np.float32, ["C", "W"])
        blocks = frame_blocks(feats)
        scratch = np.empty((largest, LANES), np.float32)
        return FrameScores(len(feats), self.num_pdfs, scratch[:0], feats, blocks, groups, first_group, scratch)

    def loglikes(self, feats: Array) -> Array:
        """(frames, dim) to the log-likelihoods (frames, pdfs)."""
        return loglike_matrix(self.score(feats))


@dataclass(frozen=True, eq=False)
class Model:
    """What a Kaldi `final.mdl` holds."""

    transitions: TransitionModel
    gmms: DiagGmms

    def __post_init__(self) -> None:
        if self.transitions.num_pdfs != self.gmms.num_pdfs:
            raise InputError(
                f"the transition model has {self.transitions.num_pdfs} pdfs, the mixtures {self.gmms.num_pdfs}",
                "Copy or train the model again",
            )
