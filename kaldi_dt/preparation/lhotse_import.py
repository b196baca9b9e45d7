"""Kaldi's keys, audio tables and features for the supervisions of lhotse's manifests."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar
from urllib.parse import quote

import numpy as np

from kaldi_dt.corpus.audio_findings import AudioFindings
from kaldi_dt.corpus.cmvn import write_cmvn
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.audio import FULL_SCALE, SEVERAL_CHANNELS, Audio, write_wav
from kaldi_dt.io.corpora.lhotse_manifests import Stretch
from kaldi_dt.io.dirs.data_dir import write_data_dir
from kaldi_dt.io.dirs.feature_files import feature_files
from kaldi_dt.io.kaldi.matrices import put_matrix
from kaldi_dt.io.kaldi.text import to_bytes, write_lines
from kaldi_dt.io.kaldi.writer import encode
from kaldi_dt.numeric.arrays import Array

T = TypeVar("T")
_SPEAKER_SEPARATORS = ("-", "!")  # The second sorts before any character of a name, so it always works.
_MAX_QUOTED_ERROR = 200  # So many characters of an error of lhotse's are shown.


class AudioSettings(NamedTuple):
    """Which channel is taken, which files are copied, and whether the others are read."""

    channel: int | None
    only_wav: bool
    check_audio: bool


class NamedStretch(NamedTuple):
    """A stretch with Kaldi's ids."""

    key: str
    speaker: str
    stretch: Stretch


class _AudioLocation(NamedTuple):
    recording: str
    file: str
    duration: float  # Of the whole recording.
    start: float  # Of the utterance in the recording.
    findings: list[str]


def _as_key(name: object) -> str:
    """A key of Kaldi's tables has no spaces or control characters."""
    return re.sub(r"[\s\x00-\x1f]+", "_", str(name))


def format_seconds(value: float) -> str:
    """A time for a table, never with an exponent."""
    return np.format_float_positional(value, precision=6, trim="0")


def with_names(stretches: Iterable[Stretch], work: Workspace) -> list[NamedStretch]:
    """Give each stretch a key of its own and a speaker. Faulty ones are counted as skipped and left out."""
    occurrences: Counter[str] = Counter()
    named = []
    for stretch in stretches:
        key = _as_key(stretch.supervision.id)
        occurrences[key] += 1
        if occurrences[key] > 1:
            key += f"-copy{occurrences[key]}"
        if stretch.fault:
            work.counts.skipped[key] = stretch.fault
        else:
            named.append(NamedStretch(key, _as_key(stretch.supervision.speaker or key), stretch))
    return named


def in_kaldi_order(named: list[NamedStretch]) -> list[NamedStretch]:
    """Sort by key. Kaldi needs that to sort the speakers too, so the keys get their speaker in front if they must."""

    def by_key(stretches: Iterable[NamedStretch]) -> list[NamedStretch]:
        return sorted(stretches, key=lambda each: to_bytes(each.key))

    ordered = by_key(named)
    for separator in _SPEAKER_SEPARATORS:
        speakers = [to_bytes(each.speaker) for each in ordered]
        if speakers == sorted(speakers):
            break
        ordered = by_key(each._replace(key=f"{each.speaker}{separator}{each.key}") for each in named)
    return ordered


def _load_checked(load: Callable[[], T], key: str, work: Workspace) -> T:
    """What `load` returns. Its failure becomes an InputError that names the manifest and the key."""
    try:
        return load()
    except Exception as error:  # lhotse passes on whatever its back ends raise.
        message = " ".join(str(error).split())[:_MAX_QUOTED_ERROR]
        cause = f"lhotse cannot load its audio or features ({message})"
        raise InputError(cause, "Check the paths in the manifest", work.results["inputs"]["manifest"], key) from error


def _locate_audio(
    work: Workspace, folder: Path, settings: AudioSettings, stretches: dict[str, Stretch]
) -> dict[str, _AudioLocation]:
    """Where the audio of stretches that share a source and a channel is. If it must be, it is copied to WAV files."""
    first = next(iter(stretches.values()))
    plain_file = first.plain_file(settings.only_wav)
    whole = first.read_source() if settings.check_audio or not plain_file else None
    of_whole = [] if whole is None else whole.findings([first.source.channels.index(first.channel)])

    locations: dict[str, _AudioLocation] = {}
    for key, stretch in stretches.items():
        findings = list(of_whole)
        if len(stretch.channels) > 1 and settings.channel is None:
            findings.append(SEVERAL_CHANNELS)
        if plain_file:
            name = _as_key(stretch.recording.id)
            if stretch.recording.num_channels > 1:
                name += f"-{stretch.channel}"
            duration = stretch.recording.duration
            locations[key] = _AudioLocation(name, plain_file, duration, stretch.offset_in_recording, findings)
            continue
        samples, rate = _load_checked(partial(stretch.audio, whole), key, work)
        if whole is None:
            findings += Audio(FULL_SCALE * samples[:, None], rate).findings([0])
        file = Path(folder, "wav", quote(to_bytes(key), safe="") + ".wav").absolute()
        file.parent.mkdir(exist_ok=True)
        write_wav(file, samples, rate)
        locations[key] = _AudioLocation(key, str(file), len(samples) / rate, 0.0, findings)
    return locations


def audio_tables(
    work: Workspace, folder: Path, stretches: dict[str, Stretch], settings: AudioSettings, findings: AudioFindings
) -> dict[str, dict[str, str]]:
    """`wav.scp`, `reco2dur` and `segments`. Audio that cannot be used where it is gets a WAV file of its own."""
    groups: dict[object, dict[str, Stretch]] = defaultdict(dict)
    for key, stretch in stretches.items():
        source = stretch.source
        shared = key if source is None else (stretch.recording.id, source.source, stretch.channel)
        groups[shared][key] = stretch
    locations: dict[str, _AudioLocation] = {}
    for more in work.workers.map(partial(_locate_audio, work, folder, settings), list(groups.values()), "Audio"):
        locations |= more

    files: dict[str, str] = {}
    durations = {}
    segments = {}
    for key in stretches:
        location = locations[key]
        name = location.recording
        while name in files and files[name] != location.file:  # Two files may have come to the same name.
            name += "+"
        files[name] = location.file
        findings.add(name, location.findings)
        durations[name] = format_seconds(location.duration)
        end = min(location.start + stretches[key].duration, location.duration)
        segments[key] = f"{name} {format_seconds(location.start)} {format_seconds(end)}"
    return {"wav.scp": files, "reco2dur": durations, "segments": segments}


def write_features(work: Workspace, folder: Path, stretches: dict[str, Stretch]) -> None:
    """Frames are counted from the matrices: lhotse and Kaldi would work them out differently from a duration."""

    def load(key: str) -> Array:
        return _load_checked(stretches[key].features, key, work)

    frames = {}
    with feature_files(folder, [folder / "data" / "feats.ark"]) as files:
        loaded = work.workers.map(load, list(stretches), "Features")
        for key, feats in zip(stretches, loaded, strict=True):
            files.add(0, key, encode(put_matrix, feats.astype(np.float32), binary=True))
            frames[key] = str(len(feats))
    write_data_dir(folder, {"utt2num_frames": frames})
    first_cut = next(iter(stretches.values())).cut
    write_lines(folder / "frame_shift", [f"{first_cut.frame_shift:g}"])
    write_cmvn(work, folder, folder / "data")
