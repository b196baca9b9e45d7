"""What the readers of a corpus give, whatever its layout."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from kaldi_dt.errors import InputError


@dataclass(frozen=True)
class SourceOptions:
    """What a user may say about a corpus. Whatever is empty is found out."""

    audio_dir: str = ""
    text_dir: str = ""
    audio_column: str = ""  # A column is given by its heading, or by its number from 1.
    text_column: str = ""
    speaker_column: str = ""
    speaker_pattern: str = ""  # A regular expression that finds the speaker in a recording's name.
    tiers: str = ""  # With commas between.
    encoding: str = ""


class Passage(NamedTuple):
    """A transcript of a recording, or of its part between two times in seconds."""

    text: str
    speaker: str | None = None
    start: float | None = None
    end: float | None = None


class SourceUtterance(NamedTuple):
    """One utterance, with its text as it was written."""

    audio: Path | str  # A string is an entry of wav.scp.
    name: PurePosixPath  # Of the recording: relative to the source, without suffix.
    speaker: str | None
    text: str
    start: float | None = None
    end: float | None = None
    channel: int | None = None
    key: str | None = None  # Its id, if the source is a data dir.

    @property
    def place(self) -> str:
        """How a message names it."""
        place = f"{self.audio}" if self.start is None else f"{self.audio} at {self.start:g} s"
        return f"{place} ({self.key})" if self.key else place


def spans_by_speaker(utterances: Iterable[SourceUtterance]) -> dict[str | None, list[tuple[float, float]]]:
    """When each speaker of one recording talks; no times for one whose transcript is of all of it."""
    spans: dict[str | None, list[tuple[float, float]]] = {}
    for each in utterances:
        spans.setdefault(each.speaker, []).extend([] if each.end is None else [(each.start or 0.0, each.end)])
    return spans


class Loss(Enum):
    """What it costs that something is left out."""

    SPEECH = "transcribed speech"
    UNTRANSCRIBED = "a recording without a transcript"
    NOTHING = "nothing, as with a second copy or a README"


class LeftOut(NamedTuple):
    """A file, or a `file:line`, that is not used."""

    file: str
    reason: str
    loss: Loss = Loss.SPEECH


@dataclass
class SourceCorpus:
    """The utterances of a corpus, what was left out, and sentences for the user on how it was read."""

    utterances: list[SourceUtterance] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    transcript_files: set[Path] = field(default_factory=set)

    def leave_out(self, file: object, reason: str | InputError, loss: Loss = Loss.SPEECH) -> None:
        """Record that a file is not used. An error gives its cause and its remedy as the reason."""
        if isinstance(reason, InputError):
            reason = f"{reason.cause}. {reason.remedy}"
        self.left_out.append(LeftOut(str(file), reason, loss))
