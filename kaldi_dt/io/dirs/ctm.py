"""CTM files, to the digit as Kaldi's scripts write them."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.kaldi.text import fields, read_keyed

TimedWord = tuple[float, float, str]  # Start and duration in seconds from the start of the utterance, and the word.


class CtmWriter:
    """Makes the lines of utterances. With `use_segments` their times count from the start of the recording."""

    def __init__(self, data: DataDir, frame_shift: float, use_segments: bool) -> None:
        self._data = data
        self._segments = data.segments if use_segments and (data.path / "segments").exists() else None
        shift = float(np.float32(frame_shift))  # In single precision, 0.01 is below 0.01 and gets three digits.
        self._digits = 4 if shift < 0.001 else 3 if shift < 0.01 else 2

    def lines(self, key: str, words: Iterable[TimedWord]) -> list[str]:
        """`file channel start duration word` for each word."""
        rows = [(f"{start:.{self._digits}f}", f"{length:.{self._digits}f}", word) for start, length, word in words]
        if self._segments is None:
            return [f"{key} 1 {' '.join(row)} " for row in rows]  # Kaldi's int2sym.pl leaves that space.
        if key not in self._segments:
            remedy = "Give the data dir that was aligned or decoded"
            raise InputError("it lacks the utterance", remedy, self._data.path / "segments", key)
        segment = self._segments[key]
        place = self._file_and_channel(segment.recording)
        return [
            f"{place} {float(start) + segment.start:.2f} {float(length):.2f} {word}" for start, length, word in rows
        ]

    def _file_and_channel(self, recording: str) -> str:
        if self._files is None:
            return f"{recording} 1"
        if recording not in self._files:
            path = self._data.path / "reco2file_and_channel"
            raise InputError("it lacks the recording", "Add a line `recording file channel`", path, recording)
        return " ".join(fields(self._files[recording]))

    @cached_property
    def _files(self) -> dict[str, str] | None:
        path = self._data.path / "reco2file_and_channel"
        return read_keyed(path, num_fields=3) if path.exists() else None
