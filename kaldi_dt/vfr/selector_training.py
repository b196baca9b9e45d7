"""Training the rate selector: labels from a first pass, the ML fit, and two passes of MCE."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.gpd import Gpd
from kaldi_dt.training.loss import sigmoid
from kaldi_dt.vfr.selector import BANDS, RANGE, SHORTEST, Selector
from kaldi_dt.vfr.variable_rate import SHIFTS

NO_LABEL = -1
_ETA = -4.0  # Of eq. (5). It is negative because the nearest rate is the competitor.
_GAMMA = 2.0  # Of eq. (6).
_TAIL = 2.0  # The percentage of the segments at either end whose rate no selector can change.
_MIN_GAP = 1e-3  # Between the two turning points, as a share of the lowest distance.
_MIN_DISTANCE = 1e-9  # Keeps the negative powers of eq. (5) finite.
_STEP = 2.0
_BATCH = 64
_MOST_OF_A_SEGMENT = 2  # Of its three frames.
# Limits on the free parameters, so that no band dominates and no sigmoid saturates, which would stall GPD.
_BOUNDS = np.array([1.5] * BANDS + [3.0] * 2)
# From rates of speech and labels to each sample's loss, and its derivative by the rate of speech.
Loss = Callable[[Array, Array], tuple[Array, Array]]


def best_rates(correct: Array) -> Array:
    """From the frames that each rate gets right, as (segments, rates), to the label of each segment.

    Of rates that tie, the slowest is taken: more frames must earn their cost. If all fail there is no label.
    """
    return np.where(correct.any(axis=1), correct.argmax(axis=1), NO_LABEL)


def every_right_rate(correct: Array) -> tuple[Array, Array]:
    """The paper's labels: a sample (segment, rate) for each rate that gets most of the segment's frames right."""
    segments, rates = np.nonzero(correct >= min(_MOST_OF_A_SEGMENT, correct.max()))
    return segments, rates


def equal_costs(labels: Array) -> Array:
    """A weight for each sample, with mean 1, under which each label counts as much as the others.

    Ties can be nine segments in ten, and by plain counts the best selector would then never leave the slow rate.
    """
    counts = np.bincount(labels)
    return len(labels) / np.count_nonzero(counts) / counts[labels]


def squared_error(rates: Array, labels: Array) -> tuple[Array, Array]:
    """Minus the log-likelihood of the labels under Gaussian noise, up to constants."""
    return (rates - SHIFTS[labels]) ** 2 / 2, rates - SHIFTS[labels]


def classification_loss(rates: Array, labels: Array) -> tuple[Array, Array]:
    """Return each sample's smoothed classification error, and its derivative by the rate of speech."""
    offsets = rates[:, None] - SHIFTS
    is_own = labels[:, None] == np.arange(len(SHIFTS))
    distances = np.abs(offsets) + _MIN_DISTANCE  # Eq. (3)
    powers = np.where(is_own, 0, distances**_ETA)
    competitor = (powers.sum(axis=1) / (len(SHIFTS) - 1)) ** (1 / _ETA)
    losses = sigmoid(_GAMMA * (distances[is_own] - competitor))  # Eqs. (5) to (7)
    by_distance = is_own - powers / powers.sum(axis=1, keepdims=True) * competitor[:, None] / distances
    return losses, _GAMMA * losses * (1 - losses) * (by_distance * np.sign(offsets)).sum(axis=1)  # Eq. (11)


