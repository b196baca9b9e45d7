"""What is gained by rejecting the utterances that the recogniser is least sure of."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.numeric.arrays import Array

_REJECTED_PERCENTS = (1, 2, 5, 10, 15, 20, 30, 50)


class OperatingPoint(NamedTuple):
    """What a threshold of confidence does, in % of all utterances."""

    threshold: float
    reject: float  # Their confidence is under the threshold.
    error: float  # They are accepted, but have an error.
    accept: float  # They are accepted and correct.


def rejection_thresholds(confidences: Array) -> list[float]:
    """The threshold 0, and those that reject at most 1%, 2%, 5% and so on up to half of the utterances."""
    ranked = np.sort(confidences)
    chosen = ranked[np.array(_REJECTED_PERCENTS) * len(ranked) // 100]
    return [0.0, *np.unique(chosen[chosen > ranked[0]]).tolist()]


def rejection_table(confidences: Array, wrong: Array, thresholds: list[float]) -> list[OperatingPoint]:
    """A row for each threshold. `confidences` and the booleans `wrong` are (utterances,)."""
    table = []
    for threshold in thresholds:
        accepted = confidences >= threshold
        table.append(
            OperatingPoint(threshold, _percent(~accepted), _percent(accepted & wrong), _percent(accepted & ~wrong))
        )
    return table


def _percent(flags: Array) -> float:
    return 100 * float(np.mean(flags))
