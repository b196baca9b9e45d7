"""The frame-rate selector of Dimopoulos et al.: from a segment's spectral change to its frame shift."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.features.instants import InstantMfcc
from kaldi_dt.features.spectral import Extractor
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.loss import sigmoid
from kaldi_dt.vfr.variable_rate import SHIFTS, segment_bounds

BANDS = 20
FIXED = "fixed"  # In place of a selector's name: the ordinary rate throughout.
# The constants a and c of eq. (2), in ms, which the paper holds fixed.
SHORTEST = 5.0
RANGE = 5.0
_FLOOR = 1e-4  # Of the utterance's mean band energy. What moves far below that is noise, not speech.
_LEAST_CHANGE = 0.01  # Keeps one still band from silencing the whole product.


class Bands:
    """The filterbank in which change is measured."""

    def __init__(self, ordinary: Extractor) -> None:
        self._window = ordinary.settings["frame_length"]
        settings = ordinary.settings | {"num_mel_bins": BANDS, "num_ceps": 1}
        self._analysis = InstantMfcc(Extractor("mfcc", settings), [self._window])

    def energies(self, wave: Array) -> Array:
        """Return the mel energies of a (samples,) wave, as (ordinary frames, bands)."""
        return self._analysis.mel_energies(wave, np.arange(self._analysis.num_frames(wave)), self._window)


def log_changes(energies: Array) -> Array:
    """From the mel energies of ordinary frames to log d_i, as (segments, bands).

    d_i is how far the band's log magnitude moves from frame to frame, on average over the segment.
    """
    levels = 0.5 * np.log(energies + _FLOOR * energies.mean() + 1.0)
    moves = np.abs(np.diff(levels, axis=0, prepend=levels[:1], append=levels[-1:]))
    bounds = segment_bounds(len(energies))
    means = np.add.reduceat(moves[:-1] + moves[1:], bounds[:-1]) / (2 * np.diff(bounds)[:, None])
    return np.log(means + _LEAST_CHANGE).astype(np.float32)


class Selector(NamedTuple):
    """Chooses each segment's frame shift. The methods take (segments, bands) log changes."""

    weights: Array  # [band]
    b: float  # Negative, so that faster change gives a shorter shift.
    d: float

    def distance(self, changes: Array) -> Array:
        """Return each segment's spectral distance: a weighted geometric mean of the bands' changes."""
        return np.exp(changes @ self.weights)  # Eq. (1)

    def rate_of_speech(self, changes: Array) -> Array:
        """Return each segment's ideal frame shift in ms, which the paper calls its rate of speech."""
        return SHORTEST + RANGE * sigmoid(self.b * (self.distance(changes) + self.d))  # Eq. (2)

    def choose(self, changes: Array) -> Array:
        """Return the index in SHIFTS that is nearest to each segment's ideal shift."""
        return np.abs(SHIFTS - self.rate_of_speech(changes)[:, None]).argmin(axis=1)  # Eqs. (3) and (4)