class SelectorSpace(NamedTuple):
    """Free parameters, any values of which give a selector within the constraints.

    The first BANDS give weights that are positive and sum to 1. The last two give b and d, by way of the two
    distances at which the choice changes. Those stay in order between `lowest` and `highest`, so that the
    steadiest sound always gets the slow rate and the most abrupt the fast one.
    """

    lowest: float
    highest: float

    @classmethod
    def around(cls, changes: Array) -> "SelectorSpace":
        """Make the space whose limits are the tails of the distances of these (segments, bands) log changes."""
        lowest, highest = np.percentile(np.exp(changes.mean(axis=1)), [_TAIL, 100 - _TAIL]).tolist()
        return cls(lowest, max(highest, 2 * lowest))

    def _turning_points(self, free: Array) -> tuple[float, float, Array]:
        """Return the first distance at which the choice changes, the gap to the second, and their two sigmoids."""
        shares = sigmoid(free[BANDS:])
        first = self.lowest + (self.highest - self.lowest) * shares[0]
        return first, (self.highest - first) * shares[1] + _MIN_GAP * self.lowest, shares

    def selector(self, free: Array) -> Selector:
        """Return the selector of the (BANDS + 2,) free parameters."""
        weights = softmax(free[:BANDS])
        first, gap, _ = self._turning_points(free)
        # The choice changes where the sigmoid is 3/4 and 1/4, that is at log 3 either side of its middle.
        return Selector(weights, float(-2 * np.log(3) / gap), float(-first - gap / 2))

    def gradient(self, free: Array, loss: Loss, changes: Array, labels: Array, costs: Array) -> tuple[float, Array]:
        """The mean loss, eq. (8), and its gradient by the free parameters."""
        selector = self.selector(free)
        first, gap, shares = self._turning_points(free)
        distances = selector.distance(changes)
        rates = selector.rate_of_speech(changes)
        losses, by_rate = costs * np.array(loss(rates, labels))
        by_logit = by_rate * (rates - SHORTEST) * (SHORTEST + RANGE - rates) / RANGE / len(labels)
        by_weight = selector.b * (by_logit * distances) @ changes
        by_b = by_logit @ (distances + selector.d)
        by_d = selector.b * by_logit.sum()
        by_gap = -by_b * selector.b / gap - by_d / 2
        by_share = [(-by_d - by_gap * shares[1]) * (self.highest - self.lowest), by_gap * (self.highest - first)]
        by_band = selector.weights * (by_weight - selector.weights @ by_weight)
        return float(losses.mean()), np.append(by_band, by_share * shares * (1 - shares))


def fit_ml(space: SelectorSpace, changes: Array, labels: Array, costs: Array) -> Array:
    """The free parameters with the least squared error."""
    from scipy.optimize import minimize

    arguments = squared_error, changes, labels, costs
    return minimize(
        space.gradient,
        np.zeros(BANDS + 2),
        arguments,
        "L-BFGS-B",
        jac=True,
        bounds=np.column_stack([-_BOUNDS, _BOUNDS]),
    ).x


def fit_mce(
    space: SelectorSpace, start: Array, changes: Array, labels: Array, costs: Array, epochs: int
) -> tuple[Array, list[list[float]]]:
    """Train by MCE, first the weights of eq. (1) and then b and d of eq. (2).

    Return the free parameters, and each pass's loss in each epoch.
    """
    free = start
    history = []
    is_weight = np.arange(BANDS + 2) < BANDS
    for moving in (is_weight, ~is_weight):

        def gradient(free: Array, batch: Array, moving: Array = moving) -> tuple[float, Array]:
            loss, slope = space.gradient(free, classification_loss, changes[batch], labels[batch], costs[batch])
            return loss, slope * moving

        free, losses = Gpd(_STEP, epochs, _BATCH).minimise(
            free, gradient, len(labels), lambda free: free.clip(-_BOUNDS, _BOUNDS)
        )  # Eq. (9)
        history.append(losses)
    return free, history


def train_selectors(
    changes: Array, labels: Array, epochs: int, balanced: bool = True
) -> tuple[dict[str, Selector], list[list[float]]]:
    """Train the "ml" and "mce" selectors on (segments, bands) log changes and their labels, which may be NO_LABEL.

    If `balanced`, each label counts as much in all as the others. Also return the losses of `fit_mce`.
    """
    space = SelectorSpace.around(changes)
    labelled = labels != NO_LABEL
    costs = equal_costs(labels[labelled]) if balanced else np.ones(labelled.sum())
    samples = changes[labelled], labels[labelled], costs
    ml = fit_ml(space, *samples)
    mce, losses = fit_mce(space, ml, *samples, epochs)
    return {"ml": space.selector(ml), "mce": space.selector(mce)}, losses


def selector_metrics(selector: Selector, changes: Array, labels: Array) -> dict[str, Any]:
    """Return the selector's parameters, each rate's share of the segments, and its agreement with the labels."""
    shares = np.bincount(selector.choose(changes), minlength=len(SHIFTS)) / len(changes)
    labelled = labels != NO_LABEL
    agrees = selector.choose(changes[labelled]) == labels[labelled]
    return selector._asdict() | {
        "shares": shares,
        "frames_per_second": float(shares @ (1000 / SHIFTS)),
        "label_accuracy": 100 * float(np.mean(equal_costs(labels[labelled]) * agrees)),
    }
