"""What is gained by rejecting the utterances that the recogniser is least sure of."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.arrays import Array

_PERCENTS = (1, 2, 5, 10, 15, 20, 30, 50)


class OperatingPoint(NamedTuple):
    """Percentages of all utterances: confidence under the threshold; the others with an error; and without."""

    threshold: float
    reject: float
    error: float
    accept: float


def rejection_thresholds(confidences: Array) -> list[float]:
    """0, and those that reject at most 1%, 2%, 5% and so on up to half of the utterances."""
    ranked = np.sort(confidences)
    chosen = ranked[np.array(_PERCENTS) * len(ranked) // 100]
    return [0.0, *np.unique(chosen[chosen > ranked[0]]).tolist()]


def rejection_table(confidences: Array, wrong: Array, thresholds: list[float]) -> list[OperatingPoint]:
    def at(threshold: float) -> OperatingPoint:
        kept = confidences >= threshold
        return OperatingPoint(threshold, *(100 * float(np.mean(part)) for part in (~kept, kept & wrong, kept & ~wrong)))

    return [at(threshold) for threshold in thresholds]
