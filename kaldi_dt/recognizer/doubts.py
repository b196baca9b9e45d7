"""Judging an alignment by its `leads` [frame]: its log-likelihoods minus those of the background model."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.numeric.arrays import Array

_LEAD_A_LOGIT = 2.0


class Doubt(NamedTuple):
    """A stretch in which the words fit badly, in seconds."""

    size: float  # The log-likelihood by which the background model is ahead there.
    start: float
    end: float


def worst_stretch(leads: Array, edges: Array) -> Doubt:
    """The run of frames with the lowest sum. One wrong word shows in it, however long the utterance is."""
    sums = np.cumsum(np.append(0, leads), dtype=np.float64)
    falls = np.maximum.accumulate(sums) - sums
    end = int(falls.argmax())
    return Doubt(float(falls[end]), float(edges[sums[: end + 1].argmax()]), float(edges[end]))


def confidences(leads: Array, firsts: Array, ends: Array) -> list[float]:
    """For each range of frames, a logistic function of its mean lead. It ranks, and is no calibrated probability."""
    sums = np.cumsum(np.append(0, leads), dtype=np.float64)
    means = (sums[ends] - sums[firsts]) / (ends - firsts)
    return ((1 + np.tanh(means / _LEAD_A_LOGIT / 2)) / 2).tolist()
