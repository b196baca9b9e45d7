"""Moving the boundaries of phones from the grid of the model's frames to where the spectrum changes.

A model's frames are 10 ms apart and, with their deltas, see some 100 ms. Here the multi-rate front end gives short
windows at a faster rate, and each boundary goes where the two phones' own mean spectra explain them best.
"""

import numpy as np

from kaldi_dt.compiled.kernels import kernel
from kaldi_dt.features.instants import InstantMfcc
from kaldi_dt.features.spectral import Extractor, default_settings
from kaldi_dt.numeric.arrays import Array

_SHIFT = 4.0  # In ms.
_WINDOW = 8.0
_BANDS = 12
_ENERGY_FLOOR = 1e-3  # As a share of the mean. Differences between far weaker sounds mean nothing.
# In seconds.
_REACH = 0.03  # The farthest that a boundary moves.
_CONTEXT = 0.08  # So much of each phone gives its mean spectrum.
_SPREAD = 0.015  # The standard deviation of a boundary about the model's.
_SHARPNESS = 0.02  # Neighbouring windows and bands are far from independent, so their evidence is scaled down.


class BoundaryRefiner:
    """For audio at `rate`."""

    def __init__(self, rate: int) -> None:
        framing = {"frame_shift": _SHIFT, "frame_length": _WINDOW, "snip_edges": False, "window_type": "hamming"}
        settings = default_settings("fbank") | framing | {"sample_frequency": float(rate), "num_mel_bins": _BANDS}
        self._analysis = InstantMfcc(Extractor("fbank", settings), [_WINDOW])
        self.shift = int(rate * _SHIFT / 1000) / rate

    def spectra(self, samples: Array) -> Array:
        """(windows, bands) log energies. Window t stands for the time from t to t + 1 times `shift`."""
        instants = np.arange(self._analysis.num_frames(samples))
        energies = self._analysis.mel_energies(samples, instants, _WINDOW)
        return np.log(energies + np.float32(_ENERGY_FLOOR * energies.mean() + 1))

    def refined(self, spectra: Array, times: Array) -> Array:
        """New `times` [phone + 1], in seconds from the start of the spectra. The first and the last stay."""
        reach, context = (round(seconds / self.shift) for seconds in (_REACH, _CONTEXT))
        bounds = _refined(spectra, times / self.shift, reach, context, _SPREAD / self.shift, _SHARPNESS)
        return np.concatenate([times[:1], self.shift * bounds[1:-1], times[-1:]])

    def spread_within(self, spectra: Array, times: Array) -> float:
        """The sum of the squared distances of the spectra from their own phone's mean. Good boundaries keep it low."""
        starts = np.unique(np.rint(times[:-1] / self.shift).astype(int).clip(0, len(spectra) - 1))
        values = spectra.astype(np.float64)
        sums, counts = np.add.reduceat(values, starts), np.diff(starts, append=len(values))
        return float((values[starts[0] :] ** 2).sum() - (sums**2 / counts[:, None]).sum())


@kernel
def _refined(spectra: Array, bounds: Array, reach: int, context: int, spread: float, sharpness: float) -> Array:
    """The posterior mean of each inner boundary, in windows. Each stays within the halves of its two phones."""
    out = bounds.copy()
    bands = spectra.shape[1]
    left = np.empty(bands)
    right = np.empty(bands)
    merits = np.empty(2 * reach + 1)
    for i in range(1, len(bounds) - 1):
        at = round(bounds[i])
        first = max(round(bounds[i - 1]), at - context, 0)
        end = min(round(bounds[i + 1]), at + context, len(spectra))
        low = max(int((bounds[i - 1] + bounds[i]) / 2) + 1, at - reach, first + 1)
        high = min(int(np.ceil((bounds[i] + bounds[i + 1]) / 2)) - 1, at + reach, end - 1)
        if low > high:
            continue
        for band in range(bands):
            left[band] = right[band] = 0.0
            for t in range(first, end):
                if t < low - 1:
                    left[band] += spectra[t, band]
                else:
                    right[band] += spectra[t, band]
        best = -np.inf
        for cut in range(low, high + 1):
            # By so much do two means lower the squared error of one.
            before, after = cut - first, end - cut
            gain = 0.0
            for band in range(bands):
                left[band] += spectra[cut - 1, band]
                right[band] -= spectra[cut - 1, band]
                gain += (left[band] / before - right[band] / after) ** 2
            gain *= before * after / (before + after)
            merits[cut - low] = sharpness * gain - ((cut - bounds[i]) / spread) ** 2 / 2
            best = max(best, merits[cut - low])
        total = moment = 0.0
        for cut in range(low, high + 1):
            weight = np.exp(merits[cut - low] - best)
            total += weight
            moment += weight * cut
        out[i] = moment / total
    return out
