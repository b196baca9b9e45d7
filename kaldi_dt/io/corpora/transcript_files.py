"""One recording's own transcript, whose form is told by its content."""

import re
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.corpora.records import Annotations, Passage
from kaldi_dt.io.corpora.speech_tiers import speech_of
from kaldi_dt.io.corpora.textgrids import parse_textgrid
from kaldi_dt.io.corpora.tiers import Tier
from kaldi_dt.io.corpora.timed_text import is_subtitles, parse_stamped_text, parse_subtitles, parse_timed_rows
from kaldi_dt.io.kaldi.text import read_unicode
from kaldi_dt.language.non_speech import turns_of

WITH_TIERS = (".textgrid", ".eaf")
SUFFIXES = (*WITH_TIERS, ".lab", ".txt", ".srt", ".vtt")  # The usual ones, in the order of preference.
_ELAN = re.compile(r"\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)*<ANNOTATION_DOCUMENT", re.DOTALL)
_TEXTGRID = re.compile(r'\s*(File type *= *)?"ooTextFile[^"]*"\s*(Object class *= *)?"TextGrid"')
_FOR_PROGRAMS = re.compile(
    r'\s*(<[?!]|<html|\{\s*"|\[\s*[{"\d][^\]]*,|\{\\rtf|%PDF|@UTF8|#!|File type)|.*\0', re.DOTALL
)


class TranscriptFile(NamedTuple):
    """What it says was spoken. `is_alignment` if its passages were joined from an aligner's words."""

    path: Path
    passages: list[Passage]
    annotations: Annotations | None = None
    unused_tiers: tuple[str, ...] = ()
    is_alignment: bool = False

    @property
    def is_timed(self) -> bool:
        return all(each.end is not None and not each.is_rough for each in self.passages)

    @property
    def has_speech(self) -> bool:
        """Points in time, as an audio editor marks them, hold none."""
        return any(each.text and (each.end is None or each.end > (each.start or 0.0)) for each in self.passages)


def read_transcript_file(path: Path, encoding: str, wanted_tiers: list[str]) -> TranscriptFile:
    """It is an error if a file with an unusual suffix is not of words."""
    text = read_unicode(path, encoding)
    with error_context(path):
        if tiers := _tiers_in(text, path):
            passages, unused, is_alignment = speech_of(tiers, wanted_tiers if tiers[0].name else [])
            speakers = list(dict.fromkeys(each.speaker or "" for each in passages))
            annotations = Annotations(tiers, speakers, path if _ELAN.match(text) else None) if tiers[0].name else None
            return TranscriptFile(path, passages, annotations, tuple(unused), is_alignment)
        if is_subtitles(text):
            return TranscriptFile(path, _with_speakers(parse_subtitles(text)))
        is_usual = path.suffix.lower() in SUFFIXES
        if not is_usual and (_FOR_PROGRAMS.match(text) or sum(map(str.isalpha, text)) <= sum(map(str.isdigit, text))):
            raise InputError("it is not a transcript", "Give plain text, subtitles, a TextGrid or an ELAN file")
        return TranscriptFile(path, _with_speakers(parse_stamped_text(text) or [Passage(text.strip())]))


def read_tiers(path: Path, encoding: str) -> list[Tier]:
    """Those of a TextGrid, an ELAN file, or an export of that."""
    with error_context(path):
        return _tiers_in(read_unicode(path, encoding), path)


def _tiers_in(text: str, path: Path) -> list[Tier]:
    if _TEXTGRID.match(text) or (path.suffix.lower() == ".textgrid" and not _ELAN.match(text)):
        tiers = parse_textgrid(text)
    elif _ELAN.match(text) or path.suffix.lower() == ".eaf":
        from kaldi_dt.io.corpora.elan import read_elan  # Other corpora need not wait for pympi.

        tiers = read_elan(path)
    else:
        return parse_timed_rows(text)
    if not tiers:
        raise InputError("it has no tier", "Add one with the transcript")
    return tiers


def _with_speakers(passages: list[Passage]) -> list[Passage]:
    """A label names the speaker until the next. A passage of several turns has none: only the audio can part it."""
    named = []
    speaker = None
    for passage, turns in zip(passages, turns_of([each.text for each in passages]), strict=True):
        speakers = {name or speaker for name, _ in turns}
        named.append(passage._replace(speaker=passage.speaker or (speakers.pop() if len(speakers) == 1 else None)))
        speaker = turns[-1][0] or speaker
    return named
