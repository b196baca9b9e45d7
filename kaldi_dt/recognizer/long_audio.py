"""The samples of a long recording, read and resampled a stretch at a time so that they need little memory."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.features.resampling import resample
from kaldi_dt.io.corpora.audio import FULL_SCALE, logs_a_cut
from kaldi_dt.numeric.arrays import Array

_LEAST_BYTES = 1 << 22  # A smaller file is read whole.
_EXACT_FORMATS = ("WAV", "WAVEX", "RF64", "W64", "FLAC", "AIFF", "NIST", "CAF")  # These seek to the very sample.
_MOST_OTHER_BYTES = 1 << 20  # More than this beside the samples of a WAV file, and its header is not to be trusted.
_BYTES_A_SAMPLE = {"PCM_U8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
_FILTER_SECONDS = 0.01  # The resampling filter reaches less far than this.


@dataclass(frozen=True)
class LazySamples:
    """Stands for an array that is only sliced. `read(first, end)` gives those samples."""

    length: int
    read: Callable[[int, int], Array]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, part: slice) -> Array:
        first, end, _ = part.indices(self.length)
        return self.read(first, max(first, end))


def part_of(samples: Array | LazySamples, first: int, end: int) -> Array | LazySamples:
    """A slice that reads nothing yet."""
    if isinstance(samples, LazySamples):
        return LazySamples(end - first, lambda low, high: samples.read(first + low, first + high))
    return samples[first:end]


def open_long_file(path: Path) -> tuple[LazySamples, int] | None:
    """A large file's (samples, channels) and rate; None if it is small, cut, or not sure to be read in parts."""
    if not path.is_file() or path.stat().st_size < _LEAST_BYTES:
        return None
    import soundfile

    name = os.fsencode(path)
    try:
        with soundfile.SoundFile(name) as file:
            length, rate = file.frames, file.samplerate
            other_bytes = path.stat().st_size - length * file.channels * _BYTES_A_SAMPLE.get(file.subtype, 0)
            if file.format not in _EXACT_FORMATS or (file.format != "FLAC" and other_bytes > _MOST_OTHER_BYTES):
                return None
            if logs_a_cut(file.extra_info):
                return None
            file.seek(length - 1)
            last = file.read(1, always_2d=True)
    except (soundfile.LibsndfileError, OverflowError):
        return None
    if not len(last):
        return None

    def read(first: int, end: int) -> Array:
        try:
            samples = soundfile.read(name, start=first, stop=end, dtype="float32", always_2d=True)[0]
        except soundfile.LibsndfileError as error:
            raise InputError(f"it is damaged after {first / rate:.0f} s", "Copy it again", path) from error
        if len(samples) < end - first or not np.isfinite(samples).all():
            raise InputError(f"samples are missing or not numbers after {first / rate:.0f} s", "Make it again", path)
        return FULL_SCALE * samples

    return LazySamples(length, read), rate


def lazily_resampled(samples: Array | LazySamples, rate: int, new_rate: int) -> LazySamples:
    """Each slice equals that of `resample` on the whole."""
    periods_a_second = math.gcd(rate, new_rate)  # At the start of a period, both rates have a sample.
    inputs, outputs = rate // periods_a_second, new_rate // periods_a_second
    margin = math.ceil(_FILTER_SECONDS * periods_a_second)

    def read(first: int, end: int) -> Array:
        if first == end:
            return np.empty(0, np.float32)
        first_period, end_period = max(first // outputs - margin, 0), -(-end // outputs) + margin
        resampled = resample(samples[first_period * inputs : end_period * inputs], rate, new_rate)
        return resampled[first - first_period * outputs :][: end - first].astype(np.float32, copy=False)

    return LazySamples(-(-len(samples) * outputs // inputs), read)
