"""Kaldi's pitch features (Ghahremani et al., 2014), by kaldi-native-fbank."""

import math
from typing import Any

import numpy as np

from kaldi_dt.errors import InputError, UnsupportedError
from kaldi_dt.numeric.arrays import Array

WITH_PITCH = "mfcc_pitch"  # The kind of features in which these follow MFCCs.
# The options of compute-kaldi-pitch-feats and of process-kaldi-pitch-feats, with their defaults.
TRACKING: dict[str, Any] = {
    "sample_frequency": 16000.0,
    "frame_length": 25.0,
    "frame_shift": 10.0,
    "snip_edges": True,
    "preemphasis_coefficient": 0.0,
    "min_f0": 50.0,
    "max_f0": 400.0,
    "soft_min_f0": 10.0,
    "penalty_factor": 0.1,
    "lowpass_cutoff": 1000.0,
    "resample_frequency": 4000.0,
    "delta_pitch": 0.005,
    "nccf_ballast": 7000.0,
    "lowpass_filter_width": 1,
    "upsample_filter_width": 5,
}
PROCESSING: dict[str, Any] = {
    "pitch_scale": 2.0,
    "pov_scale": 2.0,
    "pov_offset": 0.0,
    "delta_pitch_scale": 10.0,
    "delta_pitch_noise_stddev": 0.005,
    "normalization_left_context": 75,
    "normalization_right_context": 75,
    "delta_window": 2,
    "add_pov_feature": True,
    "add_normalized_log_pitch": True,
    "add_delta_pitch": True,
    "add_raw_log_pitch": False,
}
_LIBRARY_NAMES = {
    "sample_frequency": "samp_freq",
    "frame_length": "frame_length_ms",
    "frame_shift": "frame_shift_ms",
    "preemphasis_coefficient": "preemph_coeff",
    "resample_frequency": "resample_freq",
}
_PREFIX = "pitch_"
_MOST_CANDIDATES = 10_000  # Of the pitch, which the search keeps for each frame.
_MOST_FRAMES = 999  # Of context, and the most zero crossings of a filter.
_LOWEST_F0 = 1.0
_LONGEST_WINDOW = 1000.0  # In ms.


def pitch_settings(options: dict[str, Any]) -> dict[str, Any]:
    """Options under the names that they have beside those of the MFCCs, some of which are called the same."""
    return {_PREFIX + name: value for name, value in options.items()}


DEFAULT_SETTINGS = pitch_settings(TRACKING | PROCESSING)


class Pitch:
    """The pitch that goes with MFCCs. `settings` has the options of both."""

    def __init__(self, settings: dict[str, Any]) -> None:
        import kaldi_native_fbank as library

        options = {name: settings[_PREFIX + name] for name in TRACKING | PROCESSING}
        self.dim = sum(bool(value) for name, value in options.items() if name.startswith("add_"))
        _check_options(options, self.dim)
        for name in ("sample_frequency", "frame_shift"):
            if options[name] != settings[name]:
                values = f"{options[name]:g} for the pitch, and {settings[name]:g} for the MFCCs"
                cause = f"--{name.replace('_', '-')} is {values}"
                raise UnsupportedError(cause, "Write the same value into both configurations")
        self._tracking, self._processing = library.PitchExtractionOptions(), library.ProcessPitchOptions()
        for name, value in options.items():
            setattr(self._tracking if name in TRACKING else self._processing, _LIBRARY_NAMES.get(name, name), value)
        # The frames on each side that a frame's features depend on, if the search for the best track is left aside.
        self.reach = (
            max(options[f"normalization_{side}_context"] for side in ("left", "right")) + options["delta_window"]
        )
        span = (
            options["frame_length"] / 1000
            + 1 / options["min_f0"]
            + options["upsample_filter_width"] / options["resample_frequency"]
        )
        self._fewest_samples = math.ceil(2 * span * options["sample_frequency"])

    def __call__(self, samples: Array) -> Array:
        """(frames, dim) features of samples at the configured rate, on the scale of 16-bit integers.

        The library corrupts its memory if one window and its lag overhang both ends, so then there are no frames.
        """
        import kaldi_native_fbank as library

        if len(samples) < self._fewest_samples:
            return np.empty((0, self.dim), np.float32)
        return library.compute_and_process_kaldi_pitch(
            self._tracking, self._processing, np.ascontiguousarray(samples, np.float32)
        )


def _check_options(options: dict[str, Any], dim: int) -> None:
    """The library ends the process on some bad values, so none may reach it."""

    def require(holds: bool, requirement: str) -> None:
        if not holds:
            raise InputError(f"for the pitch, {requirement}", "Mend the configuration")

    require(all(map(math.isfinite, options.values())), "every value must be finite")
    rate, low, high = options["resample_frequency"], options["min_f0"], options["max_f0"]
    require(
        0 < 2 * options["lowpass_cutoff"] <= rate <= options["sample_frequency"],
        "--resample-frequency must lie between twice --lowpass-cutoff and --sample-frequency",
    )
    require(
        _LOWEST_F0 <= low < high <= rate / 2,
        "--min-f0 must be below --max-f0, and that at most half of --resample-frequency",
    )
    require(
        options["delta_pitch"] >= math.log(high / low) / _MOST_CANDIDATES,
        f"--delta-pitch must give at most {_MOST_CANDIDATES} steps from --min-f0 to --max-f0",
    )
    require(
        1000 / rate <= options["frame_shift"] <= options["frame_length"] <= _LONGEST_WINDOW,
        "--frame-shift must be at least one resampled sample and at most --frame-length, and that at most a second",
    )
    for name in ("penalty_factor", "nccf_ballast", "soft_min_f0", "delta_pitch_noise_stddev"):
        require(options[name] >= 0, f"--{name.replace('_', '-')} cannot be negative")
    for name, default in (TRACKING | PROCESSING).items():
        if type(default) is int:
            least = 0 if name.endswith("context") else 1
            require(
                least <= options[name] <= _MOST_FRAMES,
                f"--{name.replace('_', '-')} must be from {least} to {_MOST_FRAMES}",
            )
    require(
        options["upsample_filter_width"] <= 2 * rate / high,
        "--upsample-filter-width cannot exceed twice the shortest lag",
    )
    require(dim > 0, "one of the --add options must be true")
