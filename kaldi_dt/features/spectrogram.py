"""A wide-band spectrogram, as phoneticians look at it."""

import numpy as np

from kaldi_dt.numeric.arrays import Array

_WINDOW = 0.008  # In seconds.
_TOP_FREQUENCY = 8000
_PREEMPHASIS = 0.97
_DYNAMIC_RANGE = 60  # In decibels.


def spectrogram(samples: Array, rate: int) -> tuple[Array, float]:
    """(frequencies, times) bytes, from 0 for faint to 255 for the peak; and the frequency of the last row in Hz."""
    size = round(_WINDOW * rate)
    emphasised = np.append(samples[1:] - _PREEMPHASIS * samples[:-1], np.zeros(size))
    frames = np.lib.stride_tricks.sliding_window_view(np.roll(emphasised, size // 2), size)[:: size * 3 // 4]
    frequencies = np.fft.rfftfreq(size, 1 / rate)
    shown = frequencies <= _TOP_FREQUENCY
    decibels = 20 * np.log10(np.abs(np.fft.rfft(frames * np.hanning(size)))[:, shown].T + 1)
    levels = (1 + (decibels - decibels.max()) / _DYNAMIC_RANGE).clip(0)
    return np.ascontiguousarray(255 * levels, np.uint8), float(frequencies[shown][-1])
