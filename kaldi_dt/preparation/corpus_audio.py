"""Checking the recordings of a corpus, and copying to WAV those that a `wav.scp` cannot name."""

import hashlib
import os
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.audio import FULL_SCALE, Audio, is_plain_file, read_audio, write_wav
from kaldi_dt.io.corpora.records import SourceUtterance
from kaldi_dt.io.kaldi.text import to_bytes

_MAX_OVERSHOOT = 0.5  # Seconds that a segment may run past its recording, as in Kaldi.
_SHORTEST = 0.05  # Seconds, which give the three frames of one phone.
_LOUDER = 4  # A channel with so many times the first one's power has the speaker's microphone.
_NAME_BYTES = 200  # Of a copy's name, which a file system may limit.


class PlacedUtterance(NamedTuple):
    """Where an utterance is, for `wav.scp` and `segments`."""

    location: str
    channel: int  # Of the original. A copy has only that one.
    start: float
    end: float


class CheckedRecording(NamedTuple):
    """For each utterance of a recording, its place or the reason why it has none."""

    places: list[PlacedUtterance | str]
    duration: float
    rate: int
    findings: list[str]


def check_recording(
    utterances: list[SourceUtterance], name: str, copies: Path, channel: int | None, only_wav: bool
) -> CheckedRecording | InputError:
    """Read the recording of these utterances, whose id is `name`. Any copy of it goes into the folder `copies`."""
    source = utterances[0].audio
    try:
        audio = read_audio(source)
    except InputError as error:
        return error
    is_readable = not audio.needs_ffmpeg
    is_file = isinstance(source, Path) or is_plain_file(source)
    location = os.path.abspath(source) if is_file else str(source)
    if is_file:
        is_readable &= is_plain_file(location) and location.isprintable() and location == location.strip()
        is_readable &= not only_wav or _is_kaldis_wav(location)

    spans = [_span(each, audio) for each in utterances]
    voices = defaultdict(list)
    for each, span in zip(utterances, spans, strict=True):
        if not isinstance(span, str):
            voices[each.speaker].append(span)
    channels = {speaker: _channel_of(audio, each) if channel is None else channel for speaker, each in voices.items()}

    locations = {0: location} if is_readable else {}
    places: list[PlacedUtterance | str] = []
    for each, span in zip(utterances, spans, strict=True):
        if isinstance(span, str):
            places.append(span)
            continue
        number = channels[each.speaker] if each.channel is None else each.channel
        number = 0 if audio.num_channels == 1 and each.channel is None else number
        if number >= audio.num_channels:
            places.append(f"it has no channel {number}")
            continue
        if number not in locations:
            locations[number] = _copy(audio, number, copies, name)
        places.append(PlacedUtterance(locations[number], number, *span))
    used = {place.channel for place in places if not isinstance(place, str)}
    return CheckedRecording(places, audio.duration, audio.rate, audio.findings(used))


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
    if start > audio.duration or end > audio.duration + _MAX_OVERSHOOT:
        return "it ends after its recording does"
    end = min(end, audio.duration)
    return (start, end) if end - start >= _SHORTEST else "it is too short to hold a word"


def _channel_of(audio: Audio, spans: list[tuple[float, float]]) -> int:
    """The first channel, unless another is much louder while this speaker talks."""
    if audio.num_channels == 1:
        return 0
    power = np.zeros(audio.num_channels)
    for start, end in spans:
        samples = audio.samples[round(start * audio.rate) : round(end * audio.rate)]
        power += len(samples) * samples.var(axis=0, dtype=np.float64)
    return int(power.argmax()) if power.max() > _LOUDER * power[0] else 0


def _copy(audio: Audio, channel: int, folder: Path, name: str) -> str:
    if len(to_bytes(name)) > _NAME_BYTES:
        name = hashlib.sha256(to_bytes(name)).hexdigest()
    path = folder.absolute() / f"{name}.channel{channel}.wav"
    folder.mkdir(exist_ok=True)
    write_wav(path, audio.samples[:, channel] / FULL_SCALE, audio.rate)
    return str(path)
