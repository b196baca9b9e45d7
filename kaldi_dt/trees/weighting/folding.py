"""The root's weighting as an ordinary Kaldi system."""

from dataclasses import replace

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.trees.weighting.weighting import LEAST_WEIGHT, Weighting


def fold(weighting: Weighting, gmms: DiagGmms, pipeline: Pipeline, raw_dim: int) -> tuple[DiagGmms, Pipeline | None]:
    """Build a weighting into the model and its features, whose stored dimension is `raw_dim`.

    The weights, or the diagonal of a matrix, go into the returned mixtures. The rest of a matrix goes into the returned
    pipeline, which is None if the features stay as they are. Every frame's log-likelihoods then exceed those under the
    weighting by the sum of the logs of the weights.
    """
    if not weighting.is_affine:
        return _weighted(gmms, weighting.transform), None
    pipeline = pipeline.with_matrix(raw_dim)
    feature_matrix = pipeline.matrix
    assert feature_matrix is not None
    spliced_dim = raw_dim * (pipeline.left_context + 1 + pipeline.right_context)
    homogeneous = np.zeros((gmms.dim + 1, spliced_dim + 1))
    homogeneous[:-1, : feature_matrix.shape[1]] = feature_matrix
    homogeneous[-1, -1] = 1
    weights = weighting.weights.clip(LEAST_WEIGHT)
    matrix = weighting.transform / weights[:, None] @ homogeneous
    return _weighted(gmms, weights), replace(pipeline, matrix=matrix.astype(np.float32))


def _weighted(gmms: DiagGmms, weights: Array) -> DiagGmms:
    """Means are divided by the weights, and variances by their squares."""
    if (weights == 1).all():
        return gmms  # This keeps the constants exactly as Kaldi computed them.
    return DiagGmms.from_natural(gmms.offsets, gmms.weights, gmms.means_invvars * weights, gmms.inv_vars * weights**2)
