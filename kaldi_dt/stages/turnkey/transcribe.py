"""transcribe: the words of recordings, by a model."""

import os
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.corpora.recordings import find_audio
from kaldi_dt.io.dirs.kinds import no_such_path
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike, write_bytes, writing
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.jobs.progress import bars_hidden, has_bars
from kaldi_dt.jobs.threads import Threads
from kaldi_dt.messages import log, some_of
from kaldi_dt.recognizer import formats
from kaldi_dt.recognizer.audio import load_waveform
from kaldi_dt.recognizer.recognizer import load
from kaldi_dt.recognizer.results import Transcript
from kaldi_dt.recognizer.transcription import BEAM, MAX_ACTIVE, Mapper, Transcriber
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, input_option, option

Outcomes = dict[Path, Transcript | InputError]


@dataclass(frozen=True)
class TranscribeOptions(StageOptions):
    format: str = option("text", "all but text have times", choices=tuple(formats.SUFFIXES))
    out_dir: str = option("", "write a file for each recording there, in the recordings' own layout, not to stdout")
    overwrite: bool = option(False, "replace files that --out-dir already has")
    lm: str = input_option("", "in place of the model's LM: an ARPA file, or text with a sentence a line")
    words: str = input_option("", "in place of the model's LM: a file of the words that may be said, in any order")
    speaker: str = option(
        "file", "what holds one speaker; short files do better if their folder does", choices=("file", "folder")
    )
    channel: int | None = option(None, "the channel to use, from 0; auto mixes all", least=0)
    lm_weight: float | None = option(None, "weight of the LM; auto is the model's", least=0.01, below=1000)
    beam: float = option(BEAM, "beam of the search: states this far behind the best are dropped", above=0)
    max_active: int = option(MAX_ACTIVE, "most states kept on a frame", least=2)

    def __post_init__(self) -> None:
        if self.lm and self.words:
            raise UsageError("Give --lm or --words, not both.")

    def without_effect(self) -> dict[str, str]:
        return {} if self.out_dir else {"overwrite": "there is no --out-dir"}


@stage(TranscribeOptions, writes_to_stdout=True)
def transcribe(model: PathLike, *audio: PathLike, **options: Any) -> Results:
    """Recognise the speech in recordings of any rate and length, and print for each its path, a tab and its words.

    A recording that cannot be read is named, the others are still done, and the exit status is 1.

    Parameters
    ----------
    model : path
        The folder or zip that train or export-model made.
    audio : paths
        Recordings, or folders that have some at any depth.

    Returns
    -------
    dict
        `transcripts` has the words of each recording, by its path, and `audio_seconds` their total length.
    """
    settings = TranscribeOptions.build(options)
    names = _names(audio)
    targets = _targets(names, settings)
    search = {name: getattr(settings, name) for name in ("lm_weight", "beam", "max_active")}
    transcriber = load(model, lm=settings.lm or None, words=settings.words or None, **search).transcriber

    texts = {}
    failures = []
    seconds = 0.0
    for path, outcome in _outcomes(transcriber, list(names), settings):
        if isinstance(outcome, InputError):
            if len(names) == 1:
                raise outcome
            log.warning("%s", outcome)
            failures.append(str(path))
            continue
        _write(_formatted(path, names[path], outcome, settings), targets.get(path))
        texts[str(path)] = outcome.text
        seconds += outcome.duration
    if targets and texts:
        log.info("transcribe: wrote %d files to %s", len(texts), settings.out_dir)
    if failures:
        cause = f"{len(failures)} of {len(names)} recordings were left out: {some_of(failures)}"
        raise InputError(cause, "See above for the reasons")
    return {"transcripts": texts, "audio_seconds": seconds}


def _names(arguments: tuple[PathLike, ...]) -> dict[Path, str]:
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


def _targets(names: dict[Path, str], settings: TranscribeOptions) -> dict[Path, Path]:
    """The file to write for each recording; none for stdout."""
    if not settings.out_dir:
        if len(names) > 1 and settings.format in ("srt", "textgrid"):
            raise UsageError(
                f"--format {settings.format} needs a file for each of {len(names)} recordings: give --out-dir."
            )
        return {}
    suffix = formats.SUFFIXES[settings.format]
    targets = {path: Path(settings.out_dir, name + suffix) for path, name in names.items()}
    for target in targets.values():
        if target.exists() and not settings.overwrite:  # It may be a transcript that somebody typed.
            raise InputError("it exists", "Give another --out-dir, or --overwrite true", target)
    return targets


def _outcomes(
    transcriber: Transcriber, paths: list[Path], settings: TranscribeOptions
) -> Iterator[tuple[Path, Transcript | InputError]]:
    """The transcript of each recording as it becomes ready, or why it has none."""
    by_speaker: dict[Path, list[Path]] = {}
    for path in paths:
        by_speaker.setdefault(path.parent if settings.speaker == "folder" else path, []).append(path)
    speakers = list(by_speaker.values())
    of_speaker = partial(_of_speaker, transcriber, settings.channel)
    threads = Threads(settings.num_threads)
    in_threads = partial(threads.map, title="Transcribing")
    try:
        with threadpool_limits(1):
            if len(speakers) > threads.num_threads:
                results = in_threads(partial(of_speaker, map), speakers)
            else:  # The threads share the parts of each.
                results = (of_speaker(in_threads, speaker) for speaker in speakers)
            for outcomes in results:
                yield from outcomes.items()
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
    return outcomes | dict(zip(recordings, transcriber.of_speaker(list(recordings.values()), mapper), strict=True))


def _formatted(path: Path, name: str, transcript: Transcript, settings: TranscribeOptions) -> str:
    match settings.format:
        case "ctm":
            return formats.as_ctm(name, transcript)
        case "json":
            return formats.as_json(str(path), transcript)
        case "srt":
            return formats.as_srt(transcript)
        case "textgrid":
            return formats.as_textgrid(transcript)
    return f"{transcript}\n" if settings.out_dir else f"{path}\t{transcript}\n"


def _write(text: str, target: Path | None) -> None:
    if target:
        with writing(target):
            target.parent.mkdir(parents=True, exist_ok=True)
        write_bytes(target, to_bytes(text))
    elif hasattr(sys.stdout, "buffer"):  # Names and words keep their bytes, whatever the locale.
        with bars_hidden() if has_bars() else nullcontext():
            write_bytes("-", to_bytes(text))
    else:  # As in a notebook.
        sys.stdout.write(text)
