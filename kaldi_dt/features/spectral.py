"""MFCC and filterbank features, by kaldi-native-fbank, under the option names of Kaldi's programs."""

import math
from typing import Any

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError

# Kaldi's name: the library's group and name, and Kaldi's default.
_SHARED: dict[str, tuple[str, str, Any]] = {
    "sample_frequency": ("frame_opts", "samp_freq", 16000.0),
    "frame_shift": ("frame_opts", "frame_shift_ms", 10.0),
    "frame_length": ("frame_opts", "frame_length_ms", 25.0),
    "preemphasis_coefficient": ("frame_opts", "preemph_coeff", 0.97),
    "remove_dc_offset": ("frame_opts", "remove_dc_offset", True),
    "window_type": ("frame_opts", "window_type", "povey"),
    "blackman_coeff": ("frame_opts", "blackman_coeff", 0.42),
    "round_to_power_of_two": ("frame_opts", "round_to_power_of_two", True),
    "snip_edges": ("frame_opts", "snip_edges", True),
    "num_mel_bins": ("mel_opts", "num_bins", 23),
    "low_freq": ("mel_opts", "low_freq", 20.0),
    "high_freq": ("mel_opts", "high_freq", 0.0),
    "energy_floor": ("", "energy_floor", 0.0),
    "raw_energy": ("", "raw_energy", True),
    "htk_compat": ("", "htk_compat", False),
}
_LIBRARY = {
    "mfcc": _SHARED
    | {
        "num_ceps": ("", "num_ceps", 13),
        "use_energy": ("", "use_energy", True),
        "cepstral_lifter": ("", "cepstral_lifter", 22.0),
    },
    "fbank": _SHARED
    | {
        "use_energy": ("", "use_energy", False),
        "use_log_fbank": ("", "use_log_fbank", True),
        "use_power": ("", "use_power", True),
    },
}
_OURS = {
    "dither": 1.0,
    "allow_downsample": False,
    "allow_upsample": False,
    "channel": -1,
    "subtract_mean": False,
    "min_duration": 0.0,
}
_WINDOWS = ("hamming", "hanning", "povey", "rectangular", "sine", "blackman")


def default_settings(kind: str) -> dict[str, Any]:
    return {name: default for name, (_, _, default) in _LIBRARY[kind].items()} | _OURS


class Extractor:
    def __init__(self, kind: str, settings: dict[str, Any]) -> None:
        import kaldi_native_fbank as library

        self._kind, self.settings = kind, default_settings(kind) | settings
        self.rate = self.settings["sample_frequency"]
        self._check()
        self._options = library.MfccOptions() if kind == "mfcc" else library.FbankOptions()
        self._computer = library.OnlineMfcc if kind == "mfcc" else library.OnlineFbank
        for name, (group, attribute, _) in _LIBRARY[kind].items():
            setattr(getattr(self._options, group) if group else self._options, attribute, self.settings[name])
        self._options.frame_opts.dither = 0.0  # Ours is seeded, so that a run can be repeated.

    def __reduce__(self) -> tuple[Any, ...]:
        """The library's options cannot be sent to a job."""
        return Extractor, (self._kind, self.settings)

    def _check(self) -> None:
        """The library ends the process on a bad value, so none may reach it."""
        given, nyquist = self.settings, self.rate / 2
        window = (
            int(self.rate * given["frame_length"] / 1000)
            if all(math.isfinite(v) for v in given.values() if isinstance(v, float))
            else 0
        )
        high = given["high_freq"] + nyquist * (given["high_freq"] <= 0)
        padded = 1 << max(window - 1, 1).bit_length() if given["round_to_power_of_two"] else window
        needs = {
            "--sample-frequency and --frame-length must give a window of 2 to 65536 samples": self.rate > 0
            and 2 <= window <= 65536,
            "--frame-shift must be at least one sample": self.rate * given["frame_shift"] >= 1000,
            "the window must have an even number of samples without --round-to-power-of-two": padded % 2 == 0,
            "--low-freq must be below --high-freq, and that at most half the sample frequency": 0
            <= given["low_freq"]
            < high
            <= nyquist,
            "--num-mel-bins must be at least 3, and at least --num-ceps": 1
            <= given.get("num_ceps", 1)
            <= given["num_mel_bins"]
            >= 3,
            "--preemphasis-coefficient must be between 0 and 1": 0 <= given["preemphasis_coefficient"] <= 1,
            f"--window-type must be one of {', '.join(_WINDOWS)}": given["window_type"] in _WINDOWS,
        }
        for need, holds in needs.items():
            if not holds:
                raise InputError(need, "Mend the configuration")
        low_mel, high_mel = np.log1p(given["low_freq"] / 700), np.log1p(high / 700)
        edges = np.linspace(low_mel, high_mel, min(given["num_mel_bins"], padded) + 2)
        below = np.searchsorted(np.log1p(np.arange(padded // 2) * self.rate / padded / 700), edges, side="right")
        if (below[2:] == below[:-2]).any():
            raise InputError("some mel bins are narrower than the spectrum's resolution", "Lower --num-mel-bins")

    def accepts(self, rate: float) -> bool:
        return rate == self.rate or self.settings["allow_downsample" if rate > self.rate else "allow_upsample"]

    def waveform(self, samples: Array, rate: int, seed: int) -> Array:
        """`samples`, which are on the scale of 16-bit integers, at our rate and with dither."""
        if rate != self.rate:
            from scipy.signal import resample_poly

            samples = resample_poly(samples, round(self.rate), rate)
        if self.settings["dither"]:
            samples = samples + self.settings["dither"] * np.random.default_rng(seed).standard_normal(
                len(samples), np.float32
            )
        return np.ascontiguousarray(samples, np.float32)

    def mel_matrix(self) -> Array:
        """[mel bin, point of the spectrum]."""
        import kaldi_native_fbank as library

        return np.array(library.MelBanks(self._options.mel_opts, self._options.frame_opts).get_matrix(), np.float32)

    def window(self, milliseconds: float) -> Array:
        """Our kind of window in another length."""
        import kaldi_native_fbank as library

        options = library.FrameExtractionOptions()
        options.samp_freq, options.frame_length_ms = self.rate, milliseconds
        options.window_type, options.blackman_coeff = self.settings["window_type"], self.settings["blackman_coeff"]
        return np.array(library.FeatureWindowFunction(options).window, np.float32)

    def __call__(self, samples: Array, rate: int, seed: int) -> Array:
        """Too few `samples` give no frames."""
        computer = self._computer(self._options)
        computer.accept_waveform(self.rate, self.waveform(samples, rate, seed).data)
        computer.input_finished()
        feats = np.array(list(map(computer.get_frame, range(computer.num_frames_ready))), np.float32).reshape(
            -1, computer.dim
        )
        return feats - feats.mean(axis=0) if self.settings["subtract_mean"] and len(feats) else feats
