"""Transcribing many recordings: finding them, and sharing them out over threads."""

import os
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.corpora.recordings import find_audio
from kaldi_dt.io.dirs.kinds import no_such_path
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.jobs.threads import Threads
from kaldi_dt.recognizer.audio import load_waveform
from kaldi_dt.recognizer.results import Transcript
from kaldi_dt.recognizer.transcription import Mapper, Transcriber


class Transcribed(NamedTuple):
    """A recording's words, the channel that they are from, and what is wrong with its audio."""

    transcript: Transcript
    channel: int
    findings: list[str]


Outcomes = dict[Path, Transcribed | InputError]


def recording_names(arguments: tuple[PathLike, ...]) -> dict[Path, str]:
    """Each recording's name: its path below the folder that holds them all, without its suffix if that is unique."""
    if not arguments:
        raise UsageError("Give at least one recording or folder.")
    found: dict[str, Path] = {}
    folders = []
    for given in map(Path, arguments):
        if not given.exists():
            raise no_such_path(given, "there is no such recording or folder")
        paths = find_audio(given) if given.is_dir() else [given]
        if not paths:
            remedy = "For a data dir, use decode" if (given / "wav.scp").exists() else "Name the files themselves"
            raise InputError("no file in it has the suffix of a recording, such as .wav", remedy, given)
        for path in paths:
            found.setdefault(os.path.abspath(path), path)
        folders.append(os.path.abspath(given if given.is_dir() else given.parent))
    root = os.path.commonpath(folders)
    relative = {path: os.path.relpath(absolute, root) for absolute, path in found.items()}
    stems = {path: os.path.splitext(name)[0] for path, name in relative.items()}
    counts = Counter(stems.values())
    return {path: stem if counts[stem] == 1 else relative[path] for path, stem in stems.items()}


def transcribe_all(
    transcriber: Transcriber, paths: list[Path], by_folder: bool, channel: int | None, num_threads: int
) -> Iterator[tuple[Path, Transcribed | InputError]]:
    """The transcript of each recording in the order of `paths`, or why it has none."""
    by_speaker: dict[Path, list[Path]] = {}
    for path in paths:
        by_speaker.setdefault(path.parent if by_folder else path, []).append(path)
    speakers = list(by_speaker.values())
    of_speaker = partial(_of_speaker, transcriber, channel)
    threads = Threads(num_threads)
    in_threads = partial(threads.map, title="Transcribing")
    try:
        with threadpool_limits(1):
            if len(speakers) > threads.num_threads:
                results = in_threads(partial(of_speaker, map), speakers)
            else:  # The threads share the parts of each.
                results = (of_speaker(in_threads, speaker) for speaker in speakers)
            ready: Outcomes = {}
            for path in paths:
                while path not in ready:
                    ready |= next(results)
                yield path, ready.pop(path)
            next(results, None)  # This ends the progress bar.
    finally:
        threads.close(wait=False)


def _of_speaker(transcriber: Transcriber, channel: int | None, mapper: Mapper, paths: list[Path]) -> Outcomes:
    recordings = {}
    outcomes: Outcomes = {}
    for path in paths:
        try:
            recordings[path] = transcriber.cut(load_waveform(path, channel=channel))
        except InputError as error:
            outcomes[path] = error
    transcripts = transcriber.of_speaker(list(recordings.values()), mapper)
    for (path, cut), transcript in zip(recordings.items(), transcripts, strict=True):
        outcomes[path] = Transcribed(transcript, cut.channel, cut.findings)
    return outcomes
