"""The tables of a data dir that holds another one's utterances at several speeds, named as Kaldi's scripts do."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.data_dir import DataDir, Segment
from kaldi_dt.io.kaldi.text import read_keyed

Tables = dict[str, dict[str, str]]
_BY_UTTERANCE = ("text", "utt2lang", "utt2warp")
_BY_SPEAKER = ("spk2gender", "spk2warp")
_BY_RECORDING = ("reco2file_and_channel",)
_WRITTEN = ("wav.scp", "segments", "utt2spk", "spk2utt", "utt2uniq", "utt2dur", "reco2dur", "reco2vol")
TABLE_NAMES = (*_WRITTEN, *_BY_UTTERANCE, *_BY_SPEAKER, *_BY_RECORDING)


class SpeedCopy(NamedTuple):
    """One speed, and what its keys get in front or behind. The prefix is for speakers too."""

    speed: Fraction
    label: str  # Such as sp0.9.
    prefix: str = ""
    suffix: str = ""

    def utterance(self, key: str) -> str:
        return f"{self.prefix}{key}{self.suffix}"

    def speaker(self, key: str) -> str:
        return f"{self.prefix}{key}"

    def recording(self, key: str, has_segments: bool) -> str:
        return key if has_segments and self.speed == 1 else self.utterance(key)


class CopiedRecording(NamedTuple):
    """A recording at one speed."""

    location: str  # Its entry in wav.scp.
    original_duration: float
    volume: float | None = None


def copy_tables(data: DataDir, copy: SpeedCopy, keys: list[str], recordings: dict[str, CopiedRecording]) -> Tables:
    """The tables of these utterances at one speed. `recordings` has theirs, by the original keys."""
    has_segments = (data.path / "segments").exists()
    speed = float(copy.speed)

    def recording_key(key: str) -> str:
        return copy.recording(key, has_segments)

    uniq = _optional_table(data, "utt2uniq")
    tables: Tables = {name: {} for name in ("utt2spk", "utt2uniq", "utt2dur", "segments")}
    for key in keys:
        new_key = copy.utterance(key)
        segment = data.segments[key]
        end = recordings[segment.recording].original_duration if segment.end is None else segment.end
        tables["utt2spk"][new_key] = copy.speaker(data.utt2spk[key])
        tables["utt2uniq"][new_key] = uniq.get(key, key)
        tables["utt2dur"][new_key] = f"{(end - segment.start) / speed:.7g}"
        if has_segments:
            tables["segments"][new_key] = f"{recording_key(segment.recording)} {_segment_fields(segment, speed)}"

    used = {data.segments[key].recording for key in keys}
    renamed = {recording_key(key): recordings[key] for key in used}
    tables["wav.scp"] = {key: each.location for key, each in renamed.items()}
    tables["reco2dur"] = {key: f"{each.original_duration / speed:.7g}" for key, each in renamed.items()}
    tables["reco2vol"] = {key: f"{each.volume:.7g}" for key, each in renamed.items() if each.volume is not None}

    def carry_over(names: tuple[str, ...], kept: set[str], rename: Callable[[str], str]) -> None:
        for name in names:
            tables[name] = {rename(key): rest for key, rest in _optional_table(data, name).items() if key in kept}

    carry_over(_BY_UTTERANCE, set(keys), copy.utterance)
    carry_over(_BY_SPEAKER, {data.utt2spk[key] for key in keys}, copy.speaker)
    carry_over(_BY_RECORDING, used, recording_key)
    return {name: table for name, table in tables.items() if table}


def check_distinct_keys(data: DataDir, copies: list[SpeedCopy]) -> None:
    """Refuse data in which two copies would get one key, as when it has been perturbed before."""
    has_segments = (data.path / "segments").exists()
    utterances = [copy.utterance(key) for copy in copies for key in data.segments]
    recordings = [copy.recording(key, has_segments) for copy in copies for key in data.recordings]
    for keys in (utterances, recordings):
        seen = set()
        for key in keys:
            if key in seen:
                cause = "two copies would get this key, so the data seems to be perturbed already"
                raise InputError(cause, "Give the original data dir", data.path, key)
            seen.add(key)


def _optional_table(data: DataDir, name: str) -> dict[str, str]:
    return read_keyed(data.path / name) if (data.path / name).exists() else {}


def _segment_fields(segment: Segment, speed: float) -> str:
    """Times at a new speed are rounded to hundredths, as in Kaldi, so that both tools cut the same samples."""

    def time(seconds: float) -> str:
        return str(seconds) if speed == 1 else f"{seconds / speed:.2f}"

    end = "-1" if segment.end is None else time(segment.end)
    channel = "" if segment.channel is None else f" {segment.channel}"
    return f"{time(segment.start)} {end}{channel}"
