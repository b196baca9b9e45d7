"""The way from stored features to what a model sees."""

from dataclasses import dataclass, replace

import numpy as np

from kaldi_dt import limits
from kaldi_dt.features.transforms import add_deltas, apply_cmvn, apply_transform, splice, stacking
from kaldi_dt.numeric.arrays import Array


@dataclass(frozen=True, eq=False)
class Pipeline:
    """The steps from stored features to a model's input, as Kaldi's scripts chain them.

    CMVN comes first. Without `matrix`, deltas follow; with it, frames are spliced and multiplied by it.
    A speaker's fMLLR transform comes last.
    """

    norm_means: bool = True
    norm_vars: bool = False
    skip_dims: tuple[int, ...] = ()  # CMVN leaves these dimensions alone.
    delta_order: int = 2
    delta_window: int = 2
    left_context: int = 4
    right_context: int = 4
    matrix: Array | None = None  # The model's final.mat.

    def __call__(self, raw: Array, cmvn: Array | None, speaker_transform: Array | None = None) -> Array:
        """The (frames, model's dim) float32 features from (frames, dim) `raw` and its speaker's CMVN statistics."""
        feats = raw.astype(np.float32, copy=False)
        copies = self.delta_order + 1 if self.matrix is None else self.left_context + 1 + self.right_context
        limits.check_limit(copies * raw.shape[1], limits.FEATURE_DIM, "the dimension with deltas or splicing")
        if cmvn is not None and self.norm_means:
            feats = apply_cmvn(feats, cmvn, self.norm_vars, self.skip_dims)
        if self.matrix is None:
            feats = add_deltas(feats, self.delta_order, self.delta_window)
        else:
            feats = apply_transform(splice(feats, self.left_context, self.right_context), self.matrix)
        if speaker_transform is not None:
            feats = apply_transform(feats, speaker_transform)
        return np.ascontiguousarray(feats, np.float32)

    def with_matrix(self, raw_dim: int) -> "Pipeline":
        """The same steps, with any deltas of `raw_dim` stored features written as a matrix on spliced frames."""
        if self.matrix is not None:
            return self
        context = self.delta_order * self.delta_window
        matrix = stacking(raw_dim, self.delta_order, self.delta_window)
        return replace(self, left_context=context, right_context=context, matrix=matrix)
