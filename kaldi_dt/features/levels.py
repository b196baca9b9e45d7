"""Telling a silent, clipped or narrow-band recording from its samples, which are on the scale of 16-bit integers."""

import numpy as np

from kaldi_dt.numeric.arrays import Array

_SILENT_PEAK = 33  # 60 dB below full scale. Dither and the idle noise of a converter stay under it.
_FULL_SCALE = 32124  # The largest value of mu-law; no other coding of speech ends lower.
_CLIPPED_SHARE = 0.001  # Audio that was only normalised has far fewer samples at its peak.
_FLAT_RUN = 3  # So many samples in a row at the peak are not the crest of a wave.
# Upper band over lower, in four corpora: speech has -31 dB or more, and -44 dB or less after a trip to half its rate.
_EMPTY_BAND = 10 ** (-38 / 10)
_SPECTRUM_SAMPLES = 256


def lacks_upper_band(samples: Array) -> bool:
    """Whether there is next to nothing in the upper half of the spectrum, as in upsampled telephone speech."""
    frames = samples[: len(samples) // _SPECTRUM_SAMPLES * _SPECTRUM_SAMPLES].reshape(-1, _SPECTRUM_SAMPLES)
    frames = (frames - frames.mean(axis=1, keepdims=True)) * np.hanning(_SPECTRUM_SAMPLES)
    power = (np.abs(np.fft.rfft(frames)) ** 2).sum(axis=0)
    share = np.linspace(0, 1, len(power))  # Of the highest frequency. Filters roll off near a half and near 1.
    lower, upper = (power[(low < share) & (share < high)].mean() for low, high in ((0.2, 0.42), (0.65, 0.9)))
    return bool(upper < _EMPTY_BAND * lower)


def is_silent(samples: Array) -> bool:
    """Whether one channel's samples all stay close to one value, which need not be zero."""
    return not len(samples) or float(samples.max()) - float(samples.min()) < 2 * _SILENT_PEAK


def is_clipped(samples: Array) -> bool:
    """Whether many of one channel's samples are at full scale, or in flat runs at a lower peak."""
    if is_silent(samples):
        return False
    clipped = 0
    for peak in (samples.min(), samples.max()):
        if abs(peak) >= _FULL_SCALE:
            clipped += int(np.count_nonzero(samples >= _FULL_SCALE if peak > 0 else samples <= -_FULL_SCALE))
        elif abs(peak) >= _SILENT_PEAK:
            at_peak = np.flatnonzero(samples == peak)
            span = _FLAT_RUN - 1
            clipped += int(np.count_nonzero(at_peak[span:] - at_peak[:-span] == span))
    return bool(clipped >= max(_CLIPPED_SHARE * len(samples), _FLAT_RUN))
