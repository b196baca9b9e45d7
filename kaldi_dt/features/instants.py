"""Kaldi's MFCCs at any instants and with any window.

An instant counts in ordinary frames: at instant 3, a window of any length has the centre of ordinary frame 3.
"""

import numpy as np

from kaldi_dt.features.block_spectra import analyse, analysis
from kaldi_dt.features.spectral import Extractor
from kaldi_dt.features.transforms import delta_filters
from kaldi_dt.numeric.arrays import Array

_EPSILON = np.finfo(np.float32).eps
_DELTA_ORDER = 2
_ROUNDING = 1e-6  # In samples. Keeps a start that should be whole from being rounded down.


class InstantMfcc:
    """MFCCs of a waveform at chosen instants.

    `ordinary` gives the settings and the ordinary frames; `windows` are the lengths that will be asked for, in ms.
    """

    def __init__(self, ordinary: Extractor, windows: list[float]) -> None:
        self.settings = ordinary.settings
        ordinary_ms = self.settings["frame_length"]
        ordinary_taper = ordinary.window(ordinary_ms)
        self._shift = int(ordinary.rate * self.settings["frame_shift"] / 1000)
        self._length = len(ordinary_taper)
        filtering = self.settings["preemphasis_coefficient"], self.settings["remove_dc_offset"]
        self._analyses = {}
        for milliseconds in windows:
            # A short window is padded to the ordinary FFT, or some mel bins would fall between its points.
            mel = ordinary.with_settings(frame_length=max(milliseconds, ordinary_ms)).mel_matrix()
            taper = ordinary.window(milliseconds)
            # With equal energy, every window gives a steady sound the same level.
            taper *= np.sqrt((ordinary_taper @ ordinary_taper) / (taper @ taper))
            self._analyses[milliseconds] = analysis(taper, mel, *filtering, self.settings.get("use_power", True))

        orders = np.arange(self.settings.get("num_ceps", 0))  # Settings for filterbanks have no cepstra.
        bins = self.settings["num_mel_bins"]
        dct = np.cos(np.pi / bins * np.outer(np.arange(bins) + 0.5, orders)) * np.sqrt(np.where(orders, 2, 1) / bins)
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
        how = self._analyses[window]
        length = len(how.taper)
        if not len(starts):
            return np.empty((0, len(how.mel)), np.float32), np.empty(0, np.float32)
        margin = max(-starts.min(), starts.max() + length - len(wave), 0)
        wave = np.require(np.pad(wave, margin, "symmetric") if margin else wave, np.float32, ["C", "W"])
        mel_energies, totals = analyse(how, wave, starts + margin)
        # No taper has evened out the windows' lengths in a raw energy, so it is scaled to the ordinary length.
        return mel_energies, self._length / length * totals[:, 0] if self.settings["raw_energy"] else totals[:, 1]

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
