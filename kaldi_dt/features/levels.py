"""Telling a silent or a clipped recording from its samples, which are on the scale of 16-bit integers."""

import numpy as np

from kaldi_dt.numeric.arrays import Array

_SILENT_PEAK = 33  # 60 dB below full scale. Dither and the idle noise of a converter stay under it.
_FULL_SCALE = 32124  # The largest value of mu-law; no other coding of speech ends lower.
_CLIPPED_SHARE = 0.001  # Audio that was only normalised has far fewer samples at its peak.
_FLAT_RUN = 3  # So many samples in a row at the peak are not the crest of a wave.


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
