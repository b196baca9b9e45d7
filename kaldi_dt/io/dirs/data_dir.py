"""A Kaldi data dir."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.kinds import no_such_path, not_a_directory, other_kind
from kaldi_dt.io.kaldi.numbers import real_or_nan
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import fields, place_of, read_keyed, read_text, read_transcripts, to_bytes, write_lines

_MAX_SECONDS = 1e9
_CHANNEL = re.compile(r"\+?[0-9]{1,4}")

# These follow from the audio and the other tables, so nobody types them.
DERIVED_TABLES = ("spk2utt", "reco2dur", "utt2dur", "feats.scp", "cmvn.scp", "utt2num_frames", "frame_shift")


def required_file(folder: Path, name: str, remedy: str) -> Path:
    """The path of a file that must exist; `remedy` tells the user what to do if it does not."""
    if not folder.is_dir():
        raise not_a_directory(folder)
    if (folder / name).is_symlink() and not (folder / name).exists():
        raise no_such_path(folder / name, "there is no such file")
    if not (folder / name).exists():
        kind = other_kind(folder, name)
        note = f" ({folder} is {kind})" if kind else ""
        raise InputError(f"there is no such file{note}", remedy, folder / name)
    return folder / name


class Segment(NamedTuple):
    """Where an utterance lies in its recording, in seconds."""

    recording: str
    start: float = 0.0
    end: float | None = None  # None for the end of the recording, which Kaldi writes as -1.
    channel: int | None = None


def write_data_dir(folder: Path, tables: dict[str, dict[str, str]]) -> None:
    """Write each table in Kaldi's order, and `spk2utt` if `utt2spk` is among them."""
    utterances = defaultdict(list)
    for key in sorted(tables.get("utt2spk", {}), key=to_bytes):
        utterances[tables["utt2spk"][key]].append(key)
    if utterances:
        tables = tables | {"spk2utt": {speaker: " ".join(keys) for speaker, keys in utterances.items()}}
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        write_lines(folder / name, (f"{key} {table[key]}".rstrip(" ") for key in sorted(table, key=to_bytes)))


def job_of_each(jobs: list[list[str]]) -> dict[str, int]:
    """For each key of `DataDir.split`, its job from 0."""
    return {key: job for job, keys in enumerate(jobs) for key in keys}


