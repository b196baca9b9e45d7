"""Keeping a model's log-likelihoods on the scale of those it started with.

A margin is most easily met by making every difference between pdfs larger. That mends no error, but a decoder with the
old beam and acoustic scale then prunes away the right path more often.
"""

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.numeric.arrays import Array

SAMPLE_FRAMES = 200
_RIVALS_QUANTILE = 0.9  # A wide search keeps about a tenth of the pdfs alive.
_TRIAL_FACTOR = 1.1
_LARGEST_FACTOR = 1.5  # In one update. It bounds the harm where the measure hardly depends on the variances.


def lead_over_rivals(loglikes: Array) -> float:
    """The sharpness of (frames, pdfs) scores: how far the best pdf leads the last rival that a search keeps."""
    return float(np.mean(loglikes.max(axis=1) - np.quantile(loglikes, _RIVALS_QUANTILE, axis=1), dtype=np.float64))


def _sample_and_sharpness(gmms: DiagGmms) -> tuple[Array, float]:
    random = np.random.default_rng(0)
    shares = gmms.weights.astype(np.float64)
    chosen = random.choice(len(shares), SAMPLE_FRAMES, p=shares / shares.sum())
    frames = random.normal(gmms.means[chosen], np.sqrt(gmms.variances[chosen]))
    return frames, lead_over_rivals(gmms.loglikes(frames))


def sharpness_of(gmms: DiagGmms) -> float:
    """`lead_over_rivals` on frames that the model itself generates."""
    return _sample_and_sharpness(gmms)[1]


def as_sharp_as(gmms: DiagGmms, start: DiagGmms) -> DiagGmms:
    """`gmms` with all variances multiplied by one factor, so that it has the sharpness of `start` on its frames."""
    frames, wanted = _sample_and_sharpness(start)

    def widened(factor: float) -> DiagGmms:
        return gmms.with_parameters(variances=factor * gmms.variances)

    now, tried = (lead_over_rivals(each.loglikes(frames)) for each in (gmms, widened(_TRIAL_FACTOR)))
    if not (0 < tried < now and wanted > 0):
        return gmms
    # Over so short a range, the sharpness is a power of the factor.
    trials = np.log(wanted / now) / np.log(tried / now)
    limit = np.log(_LARGEST_FACTOR)
    return widened(np.exp(np.clip(trials * np.log(_TRIAL_FACTOR), -limit, limit)))
