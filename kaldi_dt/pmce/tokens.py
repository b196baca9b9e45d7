"""A token is one reference phone with its competitors. Its loss, and the slope and margin of that loss."""

from dataclasses import dataclass

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.training.loss import sigmoid

_PRUNED_SCORE = -1e4  # Stands for a competitor that was pruned away.
_SLOPE_TIMES_SPREAD = 1.7  # A logistic curve of this slope is close to the normal distribution's.
_QUARTILE_RANGE = 1.349  # The interquartile range of a normal distribution, in standard deviations.
_TENTH_OF_WEIGHT = 3.6  # At minus this, the sigmoid's derivative has a tenth of its greatest value.
_SATURATED = 10  # At this, the sigmoid is practically 1.
_BISECTIONS = 40


def measures(tokens: Array, scores: Array) -> tuple[Array, Array, Array]:
    """The misclassification measure of eq. (2), with a log-sum over each token's competitors.

    `tokens` [competitor] must be sorted, and `scores` [competitor] are log ratios to the reference. Returns the
    measure of each token that has competitors, each competitor's share in its token's sum, and each competitor's
    index into the measures.
    """
    begins = np.diff(tokens, prepend=-1) != 0
    owner = np.cumsum(begins) - 1
    scores = np.maximum(scores, _PRUNED_SCORE)
    totals = np.logaddexp.reduceat(scores, np.flatnonzero(begins)) if len(scores) else scores
    return totals, np.exp(scores - totals[owner]), owner


@dataclass(frozen=True)
class Loss:
    """The sigmoid that turns a misclassification measure into a smoothed count of errors."""

    slope: float
    margin: float

    def __call__(self, measure: Array) -> Array:
        return sigmoid(self.slope * (measure + self.margin))

    @property
    def reach(self) -> float:
        """How far behind the reference a competitor can be and still have a tenth of the greatest weight."""
        return max(self.margin, 0.0) + _TENTH_OF_WEIGHT / self.slope


def fit_loss(sample: Array, slope: float | None, margin: float | None, mean_loss: float) -> Loss:
    """Derive what is not given from the starting model's measures.

    A model that fits its training data closely makes few errors there, and learns nothing without a
    margin; a poor one is harmed by it. So the margin is the one that gives both the same mean loss.
    """
    if slope is None:
        spread = np.subtract(*np.percentile(sample, [75, 25])) / _QUARTILE_RANGE if len(sample) else 0.0
        slope = _SLOPE_TIMES_SPREAD / max(float(spread), _SLOPE_TIMES_SPREAD)
    if margin is None:
        margin = _margin_for(sample, slope, mean_loss) if len(sample) else 0.0
    return Loss(slope, margin)


def _margin_for(sample: Array, slope: float, mean_loss: float) -> float:
    """The margin, never negative, at which the sample has this mean loss.

    The bisection is written out because importing scipy.optimize would slow the start of the stage.
    """
    low, high = 0.0, -float(sample.min(initial=0)) + _SATURATED / slope
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if Loss(slope, middle)(sample).mean() > mean_loss:
            high = middle
        else:
            low = middle
    return low
