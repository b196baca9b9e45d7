"""Audio as users have it, a file or an array, as one channel."""

import numbers
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kaldi_dt.errors import InputError, UsageError, error_context
from kaldi_dt.features.channels import Span, channels_of, mixed
from kaldi_dt.features.levels import is_silent
from kaldi_dt.io.corpora.audio import CUT_SHORT, FULL_SCALE, SILENT, is_plain_file, read_audio
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognizer.long_audio import LazySamples, open_long_file, part_of

_RATES = range(1000, 1_000_001)
_SAMPLES_AT_ONCE = 1 << 20
_MOST_CHANNELS = 64
_LOUDEST_FLOAT = 16  # Floats beyond this are on the scale of 16-bit integers already, as Kaldi's are.


class Waveform(NamedTuple):
    """One channel of audio."""

    samples: Array | LazySamples  # float32, on the scale of 16-bit integers.
    rate: int
    channel: int = 0  # Of the recording; the first, if it is a mix.
    is_cut_short: bool = False

    @property
    def duration(self) -> float:
        return len(self.samples) / self.rate

    def between(self, start: float, end: float | None) -> "Waveform":
        """The part between two times in seconds, or from one to the end."""
        is_to_the_end = end is None or end > self.duration
        times = (start, self.duration if end is None else end)
        first, last = (min(max(round(time * self.rate), 0), len(self.samples)) for time in times)
        samples = part_of(self.samples, first, max(first, last))
        return self._replace(samples=samples, is_cut_short=self.is_cut_short and is_to_the_end)

    def findings(self) -> list[str]:
        """What makes it unfit to be aligned, as keys of `FINDING_REMEDIES`."""
        starts = range(0, len(self.samples), _SAMPLES_AT_ONCE)
        holds = {
            CUT_SHORT: self.is_cut_short,
            SILENT: bool(starts) and all(is_silent(self.samples[first : first + _SAMPLES_AT_ONCE]) for first in starts),
        }
        return [finding for finding in holds if holds[finding]]


class Recording(NamedTuple):
    """All channels of some audio."""

    samples: Array | LazySamples  # (samples, channels)
    rate: int
    is_cut_short: bool = False

    def waveform(self, channel: int | None = None, spans: Sequence[Span] = ()) -> Waveform:
        """That of `channel`; or else of the speaker who talks during `spans`; or else of whoever talks."""
        samples = self.samples
        count = samples[:0].shape[1]
        if channel is not None and not 0 <= channel < count:
            raise InputError(f"it has no channel {channel}", f"Choose one from 0 to {count - 1}")
        channels = channels_of(samples, self.rate, spans) if channel is None else (channel,)
        lazy = LazySamples(len(samples), lambda first, end: mixed(samples[first:end], channels))
        return Waveform(
            lazy if isinstance(samples, LazySamples) else lazy[:], self.rate, channels[0], self.is_cut_short
        )


AudioLike = PathLike | Waveform | ArrayLike


def load_waveform(audio: AudioLike, rate: float | None = None, channel: int | None = None) -> Waveform:
    """A file, or an array with its `rate`."""
    if isinstance(audio, Waveform):
        return audio
    if isinstance(audio, str | os.PathLike):
        with error_context(audio):
            waveform = open_recording(Path(audio)).waveform(channel)  # As a Path, no name is taken for a command.
        if rate not in (None, waveform.rate):
            raise UsageError(f"{audio} has a rate of {waveform.rate} Hz, not {rate}: give a rate only with an array.")
        return waveform
    if not isinstance(rate, numbers.Real) or not _RATES[0] <= rate <= _RATES[-1]:
        raise UsageError(f"An array of samples needs its rate in Hz, such as rate=16000, not {rate!r}.")
    return Recording(_scaled(audio), round(rate)).waveform(channel)


def open_recording(location: Path | str) -> Recording:
    """A file, or whatever else an entry of `wav.scp` names."""
    is_file = isinstance(location, Path) or is_plain_file(location)
    if opened := is_file and open_long_file(Path(location)):
        recording = Recording(*opened)
    else:
        audio = read_audio(location)
        recording = Recording(audio.samples, audio.rate, audio.is_cut_short)
    if recording.rate not in _RATES:
        raise InputError(f"its sample rate is {recording.rate} Hz", "Mend its header", location)
    return recording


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
