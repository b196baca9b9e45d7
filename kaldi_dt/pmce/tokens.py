"""A token is one reference phone with its competitors. Its loss, and the slope and margin of that loss."""

from dataclasses import dataclass

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.training.loss import sigmoid

_HOPELESS = -1e4  # Stands for a competitor that was pruned away.
_SLOPE_TIMES_SPREAD = 1.7  # A logistic curve of this slope is close to the normal distribution's.


def measures(tokens: Array, scores: Array) -> tuple[Array, Array, Array]:
    """Eq. (2) with a log-sum over each token's competitors; `tokens` must be sorted.

    Returns the measure of each token that has any, and each competitor's share and index in those.
    """
    begins = np.diff(tokens, prepend=-1) != 0
    owner, scores = np.cumsum(begins) - 1, np.maximum(scores, _HOPELESS)
    totals = np.logaddexp.reduceat(scores, np.flatnonzero(begins)) if len(scores) else scores
    return totals, np.exp(scores - totals[owner]), owner


@dataclass(frozen=True)
class Loss:
    slope: float
    margin: float

    def __call__(self, measure: Array) -> Array:
        return sigmoid(self.slope * (measure + self.margin))

    @property
    def reach(self) -> float:
        """How far behind the reference a competitor can be and still have a tenth of the greatest weight."""
        return max(self.margin, 0.0) + 3.6 / self.slope


def fit_loss(sample: Array, slope: float | None, margin: float | None, mean_loss: float) -> Loss:
    """Derive what is not given from the starting model's measures.

    A model that fits its training data closely makes few errors there, and learns nothing without a
    margin; a poor one is harmed by it. So the margin is the one that gives both the same mean loss.
    """
    if slope is None:
        spread = np.subtract(*np.percentile(sample, [75, 25])) / 1.349 if len(sample) else 0.0
        slope = _SLOPE_TIMES_SPREAD / max(float(spread), _SLOPE_TIMES_SPREAD)
    if margin is None:
        low, high = 0.0, -float(sample.min(initial=0)) + 10 / slope
        for _ in range(40 if len(sample) else 0):
            middle = (low + high) / 2
            low, high = (low, middle) if Loss(slope, middle)(sample).mean() > mean_loss else (middle, high)
        margin = low
    return Loss(slope, margin)
