"""For the stages that take a corpus as people keep it."""

import dataclasses
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.corpora.recordings import find_audio
from kaldi_dt.io.corpora.records import LeftOut, Loss, SourceOptions
from kaldi_dt.io.corpora.spreadsheets import tab_separated
from kaldi_dt.io.corpora.text_changes import by_frequency
from kaldi_dt.io.dirs.dir_types import maker_of
from kaldi_dt.io.dirs.source import left_out_lines
from kaldi_dt.io.files.own_files import OwnFiles
from kaldi_dt.search.lexicon import Pronunciation
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.framework.run import Run
from kaldi_dt.stages.options.text import TextOptions

_LEFT_OUT_FILE = "left_out.txt"


@dataclass(frozen=True)
class SourceReadingOptions(TextOptions):
    """What may have to be said about a corpus."""

    audio_dir: str = input_option("", "folder of the recordings, if they are not in the source or below the table")
    text_dir: str = input_option("", "folder of the transcripts, if they are not in the source")
    audio_column: str = option("", "heading, or number from 1, of a table's column of recordings")
    text_column: str = option("", "heading or number of its column of transcripts")
    speaker_column: str = option("", "heading or number of its column of speakers")
    speaker_pattern: str = option(
        "", "regular expression that finds the speaker in a recording's path below the source, such as '^[^_]+'"
    )
    text_suffix: str = option("", "suffix of the transcripts, where a recording has several files of its name")
    tiers: str = option("", "names of the TextGrid or ELAN tiers that hold speech, with commas between")

    def __post_init__(self) -> None:
        try:
            re.compile(self.speaker_pattern)
        except re.error as error:
            raise UsageError(f"--speaker-pattern is not a regular expression ({error}).") from None
        super().__post_init__()

    def source_options(self) -> SourceOptions:
        """These options as the readers take them."""
        return SourceOptions(**{field.name: getattr(self, field.name) for field in dataclasses.fields(SourceOptions)})


def report_left_out(run: Run, files: OwnFiles, left_out: list[LeftOut]) -> list[str]:
    """List all that was left out in the output directory and in its results, and return lines for the summary."""
    run.results["left_out"] = [{"file": each.file, "reason": each.reason} for each in left_out]
    run.results["lost"] = sum(each.loss is Loss.SPEECH for each in left_out)
    if not left_out:
        files.clear([_LEFT_OUT_FILE])
        return []
    files.write(_LEFT_OUT_FILE, tab_separated((each.file, each.reason) for each in left_out))
    lead = f"Left out {len(left_out)}, all listed in {run.dir / _LEFT_OUT_FILE}:"
    return [lead, *(f"  {line}." for line in left_out_lines(left_out))]


def report_unknown_words(
    run: Run, counts: Counter[str], unknown: Counter[str], guesses: list[Pronunciation], fate: str
) -> list[str]:
    """Put the words outside the lexicon in the results, and return lines for the summary."""
    guessed = {entry.word for entry in guesses}
    run.results |= {"unknown_words": dict(unknown.most_common()), "guessed_words": sorted(guessed)}
    if not unknown:
        return []
    lines = [f"{unknown.total()} of {counts.total()} words are not in the lexicon: {by_frequency(unknown)}."]
    if soundless := Counter({word: count for word, count in unknown.items() if word not in guessed}):
        has_numbers = any(word[0].isdigit() for word in soundless)
        remedy = " Numbers are spelled out if --language is given; else write them as spoken." if has_numbers else ""
        lines.append(
            f"{soundless.total()} of those have no pronunciation, and {fate}: {by_frequency(soundless)}.{remedy}"
        )
    return lines


def check_output_hides_nothing(stage: str, source: Path, out: Path) -> None:
    """A data dir and train's directory are passed over when a corpus is read, so they must hold none of it."""
    if out.is_dir() and maker_of(out) != stage and out.resolve().is_relative_to(source.resolve()):
        if recordings := find_audio(out):
            raise InputError(f"it has recordings of the source, such as {recordings[0]}", "Give a new directory", out)
