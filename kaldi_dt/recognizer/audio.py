"""Audio as users have it, a file or an array, as one channel."""

import numbers
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kaldi_dt.errors import InputError, UsageError, error_context
from kaldi_dt.io.corpora.audio import FULL_SCALE, Audio, is_plain_file, read_audio
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognizer.long_audio import LazySamples, open_long_file, part_of

_RATES = range(1000, 1_000_001)
_MOST_CHANNELS = 64
_LOUDEST_FLOAT = 16  # Floats beyond this are on the scale of 16-bit integers already, as Kaldi's are.


class Waveform(NamedTuple):
    """One channel of audio."""

    samples: Array | LazySamples  # float32, on the scale of 16-bit integers.
    rate: int

    @property
    def duration(self) -> float:
        return len(self.samples) / self.rate

    def between(self, start: float, end: float) -> "Waveform":
        """The part between two times in seconds."""
        first, last = (min(max(round(time * self.rate), 0), len(self.samples)) for time in (start, end))
        return Waveform(part_of(self.samples, first, max(first, last)), self.rate)


AudioLike = PathLike | Waveform | ArrayLike


def load_waveform(audio: AudioLike, rate: float | None = None, channel: int | None = None) -> Waveform:
    """A file, or an array with its `rate`. Without `channel`, all channels are mixed."""
    if isinstance(audio, Waveform):
        return audio
    if isinstance(audio, str | os.PathLike):
        waveform = _read_file(Path(audio), channel)  # As a Path, no name is taken for a command.
        if rate not in (None, waveform.rate):
            raise UsageError(f"{audio} has a rate of {waveform.rate} Hz, not {rate}: give a rate only with an array.")
        return waveform
    if not isinstance(rate, numbers.Real) or not _RATES[0] <= rate <= _RATES[-1]:
        raise UsageError(f"An array of samples needs its rate in Hz, such as rate=16000, not {rate!r}.")
    return Waveform(_one_channel(_scaled(audio), channel), round(rate))


def read_entry(audio: Path | str, channel: int | None) -> Waveform:
    """A file, or whatever else an entry of `wav.scp` names."""
    if isinstance(audio, str) and not is_plain_file(audio):
        return waveform_of(read_audio(audio), channel)
    return load_waveform(audio, channel=channel)


def _read_file(path: Path, channel: int | None) -> Waveform:
    with error_context(path):
        if opened := open_long_file(path, lambda samples: _one_channel(samples, channel)):
            return _checked(Waveform(*opened))
        return waveform_of(read_audio(path), channel)


def waveform_of(recording: Audio, channel: int | None) -> Waveform:
    """One channel of a recording, or without `channel` the mix of all."""
    return _checked(Waveform(_one_channel(recording.samples, channel), recording.rate))


def _checked(waveform: Waveform) -> Waveform:
    if waveform.rate not in _RATES:
        raise InputError(f"its sample rate is {waveform.rate} Hz", "Mend its header")
    return waveform


def _scaled(audio: ArrayLike) -> Array:
    """An array as (samples, channels), on the scale of 16-bit integers."""
    try:
        given = np.asarray(audio)
    except ValueError:
        given = np.asarray(None)
    if given.dtype.kind not in "iuf" or given.ndim not in (1, 2):
        raise UsageError("Audio must be a path, or an array of numbers of shape (samples,) or (samples, channels).")
    if given.ndim == 1:
        given = given[:, None]
    elif 0 < len(given) < given.shape[1] or not given.shape[1]:  # librosa and torchaudio put the channels first.
        given = given.T
    if not 0 < given.shape[1] <= _MOST_CHANNELS:
        raise UsageError(f"An array of shape {given.shape} is not audio: give samples, not features.")
    samples = given.astype(np.float32)
    if not np.isfinite(samples).all():
        raise InputError("some samples are not numbers", "Replace NaN and infinity")
    peak = max(samples.max(initial=0), -samples.min(initial=0))
    if given.dtype.kind == "f":
        samples *= FULL_SCALE if peak <= _LOUDEST_FLOAT else 1
    elif given.itemsize <= 2 or peak > FULL_SCALE:  # Wider integers often hold 16-bit values, as a list's do.
        half_range = 2.0 ** (8 * min(given.itemsize, 4) - 1)
        samples -= half_range if given.dtype.kind == "u" else 0
        samples *= FULL_SCALE / half_range
    return samples


def _one_channel(samples: Array, channel: int | None) -> Array:
    count = samples.shape[1]
    if channel is not None and not 0 <= channel < count:
        raise InputError(f"it has no channel {channel}", f"Choose one from 0 to {count - 1}")
    if channel is not None or count == 1:
        return np.ascontiguousarray(samples[:, channel or 0])
    return samples @ np.full(count, 1 / count, np.float32)