def _job_borders(speakers: list[list[str]], num_jobs: int) -> list[int]:
    """Each job's first speaker, and lastly the number of speakers, given each speaker's utterances."""
    borders = [-(-job * len(speakers) // num_jobs) for job in range(num_jobs + 1)]
    before = [0]  # The number of utterances before each speaker.
    for utterances in speakers:
        before.append(before[-1] + len(utterances))

    def imbalance(border: int, step: int) -> int:
        left = borders[border - 1]
        middle = borders[border] + step
        right = borders[border + 1]
        return abs(before[left] + before[right] - 2 * before[middle]) if left <= middle <= right else before[-1]

    moved = True
    while moved:
        moved = False
        for job in range(num_jobs):
            for border, step in ((job + 1, -1), (job, 1)):
                if 0 < border < num_jobs and imbalance(border, step) < imbalance(border, 0):
                    borders[border] += step
                    moved = True
    return borders


class DataDir:
    """The tables of a data dir, each read and checked on first use, with keys in Kaldi's sorted order."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)

    def _table(self, name: str, remedy: str, num_fields: int | None = None) -> dict[str, str]:
        table = read_keyed(required_file(self.path, name, remedy), num_fields)
        if not table:
            raise InputError("it is empty", remedy, self.path / name)
        return table

    @cached_property
    def feats(self) -> dict[str, str]:
        """For each utterance, the location of its features."""
        return self._table("feats.scp", "Give a data dir with features")

    @cached_property
    def utterances(self) -> list[str]:
        """The utterances that stages work on: those with features, or before there are any, those of `utt2spk`."""
        return list(self.feats if (self.path / "feats.scp").exists() else self.utt2spk)

    @cached_property
    def cmvn(self) -> dict[str, str]:
        """For each speaker, the location of the CMVN statistics."""
        return self._table("cmvn.scp", "Run compute-cmvn-stats on this data dir")

    @cached_property
    def utt2spk(self) -> dict[str, str]:
        return self._table("utt2spk", "Write a line `utterance speaker` for each utterance", num_fields=2)

    @cached_property
    def utt2uniq(self) -> dict[str, str]:
        """The utterance of which each is a perturbed copy; empty for data that has no copies."""
        path = self.path / "utt2uniq"
        return read_keyed(path, num_fields=2) if path.exists() else {}

    @cached_property
    def text(self) -> dict[str, list[str]]:
        """The words of each utterance."""
        path = required_file(self.path, "text", "Give a data dir with transcripts")
        try:
            return read_transcripts(path)
        except InputError as error:
            if error.key and (self.path / "utt2spk").exists() and error.key not in self.utt2spk:
                cause = f"lines start with {error.key}, which is no utterance of utt2spk"
                raise InputError(cause, "Start each line with its utterance's id", error.file) from error
            raise

    @cached_property
    def spk2utt(self) -> dict[str, list[str]]:
        """Each speaker's utterances, derived from `utt2spk` so that the two cannot disagree."""
        utterances = defaultdict(list)
        for utterance, speaker in self.utt2spk.items():
            utterances[speaker].append(utterance)
        return {speaker: utterances[speaker] for speaker in sorted(utterances, key=to_bytes)}

    @cached_property
    def recordings(self) -> dict[str, str]:
        """For each recording, the file or command that gives its audio."""
        return self._table("wav.scp", "Write a line `recording path` for each audio file")

    @cached_property
    def segments(self) -> dict[str, Segment]:
        """Without a `segments` file, each recording is one utterance."""
        path = self.path / "segments"
        if not path.exists():
            return {key: Segment(key) for key in self.recordings}
        segments = {}
        for key, rest in self._table("segments", "Remove it if each recording is one utterance").items():
            values = fields(rest)
            start, end = map(real_or_nan, values[1:3]) if len(values) in (3, 4) else (math.nan, math.nan)
            has_times = 0 <= start < _MAX_SECONDS and (end == -1 or 0 <= end < _MAX_SECONDS)
            if not has_times or not all(map(_CHANNEL.fullmatch, values[3:])):
                remedy = "Write it as `utterance recording start end [channel]`, with seconds such as 1.25"
                raise InputError(f"cannot read the segment {rest!r}", remedy, place_of(path, key), key)
            channel = int(values[3]) if values[3:] else None
            segments[key] = Segment(values[0], start, None if end < 0 else end, channel)
        return segments

    @cached_property
    def frame_shift(self) -> float:
        """The time between frames in seconds: 0.01 unless a `frame_shift` file says otherwise."""
        path = self.path / "frame_shift"
        text = read_text(path).strip() if path.exists() else "0.01"
        if not 0 < real_or_nan(text) < _MAX_SECONDS:
            raise InputError("it must hold the frame shift in seconds", "Write a number such as 0.01", path)
        return float(text)

    def split(self, num_jobs: int, keys: Iterable[str] | None = None) -> list[list[str]]:
        """Divide `keys`, or the utterances with features, among jobs. There are at most as many jobs as speakers.

        Kaldi's scripts pair `lat.N.gz` and `ali.N.gz` with their own split of the data, so this one must
        come out as theirs: speakers dealt out evenly, then moved across a border while that evens the sizes.
        """
        speakers = list(self.spk2utt.values())
        num_jobs = min(num_jobs, len(speakers))
        borders = _job_borders(speakers, num_jobs)
        job_of = {}
        for job in range(num_jobs):
            for utterances in speakers[borders[job] : borders[job + 1]]:
                job_of.update(dict.fromkeys(utterances, job))
        jobs: list[list[str]] = [[] for _ in range(num_jobs)]
        for key in self.feats if keys is None else keys:
            jobs[job_of.get(key, 0)].append(key)
        return jobs
