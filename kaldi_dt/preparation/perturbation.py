"""Copies of recordings at other speeds and volumes."""

import os
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError
from kaldi_dt.features.resampling import change_speed
from kaldi_dt.io.corpora.audio import FULL_SCALE, read_audio, write_wav
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.speed_copies import (
    CopiedRecording,
    SpeedCopy,
)
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.numeric.seeds import seed_of


class Perturbed(NamedTuple):
    """What was written for one recording."""

    copies: list[CopiedRecording]  # One for each speed.
    findings: list[str]
    bytes_written: int


def _audio_file(out_data: Path, copy: SpeedCopy, recording: str) -> Path:
    return out_data / "wav" / f"{copy.label}-{quote(to_bytes(recording), safe='')}.wav"


def check_not_overwritten(data: DataDir, out_data: Path, copies: list[SpeedCopy]) -> None:
    """Refuse a copy that would take the place of an original."""
    written = {_audio_file(out_data.resolve(), copy, recording) for copy in copies for recording in data.recordings}
    for recording, location in data.recordings.items():
        if Path(os.path.realpath(location)) in written:
            cause = "a changed copy would take the place of this recording"
            raise InputError(cause, "Give another output directory", data.path / "wav.scp", recording)


def usable_utterances(work: Workspace, data: DataDir) -> dict[str, list[str]]:
    """Each recording's utterances. Those without a speaker or a recording are counted as skipped."""
    keys_of = defaultdict(list)
    work.counts.skipped |= {key: "no entry in wav.scp or segments" for key in data.utt2spk if key not in data.segments}
    for key, segment in data.segments.items():
        if key not in data.utt2spk:
            work.counts.skipped[key] = "no speaker in utt2spk"
        elif segment.recording not in data.recordings:
            work.counts.skipped[key] = "a recording that wav.scp lacks"
        else:
            keys_of[segment.recording].append(key)
    return keys_of


def perturb_recording(
    speeds: list[SpeedCopy],
    volumes: tuple[float, float] | None,
    locations: dict[str, str],
    out_data: Path,
    recording: str,
) -> Perturbed | str:
    """Write a recording's changed copies, with all of its channels; or return the reason why there are none."""
    try:
        audio = read_audio(locations[recording])
    except InputError as error:
        return f"unreadable audio [{error.cause}. {error.remedy}]"
    if not len(audio.samples):
        return "too little audio"

    copies = []
    bytes_written = 0
    for copy in speeds:
        if copy.speed == 1 and not volumes:
            copies.append(CopiedRecording(locations[recording], audio.duration))
            continue
        samples = np.column_stack([change_speed(channel, copy.speed) for channel in audio.samples.T])
        volume = None
        if volumes:
            random = np.random.default_rng(seed_of(f"{copy.label}-{recording}"))
            headroom = (FULL_SCALE - 1) / float(np.abs(samples).max(initial=1))
            volume = min(random.uniform(*volumes), headroom)
            samples *= volume
        file = _audio_file(out_data, copy, recording)
        write_wav(file, samples / FULL_SCALE, audio.rate)
        bytes_written += file.stat().st_size
        copies.append(CopiedRecording(str(file), audio.duration, volume))
    return Perturbed(copies, audio.findings(range(audio.num_channels)), bytes_written)
