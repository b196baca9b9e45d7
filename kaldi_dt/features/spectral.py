"""The settings of MFCC and filterbank features under Kaldi's names, and their windows and mel filters.

Those come from kaldi-native-fbank. Its frames are not used: it hands them over one at a time, four times as slowly.
"""

import math
from typing import Any

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.features import pitch
from kaldi_dt.features.resampling import resample
from kaldi_dt.numeric.arrays import Array

# For each of Kaldi's options: the library's group of options, if any; its name there; and Kaldi's default.
_COMMON_OPTIONS: dict[str, tuple[str, str, Any]] = {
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
    "vtln_low": ("mel_opts", "vtln_low", 100.0),
    "vtln_high": ("mel_opts", "vtln_high", -500.0),
    "energy_floor": ("", "energy_floor", 0.0),
    "raw_energy": ("", "raw_energy", True),
    "htk_compat": ("", "htk_compat", False),
}
_LIBRARY_OPTIONS = {
    "mfcc": _COMMON_OPTIONS
    | {
        "num_ceps": ("", "num_ceps", 13),
        "use_energy": ("", "use_energy", True),
        "cepstral_lifter": ("", "cepstral_lifter", 22.0),
    },
    "fbank": _COMMON_OPTIONS
    | {
        "use_energy": ("", "use_energy", False),
        "use_log_fbank": ("", "use_log_fbank", True),
        "use_power": ("", "use_power", True),
    },
}
# These options of Kaldi's are carried out here and not by the library.
_OWN_OPTIONS = {
    "dither": 1.0,
    "allow_downsample": False,
    "allow_upsample": False,
    "channel": -1,
    "subtract_mean": False,
    "min_duration": 0.0,
    "vtln_warp": 1.0,
}
_WINDOWS = ("hamming", "hanning", "povey", "rectangular", "sine", "blackman")
_MIN_WINDOW = 2  # In samples.
_MAX_WINDOW = 65536
_MIN_MEL_BINS = 3
MEL_BREAK_FREQUENCY = 700  # In Hz. The mel scale is proportional to log(1 + frequency / this).


def default_settings(kind: str) -> dict[str, Any]:
    """Every option of `kind`, "mfcc", "mfcc_pitch" or "fbank", with Kaldi's default."""
    if kind == pitch.WITH_PITCH:
        return default_settings("mfcc") | pitch.DEFAULT_SETTINGS
    return {name: default for name, (_, _, default) in _LIBRARY_OPTIONS[kind].items()} | _OWN_OPTIONS


class Extractor:
    """How features of a `kind` are made. `settings` override those of `default_settings`."""

    def __init__(self, kind: str, settings: dict[str, Any]) -> None:
        import kaldi_native_fbank as library

        self.kind = kind
        self.settings = default_settings(kind) | settings
        self.rate = self.settings["sample_frequency"]
        _check_settings(self.settings)
        self.pitch = pitch.Pitch(self.settings) if kind == pitch.WITH_PITCH else None
        self.spectral_kind = "mfcc" if self.pitch else kind
        self._options = library.FbankOptions() if kind == "fbank" else library.MfccOptions()
        for name, (group, attribute, _) in _LIBRARY_OPTIONS[self.spectral_kind].items():
            owner = getattr(self._options, group) if group else self._options
            setattr(owner, attribute, self.settings[name])
        self._options.frame_opts.dither = 0.0  # `waveform` dithers with a seed, so that a run can be repeated.

    def __reduce__(self) -> tuple[Any, ...]:
        """The library's options cannot be pickled for a job, so the extractor is built again there."""
        return Extractor, (self.kind, self.settings)

    def with_settings(self, **settings: Any) -> "Extractor":
        """An extractor that differs from this one in these settings."""
        return Extractor(self.kind, self.settings | settings)

    @property
    def channel(self) -> int | None:
        """The channel that the settings choose, if they do."""
        return self.settings["channel"] if self.settings["channel"] >= 0 else None

    def accepts(self, rate: float) -> bool:
        """Whether audio at this sample rate can be used, as it is or by resampling."""
        if rate == self.rate:
            return True
        return self.settings["allow_downsample" if rate > self.rate else "allow_upsample"]

    def waveform(self, samples: Array, rate: int, seed: int) -> Array:
        """`samples`, which are on the scale of 16-bit integers, at the extractor's rate and with dither."""
        if rate != self.rate:
            samples = resample(samples, rate, round(self.rate))
        if self.settings["dither"]:
            noise = np.random.default_rng(seed).standard_normal(len(samples), np.float32)
            samples = samples + self.settings["dither"] * noise
        return np.ascontiguousarray(samples, np.float32)

    def frame_centres(self, num_frames: int) -> Array:
        """The time of the middle of each frame's window, in seconds."""
        hop, window = (int(self.rate * self.settings[name] / 1000) for name in ("frame_shift", "frame_length"))
        return (hop * np.arange(num_frames) + (window if self.settings["snip_edges"] else hop) / 2) / self.rate

    def mel_matrix(self) -> Array:
        """The weights of the mel filters, as (mel bins, points of the power spectrum)."""
        import kaldi_native_fbank as library

        banks = library.MelBanks(self._options.mel_opts, self._options.frame_opts, self.settings["vtln_warp"])
        return np.array(banks.get_matrix(), np.float32)

    def window(self, milliseconds: float) -> Array:
        """The samples of the configured type of window at this length."""
        import kaldi_native_fbank as library

        options = library.FrameExtractionOptions()
        options.samp_freq = self.rate
        options.frame_length_ms = milliseconds
        options.window_type = self.settings["window_type"]
        options.blackman_coeff = self.settings["blackman_coeff"]
        return np.array(library.FeatureWindowFunction(options).window, np.float32)


