"""The root's weighting as an ordinary Kaldi system."""

from dataclasses import replace

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.arrays import Array
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.features.transforms import stacking
from kaldi_dt.trees.weighting.weighting import LEAST_WEIGHT, Weighting


def fold(weighting: Weighting, gmms: DiagGmms, pipeline: Pipeline, raw_dim: int) -> tuple[DiagGmms, Pipeline | None]:
    """Mixtures that hold the weights; and for a matrix, a pipeline that holds all but its diagonal.

    Every frame's log-likelihoods exceed those under the weighting by the sum of the weights' logs.
    """
    if not weighting.is_affine:
        return _weighted(gmms, weighting.transform), None
    if pipeline.matrix is None:  # Deltas are a matrix on spliced frames.
        before = stacking(raw_dim, pipeline.delta_order, pipeline.delta_window)
        reach = pipeline.delta_order * pipeline.delta_window
        pipeline = replace(pipeline, left_context=reach, right_context=reach)
    else:
        before = pipeline.matrix
    spliced = raw_dim * (pipeline.left_context + 1 + pipeline.right_context)
    homogeneous = np.zeros((gmms.dim + 1, spliced + 1))
    homogeneous[:-1, : before.shape[1]], homogeneous[-1, -1] = before, 1
    weights = weighting.weights.clip(LEAST_WEIGHT)
    matrix = weighting.transform / weights[:, None] @ homogeneous
    return _weighted(gmms, weights), replace(pipeline, matrix=matrix.astype(np.float32))


def _weighted(gmms: DiagGmms, weights: Array) -> DiagGmms:
    """Means are divided by the weights, and variances by their squares."""
    if (weights == 1).all():
        return gmms  # With the very constants that Kaldi computed.
    return DiagGmms.from_natural(gmms.offsets, gmms.weights, gmms.means_invvars * weights, gmms.inv_vars * weights**2)
