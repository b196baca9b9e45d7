"""Judging an alignment by its `leads` [frame]: its log-likelihoods minus those of a model of any speech."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_dt.numeric.arrays import Array

_USUAL_LEAD = 5.0  # Both the median and the range of the middle half, in most corpora.
_USUAL_FRAMES = 500  # That counts for so many.
_FIT_OF_MEDIAN = 0.75
_FIT_A_LOGIT = 0.4
# The log-odds of one wrong word against none: a constant, and weights for the logarithms of the worst stretch and of
# the seconds. They were fitted on the dev sets of three corpora, with as many wrong transcripts as right ones.
_DOUBT_WEIGHTS = (-4.7, 2.2, -0.8)


class Doubt(NamedTuple):
    """The stretch of a piece in which the words fit worst, in seconds."""

    chance: float  # That the piece has a wrong word, if that were as likely as not before hearing it.
    start: float
    end: float


class UsualLead(NamedTuple):
    """How well the model fits a speaker. Measured against this, a misfit means the same in every corpus."""

    median: float
    spread: float

    @classmethod
    def of(cls, leads: Sequence[Array]) -> "UsualLead":
        values = np.concatenate([[_USUAL_LEAD], *leads])
        low, median, high = np.percentile(values, [25, 50, 75]).tolist()
        share = len(values) / (len(values) + _USUAL_FRAMES)
        return cls(*(share * own + (1 - share) * _USUAL_LEAD for own in (median, high - low)))

    def fits(self, leads: Array) -> Array:
        """[frame]: mostly above 0 where the words are right."""
        return (leads - self.median) / self.spread + _FIT_OF_MEDIAN


def worst_stretch(fits: Array) -> tuple[float, int, int]:
    """How far below 0 the lowest sum of a run of frames is, and its range. One wrong word shows in it."""
    sums = np.cumsum(np.append(0, fits), dtype=np.float64)
    falls = np.maximum.accumulate(sums) - sums
    end = int(falls.argmax())
    return float(falls[end]), int(sums[: end + 1].argmax()), end


def doubt_of(fits: Array, edges: Array) -> Doubt:
    size, first, end = worst_stretch(fits)
    log_odds = np.dot(_DOUBT_WEIGHTS, (1, math.log1p(size), math.log(edges[-1] - edges[0])))
    return Doubt(1 / (1 + math.exp(-log_odds)), float(edges[first]), float(edges[end]))


def confidences(fits: Array, firsts: Array, ends: Array) -> list[float]:
    """For each range of frames, a logistic function of its mean fit. It ranks, and is no probability."""
    sums = np.cumsum(np.append(0, fits), dtype=np.float64)
    means = (sums[ends] - sums[firsts]) / np.maximum(ends - firsts, 1)
    return ((1 + np.tanh(means / _FIT_A_LOGIT / 2)) / 2).tolist()
