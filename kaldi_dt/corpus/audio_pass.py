"""A pass over the audio of a data dir's utterances."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

from kaldi_dt.corpus.audio_findings import AudioFindings
from kaldi_dt.corpus.passes import Skip
from kaldi_dt.errors import InputError
from kaldi_dt.features.channels import channels_of, mixed
from kaldi_dt.features.spectral import Extractor
from kaldi_dt.io.corpora.audio import CUT_SHORT, NARROW, Audio, read_audio
from kaldi_dt.io.dirs.data_dir import DataDir, Segment
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.jobs.checkpoints import Checkpoint
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.numeric.arrays import Array

T = TypeVar("T")
_UTTERANCES_PER_BATCH = 8
_MAX_OVERSHOOT = 0.5  # Seconds that a segment may run past its recording, as in Kaldi.


@dataclass
class _RecordingResults(Generic[T]):
    recording: str
    by_utterance: dict[str, T | str]
    findings: list[str]


def map_audio(
    function: Callable[[str, Array, int], T],
    extractor: Extractor,
    data: DataDir,
    workers: Workers,
    findings: AudioFindings,
    title: str,
    keys: Iterable[str] | None = None,
    checkpoint: Checkpoint | None = None,
) -> Iterator[tuple[str, T | str]]:
    """Yield each key with `function(key, samples, rate)`, or else with the reason for skipping it, as text.

    It covers `keys`, or else all utterances, and adds to `findings`. `extractor` decides on the channel and on the
    sample rates that are accepted. Finished jobs are kept under `checkpoint`, if that is given.
    """

    def over_batch(batch: list[list[str]]) -> list[_RecordingResults[T]]:
        return list(map(partial(_over_recording, function, extractor, data), batch))

    batches = _batches(data, data.segments if keys is None else keys)
    for batch_results in workers.distribute(over_batch, batches, title, checkpoint=checkpoint):
        for results in batch_results:
            findings.add(results.recording, results.findings)
            yield from results.by_utterance.items()


def _batches(data: DataDir, keys: Iterable[str]) -> list[list[list[str]]]:
    """The keys by batch and recording. A recording's segments stay together, so that it is read once."""

    def recording_of(key: str) -> bytes:
        return to_bytes(data.segments[key].recording)

    batches: list[list[list[str]]] = []
    for _, keys_of_recording in itertools.groupby(sorted(keys, key=recording_of), recording_of):
        if not batches or sum(map(len, batches[-1])) >= _UTTERANCES_PER_BATCH:
            batches.append([])
        batches[-1].append(list(keys_of_recording))
    return batches


def _over_recording(
    function: Callable[[str, Array, int], T], extractor: Extractor, data: DataDir, keys: list[str]
) -> _RecordingResults[T]:
    recording = data.segments[keys[0]].recording
    try:
        audio = _read_recording(data, recording, extractor)
    except Skip as reason:
        return _RecordingResults(recording, dict.fromkeys(keys, str(reason)), [])

    results: dict[str, T | str] = {}
    channels = _channels(audio, data, keys, extractor.channel)
    for key in keys:
        segment = data.segments[key]
        try:
            samples = _cut(audio, segment, channels[key])
            if len(samples) < audio.rate * extractor.settings["min_duration"]:
                raise Skip("too little audio")
            results[key] = function(key, samples, audio.rate)
        except Skip as reason:
            results[key] = str(reason)
    were_given = extractor.channel is not None or all(data.segments[key].channel is not None for key in keys)
    findings = audio.findings(itertools.chain(*channels.values()), were_given)
    return _RecordingResults(recording, results, findings + [NARROW] * (audio.rate < extractor.rate))


def _channels(audio: Audio, data: DataDir, keys: list[str], given: int | None) -> dict[str, tuple[int, ...]]:
    """Each utterance's channels: that in `segments`, or else the `given` one, or else its speaker's own."""
    by_speaker = defaultdict(list)
    for key in keys:
        by_speaker[data.utt2spk.get(key) if audio.num_channels > 1 else None].append(key)
    channels = {}
    for own in by_speaker.values():
        spans = [(each.start, each.end) for each in map(data.segments.__getitem__, own) if each.end is not None]
        usual = channels_of(audio.samples, audio.rate, spans) if given is None else (given,)
        for key in own:
            stated = data.segments[key].channel
            channels[key] = usual if stated is None else (stated,)
    return channels


def _read_recording(data: DataDir, recording: str, extractor: Extractor) -> Audio:
    if recording not in data.recordings:
        raise Skip("a recording that wav.scp lacks")
    try:
        audio = read_audio(data.recordings[recording])
    except InputError as error:
        raise Skip(f"unreadable audio [{error.cause}. {error.remedy}]") from error
    if not extractor.accepts(audio.rate):
        raise Skip(f"audio at {audio.rate} Hz in place of {extractor.rate:g}")
    return audio


def _cut(audio: Audio, segment: Segment, channels: tuple[int, ...]) -> Array:
    """The segment's samples."""
    if max(channels) >= audio.num_channels:
        raise Skip(f"no channel {max(channels)}")
    end = audio.duration if segment.end is None else segment.end
    if end > audio.duration + _MAX_OVERSHOOT or segment.start > min(end, audio.duration):
        reason = "a segment outside its recording"
        raise Skip(f"{reason}, which is {CUT_SHORT}" if audio.is_cut_short else reason)
    return mixed(audio.samples[int(segment.start * audio.rate + 0.5) : int(end * audio.rate + 0.5)], channels)
