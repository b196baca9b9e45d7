"""Checking the recordings of a corpus, and copying to WAV those that a `wav.scp` cannot name."""

import hashlib
import os
import zlib
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.errors import InputError
from kaldi_dt.features.channels import channels_of, mixed
from kaldi_dt.features.levels import is_silent
from kaldi_dt.io.corpora.audio import (
    CUT_SHORT,
    FINDING_REMEDIES,
    FULL_SCALE,
    SILENT,
    Audio,
    is_plain_file,
    read_audio,
    write_wav,
)
from kaldi_dt.io.corpora.records import SourceUtterance, spans_by_speaker
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.numeric.arrays import Array

_MAX_OVERSHOOT = 0.5  # Seconds that a segment may run past its recording, as in Kaldi.
_SHORTEST = 0.05  # Seconds, which give the three frames of one phone.
_NAME_BYTES = 200  # Of a copy's name, which a file system may limit.


class PlacedUtterance(NamedTuple):
    """Where an utterance is, for `wav.scp` and `segments`."""

    location: str
    channels: str  # Of the original, such as 0 or 0+1. A copy has only their mean.
    start: float
    end: float


class CheckedRecording(NamedTuple):
    """For each utterance of a recording, its place or the reason why it has none."""

    places: list[PlacedUtterance | str]
    duration: float
    rate: int
    findings: list[str]
    checksum: int  # Of its samples.


def check_recording(
    utterances: list[SourceUtterance], name: str, copies: Path, channel: int | None, only_wav: bool
) -> CheckedRecording | InputError:
    """Read the recording of these utterances, whose id is `name`. Any copy of it goes into the folder `copies`."""
    source = utterances[0].audio
    try:
        audio = read_audio(source)
    except InputError as error:
        return error
    is_readable = not audio.needs_ffmpeg and audio.num_channels == 1
    is_file = isinstance(source, Path) or is_plain_file(source)
    location = os.path.abspath(source) if is_file else str(source)
    if is_file:
        is_readable &= is_plain_file(location) and location.isprintable() and location == location.strip()
        is_readable &= not only_wav or _is_kaldis_wav(location)

    spans = [_span(each, audio) for each in utterances]
    by_speaker = spans_by_speaker(utterances)
    usual = {speaker: channels_of(audio.samples, audio.rate, each) for speaker, each in by_speaker.items()}

    locations: dict[tuple[int, ...], str] = {(0,): location} if is_readable else {}
    used: set[int] = set()
    places: list[PlacedUtterance | str] = []
    for each, span in zip(utterances, spans, strict=True):
        given = channel if each.channel is None and audio.num_channels > 1 else each.channel
        channels = usual[each.speaker] if given is None else (given,)
        if isinstance(span, str):
            places.append(span)
        elif max(channels) >= audio.num_channels:
            places.append(f"it has no channel {given}")
        elif is_silent(mixed(audio.samples[round(span[0] * audio.rate) : round(span[1] * audio.rate)], channels)):
            places.append(f"it is {SILENT}. {FINDING_REMEDIES[SILENT]}")
        else:
            label = "+".join(map(str, channels))
            if channels not in locations:
                locations[channels] = _copy(mixed(audio.samples, channels), audio.rate, copies, name, label)
            places.append(PlacedUtterance(locations[channels], label, *span))
            used.update(channels)
    return CheckedRecording(places, audio.duration, audio.rate, audio.findings(used), zlib.crc32(audio.samples.data))


def _is_kaldis_wav(path: str) -> bool:
    import soundfile

    try:
        found = soundfile.info(to_bytes(path))
    except soundfile.LibsndfileError:
        return False
    return (found.format, found.subtype) == ("WAV", "PCM_16")


def _span(utterance: SourceUtterance, audio: Audio) -> tuple[float, float] | str:
    """An utterance's start and end, or the reason why it cannot be used."""
    start = utterance.start or 0.0
    end = audio.duration if utterance.end is None else utterance.end
    if audio.is_cut_short and (utterance.end is None or end > audio.duration):
        return f"it is {CUT_SHORT}. {FINDING_REMEDIES[CUT_SHORT]}"
    if start > audio.duration or end > audio.duration + _MAX_OVERSHOOT:
        return "it ends after its recording does"
    end = min(end, audio.duration)
    return (start, end) if end - start >= _SHORTEST else "it is too short to hold a word"


def _copy(samples: Array, rate: int, folder: Path, name: str, channels: str) -> str:
    if len(to_bytes(name)) > _NAME_BYTES:
        name = hashlib.sha256(to_bytes(name)).hexdigest()
    path = folder.absolute() / f"{name}.channel{channels}.wav"
    folder.mkdir(exist_ok=True)
    write_wav(path, samples / FULL_SCALE, rate)
    return str(path)
