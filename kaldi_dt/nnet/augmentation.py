"""Random changes to an utterance's features, so that a network never sees the same speech twice.

They need no audio. Speed and masks act on the stored features, before deltas, LDA and fMLLR, where a frame is still
one spectrum. Noise acts on the network's input.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.features.spectral import MEL_BREAK_FREQUENCY
from kaldi_dt.numeric.arrays import Array

_STRETCH = 100  # So many frames share a masked band and a draw of the noise.
_LONGEST_TIME_MASK = 10  # In frames.


class Spectrum(NamedTuple):
    """How stored features derive from log mel energies."""

    to_feats: Array  # [mel bin, dimension]
    to_bins: Array  # [dimension, mel bin]
    frequencies: Array  # [mel bin]: the centres, in Hz.

    def warp(self, factor: float) -> Array:
        """The (bins, bins) matrix that multiplies the frequency of everything in a row of mel energies by `factor`."""
        units = np.eye(len(self.frequencies))
        return np.array([np.interp(self.frequencies / factor, self.frequencies, unit) for unit in units], np.float32)


def spectrum_of(kind: str, settings: dict[str, Any], dim: int) -> Spectrum | None:
    """That of "mfcc" or "fbank" features with Kaldi's `settings`; None if those do not explain `dim` columns."""
    num_bins = settings["num_mel_bins"]
    if (
        kind not in ("mfcc", "fbank")
        or settings["htk_compat"]
        or dim != (settings["num_ceps"] if kind == "mfcc" else num_bins)
    ):
        return None
    if kind == "mfcc":
        from scipy.fft import dct

        lifter = settings["cepstral_lifter"]
        scales = 1 + lifter / 2 * np.sin(np.pi * np.arange(dim) / lifter) if lifter else 1
        to_feats = dct(np.eye(num_bins), norm="ortho")[:, :dim] * scales
    elif settings["use_log_fbank"]:
        to_feats = np.eye(num_bins)
    else:
        return None
    high = settings["high_freq"] + (settings["sample_frequency"] / 2 if settings["high_freq"] <= 0 else 0)
    edges = np.geomspace(settings["low_freq"] + MEL_BREAK_FREQUENCY, high + MEL_BREAK_FREQUENCY, num_bins + 2)
    to_bins = np.linalg.pinv(to_feats)
    return Spectrum(to_feats.astype(np.float32), to_bins.astype(np.float32), edges[1:-1] - MEL_BREAK_FREQUENCY)


@dataclass(frozen=True)
class Augmentation:
    """How strong each change is. 0 turns it off."""

    speed: float = 0.05  # Tempo and frequencies are each multiplied by a factor within this of 1.
    time_mask: float = 0.05  # The share of the frames that are masked.
    frequency_mask: float = 0.03  # The mean share of the mel bins that are masked.
    noise: float = 0.1  # In standard deviations of each input.


@dataclass(frozen=True)
class Augmenter:
    """Makes a network's input from stored features after CMVN. Without `spectrum`, no frequency is moved or masked."""

    pipeline: Pipeline
    spectrum: Spectrum | None
    strength: Augmentation

    def clean(self, stored: Array, transform: Array | None) -> Array:
        """The input as it is in decoding. `transform` is the speaker's fMLLR transform."""
        return self.pipeline(stored, None, transform)

    def __call__(self, stored: Array, transform: Array | None, random: np.random.Generator) -> tuple[Array, Array]:
        """A changed input, and for each of its frames the frame of `stored` that it comes from."""
        tempo, warp = 1 + self.strength.speed * random.uniform(-1, 1, 2)
        frames = np.arange(0.5, len(stored), tempo).astype(np.int64)
        changed = stored[frames]
        if self.spectrum:
            changed = self._change_spectra(self.spectrum, changed, warp, random)
        self._mask_frames(changed, random)
        return self._add_noise(self.clean(changed, transform), random), frames

    def _change_spectra(self, spectrum: Spectrum, stored: Array, warp: float, random: np.random.Generator) -> Array:
        energies = stored @ (spectrum.to_bins @ spectrum.warp(warp))
        mean = energies.mean(axis=0)
        for start in range(0, len(energies), _STRETCH):
            width = min(round(random.uniform(0, 2 * self.strength.frequency_mask) * len(mean)), len(mean))
            low = random.integers(len(mean) - width + 1)
            energies[start : start + _STRETCH, low : low + width] = mean[low : low + width]
        return energies @ spectrum.to_feats

    def _mask_frames(self, stored: Array, random: np.random.Generator) -> None:
        mean = stored.mean(axis=0)
        mean_length = (1 + _LONGEST_TIME_MASK) / 2
        for start in random.integers(
            len(stored), size=random.poisson(self.strength.time_mask * len(stored) / mean_length)
        ):
            stored[start : start + random.integers(1, _LONGEST_TIME_MASK + 1)] = mean

    def _add_noise(self, feats: Array, random: np.random.Generator) -> Array:
        """Each stretch gets a random affine map near the identity, as if its speaker had been adapted badly."""
        dim = feats.shape[1]
        deviations = feats.std(axis=0)
        standard = (feats - feats.mean(axis=0)) / np.where(deviations > 0, deviations, 1)
        for start in range(0, len(feats), _STRETCH):
            draw = random.standard_normal((dim + 1, dim), np.float32)
            noise = standard[start : start + _STRETCH] @ draw[:dim] / dim**0.5 + draw[dim]
            feats[start : start + _STRETCH] += self.strength.noise * deviations * noise
        return feats
