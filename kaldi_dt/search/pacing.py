"""The costs of staying in an HMM state and of leaving it, on frames of unequal length."""

import numpy as np

from kaldi_dt.compiled.kernels import float32, inner
from kaldi_dt.search.layout import Graph


@inner
def paced_cost(cost: float, stays: bool, share: float, leaving: float) -> float:
    """An emitting arc's cost on a frame that lasts `share` of the mean one; `leaving` is from `leaving_cost`."""
    return cost * share if stays else cost + leaving


@inner
def leaving_cost(graph: Graph, share: float) -> float:
    """The extra cost of leaving a state on a frame that lasts `share` of the mean one.

    The probability of leaving is in proportion to the time, or short frames would invite insertions.
    """
    return float32(-graph.self_loop_scale * np.log(share))
