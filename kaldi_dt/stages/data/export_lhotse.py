"""export-lhotse: lhotse's manifests from a Kaldi data dir."""

import itertools
import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

from kaldi_dt.corpus.audio_findings import AudioFindings
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.timing import even_edges
from kaldi_dt.io.corpora.audio import read_audio
from kaldi_dt.io.corpora.lhotse_manifests import lhotse_package, recording_of, write_manifest
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_keyed, read_symbols
from kaldi_dt.messages import some_of
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.declarations import ALI, DATA
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, option
from kaldi_dt.stages.framework.run import Run, stage_run

_LONGEST_WINDOW = 0.1  # Seconds. Kaldi makes no frame that is not whole, so frames end a little before the audio.
_TIME_DIGITS = 8  # lhotse rounds times to so many decimals.


class _AlignedPhones(NamedTuple):
    names: list[str]
    bounds: list[int]  # The first frame of each phone, and lastly the number of frames.


@dataclass(frozen=True)
class ExportLhotseOptions(StageOptions):
    channel: int | None = option(
        None, "channel to use, from 0, where `segments` names none; auto is the first", least=0
    )


@stage(ExportLhotseOptions, reads={"data": DATA, "ali": ALI}, may_surround_input=True)
def export_lhotse(data: PathLike, ali: PathLike | None = None, out: PathLike | None = None, **options: Any) -> Results:
    """Write a data dir as lhotse's manifests of recordings and supervisions.

    Parameters
    ----------
    data : path
        Data dir with `wav.scp`.
    ali : path, optional
        Alignments of `data`. With them, each supervision gets `alignment["phone"]`.
    out : path
        Output directory for `recordings.jsonl.gz` and `supervisions.jsonl.gz`.

    Returns
    -------
    dict
        `used` and `skipped` count utterances.
    """
    settings = ExportLhotseOptions.build(options)
    ali, out = output_last(ali, out)
    data_dir = DataDir(data)
    lhotse = lhotse_package()
    with stage_run(settings, out, ali=ali or None) as run:
        phones = _read_phones(AliDir(ali)) if ali else {}
        frame_times = FrameTimes(data_dir)
        text = data_dir.text if (data_dir.path / "text").exists() else {}
        genders = read_keyed(data_dir.path / "spk2gender") if (data_dir.path / "spk2gender").exists() else {}
        channels = {
            key: settings.channel if segment.channel is None else segment.channel
            for key, segment in data_dir.segments.items()
        }
        recordings, summary = _read_recordings(run, data_dir, channels)

        supervisions = []
        for key, segment in data_dir.segments.items():
            recording = recordings.get(segment.recording)
            duration = 0.0 if recording is None else recording.duration
            start = segment.start
            end = duration if segment.end is None else min(segment.end, duration)
            channel = channels[key] or 0
            if recording is None or end <= start or channel >= recording.num_channels:
                run.counts.skipped[key] = "no audio for its segment"
                continue
            alignment = None
            if key in phones:
                with error_context(ali, key):
                    alignment = {"phone": _alignment_items(key, phones[key], frame_times, start, end)}
            speaker = data_dir.utt2spk.get(key)
            supervision = lhotse.SupervisionSegment(
                key,
                segment.recording,
                start,
                round(end - start, _TIME_DIGITS),
                channel,
                text=" ".join(text.get(key, [])) or None,
                speaker=speaker,
                gender=genders.get(speaker) if speaker else None,
                alignment=alignment,
            )
            supervisions.append(supervision)
        run.counts.used = len(supervisions)
        run.counts.check(data)

        unaligned = [supervision.id for supervision in supervisions if not supervision.alignment] if ali else []
        if len(unaligned) == len(supervisions):
            raise InputError("it has none of the data's utterances", "Give the alignments of this data", ali)
        write_manifest(run.dir / "recordings.jsonl.gz", lhotse.RecordingSet.from_recordings(recordings.values()))
        write_manifest(run.dir / "supervisions.jsonl.gz", lhotse.SupervisionSet.from_segments(supervisions))
        if unaligned:
            summary.append(f"{len(unaligned)} have no alignment: {some_of(unaligned)}.")
        return run.finish(*summary)


def _read_recordings(run: Run, data: DataDir, channels: dict[str, int | None]) -> tuple[dict[str, Any], list[str]]:
    """lhotse's Recording for each one that is used, and lines for the summary. `channels` are the utterances'."""
    used_channels = defaultdict(set)
    for key, segment in data.segments.items():
        used_channels[segment.recording].add(channels[key])

    def describe(name: str) -> tuple[Any, list[str], bool]:
        with error_context(key=name):
            audio = read_audio(data.recordings[name])
        is_odd = audio.has_no_sizes or audio.needs_ffmpeg
        return recording_of(name, data.recordings[name], audio), audio.findings(used_channels[name]), is_odd

    names = sorted(used_channels.keys() & data.recordings.keys())
    recordings = {}
    findings = AudioFindings()
    odd = []
    for name, (recording, found, is_odd) in zip(names, run.workers.map(describe, names, "Audio"), strict=True):
        recordings[name] = recording
        findings.add(name, found)
        if is_odd:
            odd.append(name)
    summary = findings.report(run.results)
    if odd:
        summary.append(
            f"{len(odd)} have a header without sizes, or need ffmpeg, so lhotse may misread them: {some_of(odd)}."
        )
    return recordings, summary


def _read_phones(ali_dir: AliDir) -> dict[str, _AlignedPhones]:
    """Each utterance's phones, named without the mark of their position in the word."""
    symbols = read_symbols(ali_dir.file("phones.txt"))
    name_of = {number: re.sub("_[BEIS]$", "", name) for name, number in symbols.items()}
    found = {}
    for archive in ali_dir.archives:
        for key, alignment in ali_dir.read(archive):
            phones, bounds = ali_dir.transitions.segments(alignment)
            names = [name_of.get(phone, str(phone)) for phone in phones.tolist()]
            found[key] = _AlignedPhones(names, bounds.tolist())
    return found


def _alignment_items(key: str, phones: _AlignedPhones, frame_times: FrameTimes, start: float, end: float) -> list[Any]:
    """lhotse's items for an utterance from `start` to `end` in its recording, which is the clock that they use.

    The last phone ends with the utterance, however the frames were counted.
    """
    num_frames = phones.bounds[-1]
    shift = frame_times.shift
    if frame_times.vary:
        edges = frame_times.alignment_edges(frame_times.edges(key, None), num_frames)
    else:
        edges = even_edges(num_frames, shift)
    if edges is None or abs(edges[-1] - (end - start)) > _LONGEST_WINDOW + shift:
        cause = f"{num_frames} frames of {shift:g} s do not fit the utterance's {end - start:.2f} s"
        raise InputError(cause, "Give the alignments of this data, and its shift in the file frame_shift")
    times = [min(start + float(edges[frame]), end) for frame in phones.bounds[:-1]]
    times.append(end)
    make_item = lhotse_package().supervision.AlignmentItem
    items = []
    for name, (phone_start, phone_end) in zip(phones.names, itertools.pairwise(times), strict=True):
        items.append(make_item(name, round(phone_start, _TIME_DIGITS), round(phone_end - phone_start, _TIME_DIGITS)))
    return items
