"""transcribe: the words of recordings, by a model."""

from collections import Counter
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.corpus.audio_findings import AudioFindings
from kaldi_dt.errors import INCOMPLETE, InputError, UsageError, error_context
from kaldi_dt.io.corpora.audio import CUT_SHORT
from kaldi_dt.io.corpora.guessed_lexicon import GuessedLexicon
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.files.own_files import own_files
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.messages import log, some_of
from kaldi_dt.recognizer import formats
from kaldi_dt.recognizer.corpus_transcription import Transcribed, recording_names, transcribe_all
from kaldi_dt.recognizer.recognizer import load
from kaldi_dt.recognizer.transcription import BEAM, MAX_ACTIVE, Transcriber
from kaldi_dt.search.lexicon import Pronunciation
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.framework.printing import print_text
from kaldi_dt.stages.options.encoder import EncoderCopyOption
from kaldi_dt.stages.options.text import TextOptions

_SPELLED_OUT = str.maketrans({"\t": "\\t", "\n": "\\n", "\r": "\\r"})


@dataclass(frozen=True)
class TranscribeOptions(EncoderCopyOption, TextOptions):
    format: str = option("text", "all but text have times", choices=tuple(formats.SUFFIXES))
    out_dir: str = option("", "write a file for each recording there, in the recordings' own layout, not to stdout")
    overwrite: bool = option(False, "replace files that --out-dir already has; edited ones move to a backup")
    lm: str = input_option("", "in place of the model's LM: an ARPA file, or text with a sentence a line")
    words: str = input_option("", "in place of the model's LM: a file of the words that may be said, in any order")
    lexicon: str = input_option("", "further words to recognise, with their pronunciations in the model's phones")
    speaker: str = option(
        "file", "what holds one speaker; short files do better if their folder does", choices=("file", "folder")
    )
    channel: int | None = option(None, "the channel to use, from 0; auto is the speaker's own", least=0)
    lm_weight: float | None = option(None, "weight of the LM; auto is the model's", least=0.01, below=1000)
    beam: float = option(BEAM, "beam of the search: states this far behind the best are dropped", above=0)
    max_active: int = option(MAX_ACTIVE, "most states kept on a frame", least=2)

    def __post_init__(self) -> None:
        super().__post_init__()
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
        The folder or zip that train or export-model made, or a Montreal Forced Aligner's with its `--lexicon`.
    audio : paths
        Recordings, or folders that have some at any depth.

    Returns
    -------
    dict
        `transcripts` has the words of each recording, by its path, and `audio_seconds` their total length.
        `guessed_words` lists the words of `--lm` or `--words` whose sounds were guessed.

    Notes
    -----
    - A long recording is cut at pauses into pieces of up to 30 s. Every two minutes of a file are normalised and
      adapted as one speaker's.
    - A word's confidence is a logistic function of its posteriors and its length, fitted on dev by train or
      `export-model --dev-data`. Other models have usual weights.
    - In a CTM, channels count from 1, and a name has only what NIST's tools take: other ASCII characters become `_`,
      and `ж` becomes `u0436`.
    """
    settings = TranscribeOptions.build(options)
    names = recording_names(audio)
    targets = _targets(names, settings)
    transcriber, guesses = _transcriber(model, settings)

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
                print_text(text)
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
    results["guessed_words"] = sorted({entry.word for entry in guesses})
    if cut := findings.by_finding().get(CUT_SHORT):
        results[INCOMPLETE] = f"the end of {some_of(cut)} is missing."
    return results


def _transcriber(model: PathLike, settings: TranscribeOptions) -> tuple[Transcriber, list[Pronunciation]]:
    """With the user's words and grammar; and what was guessed for those, which is listed for the user."""
    given = {
        name: getattr(settings, name) for name in ("encoding", "language", "encoder", "lm_weight", "beam", "max_active")
    }
    recognizer = load(model, lexicon=settings.lexicon or None, **given)
    if not settings.lm and not settings.words:
        with error_context(settings.lexicon or None):
            return recognizer.transcriber, []
    with own_files(Path(settings.out_dir)) if settings.out_dir else nullcontext() as files:
        guessed = GuessedLexicon(files, settings.lexicon, settings.encoding) if files else None
        recognizer = recognizer.adding(guessed.corrections() if guessed else [])
        recognizer.replace_grammar(settings.lm or None, settings.words or None, settings.encoding)
        guesses = recognizer.guesses
        for line in guessed.write(guesses, Counter()) if guessed else []:
            log.warning("%s", line)
    if guesses and not guessed:
        some = some_of([f"{entry.word} ({' '.join(entry.phones)})" for entry in guesses])
        log.warning("Guessed the sounds of %s. With --out-dir they are listed there, to be corrected.", some)
    return recognizer.transcriber, guesses


def _targets(names: dict[Path, str], settings: TranscribeOptions) -> dict[Path, str]:
    """The file to write for each recording, below `--out-dir`; none for stdout."""
    if not settings.out_dir:
        if len(names) > 1 and settings.format in ("srt", "textgrid", "eaf"):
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
    if settings.format == "text" and not settings.out_dir:
        return f"{str(path).translate(_SPELLED_OUT)}\t{outcome.transcript}\n"
    return formats.as_file(settings.format, outcome.transcript, path, ctm_name, outcome.channel)