def _check_settings(settings: dict[str, Any]) -> None:
    """The library ends the process on a bad value, so none may reach it."""

    def require(holds: bool, requirement: str) -> None:
        if not holds:
            raise InputError(requirement, "Mend the configuration")

    rate = settings["sample_frequency"]
    all_finite = all(math.isfinite(value) for value in settings.values() if isinstance(value, float))
    window = int(rate * settings["frame_length"] / 1000) if all_finite else 0
    require(
        rate > 0 and _MIN_WINDOW <= window <= _MAX_WINDOW,
        f"--sample-frequency and --frame-length must give a window of {_MIN_WINDOW} to {_MAX_WINDOW} samples",
    )
    require(rate * settings["frame_shift"] >= 1000, "--frame-shift must be at least one sample")
    fft_size = 1 << (window - 1).bit_length() if settings["round_to_power_of_two"] else window
    require(fft_size % 2 == 0, "the window must have an even number of samples without --round-to-power-of-two")

    nyquist = rate / 2
    low, high = settings["low_freq"], settings["high_freq"]
    if high <= 0:  # As in Kaldi, it is then an offset from the Nyquist frequency.
        high += nyquist
    require(
        0 <= low < high <= nyquist, "--low-freq must be below --high-freq, and that at most half the sample frequency"
    )
    num_bins = settings["num_mel_bins"]
    require(
        num_bins >= _MIN_MEL_BINS and 1 <= settings.get("num_ceps", 1) <= num_bins,
        f"--num-mel-bins must be at least {_MIN_MEL_BINS}, and at least --num-ceps",
    )
    require(0 <= settings["preemphasis_coefficient"] <= 1, "--preemphasis-coefficient must be between 0 and 1")
    require(settings["window_type"] in _WINDOWS, f"--window-type must be one of {', '.join(_WINDOWS)}")

    # Mel bin k reaches from edge k to edge k + 2, and must have a point of the spectrum between them.
    edges = np.linspace(_mel(low), _mel(high), min(num_bins, fft_size) + 2)
    warp = settings["vtln_warp"]
    if warp != 1:
        # The warp divides the frequencies between two knees by its factor, and keeps the ends of the range in place.
        upper = settings["vtln_high"] + nyquist if settings["vtln_high"] < 0 else settings["vtln_high"]
        knees = np.array([settings["vtln_low"] * max(warp, 1), upper * min(warp, 1)])
        require(
            warp > 0 and low < settings["vtln_low"] and knees[0] < knees[1] and upper < high,
            f"a VTLN warp of {warp:g} needs --vtln-low and --vtln-high well apart, inside --low-freq and --high-freq",
        )
        frequencies = MEL_BREAK_FREQUENCY * np.expm1(edges)
        edges = _mel(np.interp(frequencies, [low, *knees, high], [low, *(knees / warp), high]))
    points_below = np.searchsorted(_mel(np.arange(fft_size // 2) * rate / fft_size), edges, side="right")
    if (points_below[2:] == points_below[:-2]).any():
        raise InputError("some mel bins are narrower than the spectrum's resolution", "Lower --num-mel-bins")


def _mel(frequency: float | Array) -> Array:
    """The mel scale, up to a constant factor."""
    return np.log1p(frequency / MEL_BREAK_FREQUENCY)
