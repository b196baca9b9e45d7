"""A token is one reference phone with its competitors. Its loss, and the slope and margin of that loss."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import inner, kernel
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.criterion import Metrics
from kaldi_dt.training.loss import WEIGHT_SCALE, sigmoid

_PRUNED_SCORE = -1e4  # Stands for a competitor that was pruned away.
_SLOPE_TIMES_SPREAD = 1.7  # A logistic curve of this slope is close to the normal distribution's.
_QUARTILE_RANGE = 1.349  # The interquartile range of a normal distribution, in standard deviations.
_SIXTH_OF_WEIGHT = 3.1  # At minus this, the sigmoid's derivative has a sixth of its greatest value.
_SATURATED = 10  # At this, the sigmoid is practically 1.
_BISECTIONS = 40


class Loss(NamedTuple):
    """The sigmoid that turns a misclassification measure into a smoothed count of errors."""

    slope: float
    margin: float
    # What the decoder's language model gives the reference beyond these priors. It counts in the expected errors.
    head_start: float = 0.0

    def __call__(self, measure: Array) -> Array:
        return sigmoid(self.slope * (measure + self.margin))

    @property
    def reach(self) -> float:
        """How far behind the reference a competitor can be and still have a sixth of the greatest weight."""
        return max(self.margin + _SIXTH_OF_WEIGHT / self.slope, 0.0)


class Tokens(NamedTuple):
    """An utterance's competitors as the loss sees them, sorted by token."""

    num_phones: int  # Of the reference. All are tokens, with or without competitors.
    owners: Array  # [competitor]: its token.
    priors: Array  # [competitor]: its log prior minus the reference's, with its margin.
    margins: Array  # [competitor]: what it is given for the size of its edit.
    replaced: Array  # [competitor]: the base of the first phone that it replaces, or 0.
    brought: Array  # [competitor]: likewise, of the first that it brings in.

    def weigh(self, ratios: Array, loss: Loss, pair_weights: Array | None) -> tuple[Array, Metrics]:
        """Each competitor's weight in the gradient and the utterance's sums, given the log-likelihood `ratios`."""
        weights, total, errors, expected = _weigh(self, ratios, loss)
        if pair_weights is not None:
            weights *= pair_weights[self.replaced, self.brought]
        return weights, {"loss": total, "tokens": self.num_phones, "errors": errors, "expected_errors": expected}


def token_metrics(sums: Metrics) -> Metrics:
    """An iteration's metrics from the sums of `Tokens.weigh`. The loss is eq. (1)."""
    loss = sums["loss"] / sums["tokens"]
    return {"objective": -loss, "loss": loss, "tokens": sums["tokens"], "token_errors": sums["errors"]}


@kernel
def measures(owners: Array, scores: Array) -> tuple[Array, Array]:
    """The misclassification measure of eq. (2), with a log-sum over each token's competitors.

    `owners` [competitor] must be sorted, and `scores` [competitor] are log ratios to the reference. Returns the
    measure of each token that has competitors, and each competitor's share in its token's sum.
    """
    totals, shares = np.empty(len(scores)), np.empty(len(scores))
    count = first = 0
    while first < len(scores):
        end, best, total = first, _PRUNED_SCORE, 0.0
        while end < len(scores) and owners[end] == owners[first]:
            best = max(best, scores[end])
            end += 1
        for c in range(first, end):
            shares[c] = np.exp(max(scores[c], _PRUNED_SCORE) - best)
            total += shares[c]
        for c in range(first, end):
            shares[c] /= total
        totals[count] = best + np.log(total)
        count, first = count + 1, end
    return totals[:count], shares


@inner
def _logistic(x: float) -> float:
    return 1 / (1 + np.exp(-x))


@kernel
def _weigh(tokens: Tokens, ratios: Array, loss: Loss) -> tuple[Array, float, int, float]:
    """The weights, the loss, and without any margin the errors and the expected errors."""
    scores = np.empty(len(ratios))
    for c in range(len(scores)):
        scores[c] = ratios[c] + tokens.priors[c]
    with_margins, weights = measures(tokens.owners, scores)
    for c in range(len(scores)):
        scores[c] -= tokens.margins[c]
    plain = measures(tokens.owners, scores)[0]
    total = expected = token_loss = 0.0
    errors, token = 0, -1
    for c in range(len(scores)):
        if c == 0 or tokens.owners[c] != tokens.owners[c - 1]:
            token += 1
            token_loss = _logistic(loss.slope * (with_margins[token] + loss.margin))
            total += token_loss
            errors += plain[token] > 0
            expected += _logistic(plain[token] - loss.head_start)
        weights[c] *= WEIGHT_SCALE * token_loss * (1 - token_loss)
    return weights, total, errors, expected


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
    return Loss(float(slope), float(margin))


def _margin_for(sample: Array, slope: float, mean_loss: float) -> float:
    """The margin at which the sample has this mean loss.

    The bisection is written out because importing scipy.optimize would slow the start of the stage.
    """
    low, high = -float(sample.max()) - _SATURATED / slope, -float(sample.min()) + _SATURATED / slope
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if Loss(slope, middle)(sample).mean() > mean_loss:
            high = middle
        else:
            low = middle
    return low
