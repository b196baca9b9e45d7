"""Kaldi's MFCCs at any instants and with any window; the library gives them only at a fixed shift.

An instant counts in ordinary frames: at instant 3, a window of any length has the centre of ordinary frame 3.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from kaldi_dt.arrays import Array
from kaldi_dt.features.spectral import Extractor
from kaldi_dt.features.transforms import delta_filters

_EPSILON = np.finfo(np.float32).eps
_FRAMES_AT_ONCE = 256  # Their spectra stay in the processor's cache.
_DELTA_ORDER = 2


class _Analysis(NamedTuple):
    window: Array
    points: int  # Of the FFT.
    mel: Array  # [point, mel bin]


class InstantMfcc:
    def __init__(self, ordinary: Extractor, windows: list[float]) -> None:
        """`ordinary` gives the settings and the ordinary frames; `windows` are the lengths to be used, in ms."""
        self.settings = given = ordinary.settings
        self._shift = int(ordinary.rate * given["frame_shift"] / 1000)
        usual = ordinary.window(given["frame_length"])
        self._length, self._analyses = len(usual), {}
        for milliseconds in windows:
            # A short window is padded to the ordinary FFT, or some mel bins would fall between its points.
            mel = Extractor("mfcc", given | {"frame_length": max(milliseconds, given["frame_length"])}).mel_matrix()
            window = ordinary.window(milliseconds)
            # With equal energy, every window gives a steady sound the same level.
            window *= np.sqrt((usual @ usual) / (window @ window))
            self._analyses[milliseconds] = _Analysis(window, 2 * (mel.shape[1] - 1), mel.T.copy())
        ceps, lifter = np.arange(given["num_ceps"]), given["cepstral_lifter"]
        cosines = scipy.fft.dct(np.eye(given["num_mel_bins"]), norm="ortho")[:, ceps]
        self._dct = (cosines * (1 + lifter / 2 * np.sin(np.pi * ceps / (lifter or 1)))).astype(np.float32)

    @property
    def dim(self) -> int:
        """With the deltas."""
        return (_DELTA_ORDER + 1) * self.settings["num_ceps"]

    def num_frames(self, wave: Array) -> int:
        """How many ordinary frames there are."""
        if self.settings["snip_edges"]:
            return max(1 + (len(wave) - self._length) // self._shift, 0)
        return (len(wave) + self._shift // 2) // self._shift

    def mel_energies(self, wave: Array, instants: Array, window: float) -> Array:
        """(instants, mel bins)."""
        return self._analyse(wave, self._starts(instants, window), window)[0]

    def with_deltas(self, wave: Array, instants: Array, window: float, step: float, reach: int = 2) -> Array:
        """MFCCs, deltas and accelerations, the last two by regression over `reach` frames each way, `step` ms apart."""
        filters, last = delta_filters(_DELTA_ORDER, reach), self.num_frames(wave) - 1
        taps = (np.arange(filters.shape[1]) - filters.shape[1] // 2) * step / self.settings["frame_shift"]
        starts = self._starts(np.clip(instants[:, None] + taps, 0, last), window)
        distinct, places = np.unique(starts.ravel(), return_inverse=True)
        cepstra = self._cepstra(*self._analyse(wave, distinct, window))
        return (filters @ cepstra[places.reshape(starts.shape)]).reshape(len(instants), self.dim)

    def _starts(self, instants: Array, window: float) -> Array:
        first = 0 if self.settings["snip_edges"] else self._shift // 2 - self._length // 2
        narrower = self._length - len(self._analyses[window].window)
        return first + np.floor(instants * self._shift + narrower / 2 + 1e-6).astype(np.int64)

    def _analyse(self, wave: Array, starts: Array, window: float) -> tuple[Array, Array]:
        """The mel energies and the total energy of each frame. The wave is mirrored at its ends."""
        given, (taper, points, mel) = self.settings, self._analyses[window]
        margin = max(-starts.min(initial=0), starts.max(initial=0) + len(taper) - len(wave), 0)
        view = np.lib.stride_tricks.sliding_window_view(np.pad(wave, margin, "symmetric"), len(taper))
        energies, totals = np.empty((len(starts), mel.shape[1]), np.float32), np.zeros(len(starts), np.float32)
        padded = np.zeros((_FRAMES_AT_ONCE, points), np.float32)
        for at in range(0, len(starts), _FRAMES_AT_ONCE):
            block = slice(at, at + _FRAMES_AT_ONCE)
            frames = view[starts[block] + margin]
            if given["remove_dc_offset"]:
                frames -= frames.mean(axis=1, keepdims=True)
            shaped = padded[: len(frames), : len(taper)]
            shaped[:, 1:] = frames[:, 1:] - given["preemphasis_coefficient"] * frames[:, :-1]
            shaped[:, 0] = (1 - given["preemphasis_coefficient"]) * frames[:, 0]
            shaped *= taper
            if given["use_energy"]:
                measured, scale = (frames, self._length / len(taper)) if given["raw_energy"] else (shaped, 1)
                totals[block] = scale * np.einsum("tn,tn->t", measured, measured)
            spectra = scipy.fft.rfft(padded[: len(frames)])
            energies[block] = (spectra.real**2 + spectra.imag**2) @ mel
        return energies, totals

    def _cepstra(self, energies: Array, totals: Array) -> Array:
        given, cepstra = self.settings, np.log(np.maximum(energies, _EPSILON)) @ self._dct
        if given["use_energy"]:
            cepstra[:, 0] = np.log(np.maximum(totals, max(given["energy_floor"], _EPSILON)))
        elif given["htk_compat"]:
            cepstra[:, 0] *= np.sqrt(2)
        return np.roll(cepstra, -1, axis=1) if given["htk_compat"] else cepstra
