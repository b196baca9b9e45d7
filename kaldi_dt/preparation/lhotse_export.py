"""lhotse's recordings and alignment items for a data dir."""

import itertools
import re
from collections import defaultdict
from typing import Any, NamedTuple

from kaldi_dt.corpus.audio_findings import AudioFindings
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.timing import even_edges
from kaldi_dt.io.corpora.audio import read_audio
from kaldi_dt.io.corpora.lhotse_manifests import lhotse_package, recording_of
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.kaldi.text import read_symbols
from kaldi_dt.messages import some_of

_LONGEST_WINDOW = 0.1  # Seconds. Kaldi makes no frame that is not whole, so frames end a little before the audio.
TIME_DIGITS = 8  # lhotse rounds times to so many decimals.


class AlignedPhones(NamedTuple):
    """The phones of one alignment."""

    names: list[str]
    bounds: list[int]  # The first frame of each phone, and lastly the number of frames.


def read_recordings(
    work: Workspace, data: DataDir, channels: dict[str, int | None]
) -> tuple[dict[str, Any], list[str]]:
    """lhotse's Recording for each one that is used, and lines for the summary. `channels` are the utterances'."""
    used_channels = defaultdict(set)
    for key, segment in data.segments.items():
        used_channels[segment.recording].add(channels[key])

    def describe(name: str) -> tuple[Any, list[str], bool]:
        with error_context(key=name):
            audio = read_audio(data.recordings[name])
        is_odd = audio.has_no_sizes or audio.needs_ffmpeg
        return (
            recording_of(name, data.recordings[name], audio),
            audio.findings([each or 0 for each in used_channels[name]], None not in used_channels[name]),
            is_odd,
        )

    names = sorted(used_channels.keys() & data.recordings.keys())
    recordings = {}
    findings = AudioFindings()
    odd = []
    for name, (recording, found, is_odd) in zip(names, work.workers.map(describe, names, "Audio"), strict=True):
        recordings[name] = recording
        findings.add(name, found)
        if is_odd:
            odd.append(name)
    summary = findings.report(work.results)
    if odd:
        summary.append(
            f"{len(odd)} have a header without sizes, or need ffmpeg, so lhotse may misread them: {some_of(odd)}."
        )
    return recordings, summary


def read_phones(ali_dir: AliDir) -> dict[str, AlignedPhones]:
    """Each utterance's phones, named without the mark of their position in the word."""
    symbols = read_symbols(ali_dir.file("phones.txt"))
    name_of = {number: re.sub("_[BEIS]$", "", name) for name, number in symbols.items()}
    found = {}
    for archive in ali_dir.archives:
        for key, alignment in ali_dir.read(archive):
            phones, bounds = ali_dir.transitions.segments(alignment)
            names = [name_of.get(phone, str(phone)) for phone in phones.tolist()]
            found[key] = AlignedPhones(names, bounds.tolist())
    return found


def alignment_items(key: str, phones: AlignedPhones, frame_times: FrameTimes, start: float, end: float) -> list[Any]:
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
        items.append(make_item(name, round(phone_start, TIME_DIGITS), round(phone_end - phone_start, TIME_DIGITS)))
    return items
