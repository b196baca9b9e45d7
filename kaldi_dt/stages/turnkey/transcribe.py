"""transcribe: the words of recordings, by a model."""

import sys
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.corpus.audio_findings import AudioFindings
from kaldi_dt.errors import INCOMPLETE, InputError, UsageError
from kaldi_dt.io.corpora.audio import CUT_SHORT
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.files.own_files import own_files
from kaldi_dt.io.kaldi.streams import PathLike, write_bytes
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.jobs.progress import bars_hidden, has_bars
from kaldi_dt.messages import log, some_of
from kaldi_dt.recognizer import formats
from kaldi_dt.recognizer.corpus_transcription import Transcribed, recording_names, transcribe_all
from kaldi_dt.recognizer.recognizer import load
from kaldi_dt.recognizer.transcription import BEAM, MAX_ACTIVE
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import WaryOptions, input_option, option

_SPELLED_OUT = str.maketrans({"\t": "\\t", "\n": "\\n", "\r": "\\r"})


@dataclass(frozen=True)
class TranscribeOptions(WaryOptions):
    format: str = option("text", "all but text have times", choices=tuple(formats.SUFFIXES))
    out_dir: str = option("", "write a file for each recording there, in the recordings' own layout, not to stdout")
    overwrite: bool = option(False, "replace files that --out-dir already has; edited ones move to a backup")
    lm: str = input_option("", "in place of the model's LM: an ARPA file, or text with a sentence a line")
    words: str = input_option("", "in place of the model's LM: a file of the words that may be said, in any order")
    speaker: str = option(
        "file", "what holds one speaker; short files do better if their folder does", choices=("file", "folder")
    )
    channel: int | None = option(None, "the channel to use, from 0; auto is the speaker's own", least=0)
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

    A recording that cannot be read or is cut short is named, the others are still done, and the exit status is 1.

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
    names = recording_names(audio)
    targets = _targets(names, settings)
    search = {name: getattr(settings, name) for name in ("lm_weight", "beam", "max_active")}
    transcriber = load(model, lm=settings.lm or None, words=settings.words or None, **search).transcriber

    ctm_names = formats.ctm_names(names.values())
    paths = sorted(names, key=lambda path: ctm_names[names[path]]) if settings.format == "ctm" else list(names)
    outcomes = transcribe_all(transcriber, paths, settings.speaker == "folder", settings.channel, settings.num_threads)
    texts = {}
    failures = []
    findings = AudioFindings()
    seconds = 0.0
    with own_files(Path(settings.out_dir)) if targets else nullcontext() as files:
        for path, outcome in outcomes:
            if isinstance(outcome, InputError):
                if files and files.is_own(targets[path]):  # It is of other audio.
                    files.clear([targets[path]])
                if len(names) == 1:
                    raise outcome
                log.warning("%s", outcome)
                failures.append(str(path))
                continue
            text = _formatted(path, ctm_names[names[path]], outcome, settings)
            if files:
                files.write(targets[path], to_bytes(text))
            else:
                _print(text)
            findings.add(str(path), outcome.findings)
            texts[str(path)] = outcome.transcript.text
            seconds += outcome.transcript.duration
    for line in findings.lines():
        log.warning("%s", line)
    if targets and texts:
        log.info("transcribe: wrote %d files to %s", len(texts), settings.out_dir)
    if failures:
        cause = f"{len(failures)} of {len(names)} recordings were left out: {some_of(failures)}"
        raise InputError(cause, "See above for the reasons")
    results = {"transcripts": texts, "audio_seconds": seconds, "audio_findings": findings.by_finding()}
    if cut := findings.by_finding().get(CUT_SHORT):
        results[INCOMPLETE] = f"the end of {some_of(cut)} is missing."
    return results


def _targets(names: dict[Path, str], settings: TranscribeOptions) -> dict[Path, str]:
    """The file to write for each recording, below `--out-dir`; none for stdout."""
    if not settings.out_dir:
        if len(names) > 1 and settings.format in ("srt", "textgrid"):
            raise UsageError(
                f"--format {settings.format} needs a file for each of {len(names)} recordings: give --out-dir."
            )
        return {}
    suffix = formats.SUFFIXES[settings.format]
    targets = {path: name + suffix for path, name in names.items()}
    for target in (Path(settings.out_dir, name) for name in targets.values()):
        if target.exists() and not settings.overwrite:  # It may be a transcript that somebody typed.
            raise InputError("it exists", "Give another --out-dir, or --overwrite true", target)
    return targets


def _formatted(path: Path, ctm_name: str, outcome: Transcribed, settings: TranscribeOptions) -> str:
    transcript = outcome.transcript
    match settings.format:
        case "ctm":
            return formats.as_ctm(ctm_name, {outcome.channel: transcript.words})
        case "json":
            return formats.as_json(str(path), {"": transcript})
        case "srt":
            return formats.as_srt(transcript)
        case "textgrid":
            return formats.as_textgrid(transcript)
    return f"{transcript}\n" if settings.out_dir else f"{str(path).translate(_SPELLED_OUT)}\t{transcript}\n"


def _print(text: str) -> None:
    if hasattr(sys.stdout, "buffer"):  # Names and words keep their bytes, whatever the locale.
        with bars_hidden() if has_bars() else nullcontext():
            write_bytes("-", to_bytes(text))
    else:  # As in a notebook.
        sys.stdout.write(text)
