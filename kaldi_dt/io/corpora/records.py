"""What the readers of a corpus give, whatever its layout."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from kaldi_dt.errors import InputError
from kaldi_dt.features.channels import Span
from kaldi_dt.io.corpora.tiers import Tier
from kaldi_dt.language.non_speech import turns_of

_SHORTEST_TURN = 0.2  # Seconds.


@dataclass(frozen=True)
class SourceOptions:
    """What a user may say about a corpus. Whatever is empty is found out."""

    audio_dir: str = ""
    text_dir: str = ""
    audio_column: str = ""  # A column is given by its heading, or by its number from 1.
    text_column: str = ""
    speaker_column: str = ""
    speaker_pattern: str = ""  # A regular expression that finds the speaker in a recording's name.
    text_suffix: str = ""
    tiers: str = ""  # With commas between.
    encoding: str = ""


class Passage(NamedTuple):
    """A transcript of a recording, or of its part between two times in seconds."""

    text: str
    speaker: str | None = None
    start: float | None = None
    end: float | None = None
    is_rough: bool = False  # Whether its times may be off by a second or two, as those of subtitles are.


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
    is_rough: bool = False

    @property
    def is_untimed(self) -> bool:
        """Whether only the audio can tell when each of its speakers talks."""
        return self.is_rough or len({name for name, _ in turns_of([self.text])[0]} - {None}) > 1

    @property
    def place(self) -> str:
        """How a message names it."""
        place = f"{self.audio}" if self.start is None else f"{self.audio} at {self.start:g} s"
        return f"{place} ({self.key})" if self.key else place


class Annotations(NamedTuple):
    """All the tiers of a recording's transcript."""

    tiers: list[Tier]
    speakers: list[str]  # In the order of their tiers.
    elan_file: Path | None = None


def spans_by_speaker(utterances: Iterable[SourceUtterance]) -> dict[str | None, list[Span]]:
    """When each speaker of one recording talks alone, or else at all; no times for a transcript of all of it."""
    spans: dict[str | None, list[Span]] = {}
    for each in utterances:
        spans.setdefault(each.speaker, []).extend([] if each.end is None else [(each.start or 0.0, each.end)])
    alone: dict[str | None, list[Span]] = {speaker: [] for speaker in spans}
    changes = [
        (time, step, who)
        for who, own in spans.items()
        for span in own
        for time, step in zip(span, (1, -1), strict=True)
    ]
    talking: Counter[str | None] = Counter()
    for (time, step, speaker), (later, _, _) in pairwise(sorted(changes, key=lambda change: change[:2])):
        talking[speaker] += step
        if len(now := +talking) == 1 and later - time > _SHORTEST_TURN:
            alone[next(iter(now))].append((time, later))
    return {speaker: alone[speaker] or own for speaker, own in spans.items()}


class Loss(Enum):
    """What it costs that something is left out."""

    SPEECH = "transcribed speech"
    UNTRANSCRIBED = "a recording without a transcript"
    UNFOUND = "text that may never have been said"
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
    annotations: dict[PurePosixPath, Annotations] = field(default_factory=dict)  # By the recording's name.

    def leave_out(self, file: object, reason: str | InputError, loss: Loss = Loss.SPEECH) -> None:
        """Record that a file is not used. An error gives its cause and its remedy as the reason."""
        if isinstance(reason, InputError):
            reason = f"{reason.cause}. {reason.remedy}"
        self.left_out.append(LeftOut(str(file), reason, loss))
