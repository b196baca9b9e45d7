"""Kaldi's MFCCs at any instants and with any window.

An instant counts in ordinary frames: at instant 3, a window of any length has the centre of ordinary frame 3.
"""

from typing import NamedTuple

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.features.spectral import Extractor
from kaldi_dt.features.transforms import delta_filters

_EPSILON = np.finfo(np.float32).eps
_FRAMES_AT_ONCE = 256  # Their spectra stay in the processor's cache.
_DELTA_ORDER = 2
_ROUNDING = 1e-6  # In samples. Keeps a start that should be whole from being rounded down.


class _WindowAnalysis(NamedTuple):
    """What the analysis with one length of window needs."""

    taper: Array  # [sample]
    fft_size: int
    mel: Array  # [point of the spectrum, mel bin]


class InstantMfcc:
    """MFCCs of a waveform at chosen instants.

    `ordinary` gives the settings and the ordinary frames; `windows` are the lengths that will be asked for, in ms.
    """

    def __init__(self, ordinary: Extractor, windows: list[float]) -> None:
        import scipy.fft  # Not at the top: every stage that loads a model would wait for it.

        self._rfft = scipy.fft.rfft  # Eight times as fast as NumPy's on such frames.
        self.settings = ordinary.settings
        ordinary_ms = self.settings["frame_length"]
        ordinary_taper = ordinary.window(ordinary_ms)
        self._shift = int(ordinary.rate * self.settings["frame_shift"] / 1000)
        self._length = len(ordinary_taper)
        self._analyses = {}
        for milliseconds in windows:
            # A short window is padded to the ordinary FFT, or some mel bins would fall between its points.
            mel = ordinary.with_settings(frame_length=max(milliseconds, ordinary_ms)).mel_matrix()
            taper = ordinary.window(milliseconds)
            # With equal energy, every window gives a steady sound the same level.
            taper *= np.sqrt((ordinary_taper @ ordinary_taper) / (taper @ taper))
            self._analyses[milliseconds] = _WindowAnalysis(taper, 2 * (mel.shape[1] - 1), mel.T.copy())

        orders = np.arange(self.settings.get("num_ceps", 0))  # Settings for filterbanks have no cepstra.
        dct = scipy.fft.dct(np.eye(self.settings["num_mel_bins"]), norm="ortho")[:, orders]
        lifter = self.settings.get("cepstral_lifter")
        if lifter:
            dct = dct * (1 + lifter / 2 * np.sin(np.pi * orders / lifter))
        self._liftered_dct = dct.astype(np.float32)

    @property
    def dim(self) -> int:
        """The dimension of the features of `with_deltas`."""
        return (_DELTA_ORDER + 1) * self.settings["num_ceps"]

    def num_frames(self, wave: Array) -> int:
        """The number of ordinary frames in the waveform."""
        if self.settings["snip_edges"]:
            return max(1 + (len(wave) - self._length) // self._shift, 0)
        return (len(wave) + self._shift // 2) // self._shift

    def mel_energies(self, wave: Array, instants: Array, window: float) -> Array:
        """The (instants, mel bins) energies under a window of `window` ms."""
        energies, _ = self._analyse(wave, self._first_samples(instants, window), window)
        return energies

    def cepstra(self, wave: Array, instants: Array, window: float) -> Array:
        """The (instants, cepstra) MFCCs under a window of `window` ms."""
        return self._cepstra(*self._analyse(wave, self._first_samples(instants, window), window))

    def filterbanks(self, wave: Array, instants: Array, window: float) -> Array:
        """The (instants, dim) features of compute-fbank-feats, if the settings are that program's."""
        feats, total_energies = self._analyse(wave, self._first_samples(instants, window), window)
        if self.settings["use_log_fbank"]:
            feats = np.log(np.maximum(feats, _EPSILON))
        if not self.settings["use_energy"]:
            return feats
        energies = self._log_energies(total_energies)
        return np.column_stack([feats, energies] if self.settings["htk_compat"] else [energies, feats])

    def with_deltas(self, wave: Array, instants: Array, window: float, step: float, reach: int = 2) -> Array:
        """The (instants, dim) MFCCs, deltas and accelerations under a window of `window` ms.

        The derivatives come from a regression over `reach` frames each way, which are `step` ms apart.
        """
        filters = delta_filters(_DELTA_ORDER, reach)
        num_taps = filters.shape[1]
        tap_offsets = (np.arange(num_taps) - num_taps // 2) * step / self.settings["frame_shift"]
        tap_instants = np.clip(instants[:, None] + tap_offsets, 0, self.num_frames(wave) - 1)
        starts = self._first_samples(tap_instants, window)
        # Neighbouring instants share most of their frames, and each is analysed once.
        distinct, frame_of_tap = np.unique(starts.ravel(), return_inverse=True)
        cepstra = self._cepstra(*self._analyse(wave, distinct, window))
        return (filters @ cepstra[frame_of_tap.reshape(starts.shape)]).reshape(len(instants), self.dim)

    def _first_samples(self, instants: Array, window: float) -> Array:
        """Where the window at each instant begins, which may be outside the waveform."""
        origin = 0 if self.settings["snip_edges"] else self._shift // 2 - self._length // 2
        shorter_by = self._length - len(self._analyses[window].taper)
        return origin + np.floor(instants * self._shift + shorter_by / 2 + _ROUNDING).astype(np.int64)

    def _analyse(self, wave: Array, starts: Array, window: float) -> tuple[Array, Array]:
        """The mel energies and the total energy of the frame at each start. The waveform is mirrored at its ends."""
        taper, fft_size, mel = self._analyses[window]
        preemphasis = self.settings["preemphasis_coefficient"]
        if not len(starts):
            return np.empty((0, mel.shape[1]), np.float32), np.empty(0, np.float32)
        margin = max(-starts.min(initial=0), starts.max(initial=0) + len(taper) - len(wave), 0)
        all_frames = np.lib.stride_tricks.sliding_window_view(np.pad(wave, margin, "symmetric"), len(taper))
        mel_energies = np.empty((len(starts), mel.shape[1]), np.float32)
        total_energies = np.zeros(len(starts), np.float32)
        padded = np.zeros((_FRAMES_AT_ONCE, fft_size), np.float32)
        for first in range(0, len(starts), _FRAMES_AT_ONCE):
            block = slice(first, first + _FRAMES_AT_ONCE)
            frames = all_frames[starts[block] + margin]
            if self.settings["remove_dc_offset"]:
                frames -= frames.mean(axis=1, keepdims=True)
            windowed = padded[: len(frames), : len(taper)]
            windowed[:, 1:] = frames[:, 1:] - preemphasis * frames[:, :-1]
            windowed[:, 0] = (1 - preemphasis) * frames[:, 0]
            windowed *= taper
            if self.settings["use_energy"] and self.settings["raw_energy"]:
                # No taper has evened out the windows' lengths here, so the energy is scaled to the ordinary length.
                total_energies[block] = self._length / len(taper) * np.einsum("tn,tn->t", frames, frames)
            elif self.settings["use_energy"]:
                total_energies[block] = np.einsum("tn,tn->t", windowed, windowed)
            spectra = self._rfft(padded[: len(frames)])
            powers = spectra.real**2 + spectra.imag**2
            mel_energies[block] = (powers if self.settings.get("use_power", True) else np.sqrt(powers)) @ mel
        return mel_energies, total_energies

    def _log_energies(self, total_energies: Array) -> Array:
        return np.log(np.maximum(total_energies, max(self.settings["energy_floor"], _EPSILON)))

    def _cepstra(self, mel_energies: Array, total_energies: Array) -> Array:
        cepstra = np.log(np.maximum(mel_energies, _EPSILON)) @ self._liftered_dct
        if self.settings["use_energy"]:
            cepstra[:, 0] = self._log_energies(total_energies)
        elif self.settings["htk_compat"]:
            cepstra[:, 0] *= np.sqrt(2)
        if self.settings["htk_compat"]:  # HTK puts the energy last.
            return np.roll(cepstra, -1, axis=1)
        return cepstra
