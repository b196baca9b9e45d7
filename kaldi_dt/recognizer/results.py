"""Words and phones with their times."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import accumulate
from pathlib import Path
from typing import Any

from kaldi_dt.errors import UsageError
from kaldi_dt.io.kaldi.streams import PathLike, write_bytes
from kaldi_dt.io.kaldi.text import to_bytes

_DIGITS = 4  # Of times and confidences in JSON.


@dataclass(frozen=True)
class Phone:
    """One phone of a recording.

    Attributes
    ----------
    phone : str
        Its name, without a suffix for its position in the word.
    start, end : float
        Seconds from the start of the audio.
    confidence : float
        From 0 to 1.
    """

    phone: str
    start: float
    end: float
    confidence: float = 1.0


@dataclass(frozen=True)
class Word:
    """One word of a recording.

    Attributes
    ----------
    word : str
        Its spelling.
    start, end : float
        Seconds from the start of the audio.
    confidence : float
        From 0 to 1.
    phones : tuple of Phone
        Its pronunciation.
    written : str or None
        Of an aligned word: as the transcript has it, with its case and punctuation. A number that is read as several
        words is written at the first.
    """

    word: str
    start: float
    end: float
    confidence: float = 1.0
    phones: tuple[Phone, ...] = ()
    written: str | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Unaligned:
    """A stretch between aligned words in which the text and the sound do not agree.

    Attributes
    ----------
    words : tuple of str
        Those of the text that were not found. There are none if it is only sound that the text lacks.
    start, end : float
        Seconds from the start of the audio. They are equal if the words around it touch.
    place : int
        The number of aligned words before it.
    """

    words: tuple[str, ...]
    start: float
    end: float
    place: int = 0


@dataclass(frozen=True)
class Transcript:
    """What was said in a recording, and when. As a string it is its words.

    Attributes
    ----------
    words : tuple of Word
        In order. Pauses are the gaps between them.
    phones : tuple of Phone
        In order, with the silences between words.
    duration : float
        The length of the audio in seconds.
    written : str
        The text that was aligned, whole, with its remarks and labels.
    unaligned : tuple of Unaligned
        Where that text has words that were not found, or lacks what is heard.
    score : float
        Of one of the n best: the logarithm of how likely it is beside the best, which has 0.
    """

    words: tuple[Word, ...]
    phones: tuple[Phone, ...]
    duration: float
    written: str = field(default="", compare=False)
    unaligned: tuple[Unaligned, ...] = ()
    score: float = 0.0

    def __str__(self) -> str:
        return self.text

    @property
    def text(self) -> str:
        """The words, with spaces between them."""
        return " ".join(word.word for word in self.words)

    @property
    def pauses(self) -> tuple[Phone, ...]:
        """The phones that belong to no word."""
        in_words = {phone for word in self.words for phone in word.phones}
        return tuple(phone for phone in self.phones if phone not in in_words)

    def shifted(self, seconds: float) -> "Transcript":
        """Move all times, as for a part of a longer recording.

        Parameters
        ----------
        seconds : float
            What is added to every start and end.

        Returns
        -------
        Transcript
            It has the same duration.
        """

        def moved(phones: Iterable[Phone]) -> tuple[Phone, ...]:
            return tuple(replace(phone, start=phone.start + seconds, end=phone.end + seconds) for phone in phones)

        words = tuple(
            replace(word, start=word.start + seconds, end=word.end + seconds, phones=moved(word.phones))
            for word in self.words
        )
        unaligned = tuple(replace(each, start=each.start + seconds, end=each.end + seconds) for each in self.unaligned)
        return replace(self, words=words, phones=moved(self.phones), unaligned=unaligned)

    @classmethod
    def joined(cls, parts: Iterable["Transcript"], duration: float) -> "Transcript":
        """Put the parts of one recording together.

        Parameters
        ----------
        parts : iterable of Transcript
            In order, with times that count from the start of the whole recording.
        duration : float
            Its length in seconds.

        Returns
        -------
        Transcript
        """
        parts = list(parts)
        words = tuple(word for part in parts for word in part.words)
        written = "\n".join(part.written for part in parts if part.written)
        places = accumulate((len(part.words) for part in parts), initial=0)
        unaligned = tuple(
            replace(each, place=before + each.place)
            for part, before in zip(parts, places, strict=False)
            for each in part.unaligned
        )
        return cls(words, tuple(phone for part in parts for phone in part.phones), duration, written, unaligned)

    def write(self, path: PathLike, recording: PathLike | None = None) -> None:
        """Write it as `transcribe` would, in the format that the suffix names.

        Parameters
        ----------
        path : path
            It ends in .TextGrid, .eaf, .json, .srt, .ctm or .txt.
        recording : path, optional
            The audio, which an ELAN file then links to, and a CTM or JSON file names.
        """
        from kaldi_dt.recognizer import formats  # That module is built on this one.

        target, audio = Path(path), None if recording is None else Path(recording)
        format = {suffix.lower(): name for name, suffix in formats.SUFFIXES.items()}.get(target.suffix.lower())
        if not format:
            raise UsageError(f"{path} must end in one of {', '.join(formats.SUFFIXES.values())}.")
        (name,) = formats.ctm_names([(audio or target).stem]).values()
        write_bytes(target, to_bytes(formats.as_file(format, self, audio, name)))

    def as_dict(self) -> dict[str, Any]:
        """Give the contents as `--format json` writes them.

        Returns
        -------
        dict
            `text`, `duration` and `words`. A word has `word`, `start`, `end`, `confidence` and `phones`.
            An aligned transcript and its words also have `written`. If it has any, `unaligned` has the `text`, `start`
            and `end` of each such stretch.
        """

        def measures(unit: Word | Phone) -> dict[str, float]:
            return {name: round(getattr(unit, name), _DIGITS) for name in ("start", "end", "confidence")}

        def phones_of(word: Word) -> list[dict[str, Any]]:
            return [{"phone": phone.phone, **measures(phone)} for phone in word.phones]

        def spelling(word: Word) -> dict[str, str]:
            return {"word": word.word} if word.written is None else {"word": word.word, "written": word.written}

        words = [{**spelling(word), **measures(word), "phones": phones_of(word)} for word in self.words]
        written = {"written": self.written} if self.written else {}
        contents = {"text": self.text, **written, "duration": round(self.duration, _DIGITS), "words": words}
        unaligned = [
            {"text": " ".join(each.words), "start": round(each.start, _DIGITS), "end": round(each.end, _DIGITS)}
            for each in self.unaligned
        ]
        return contents | {"unaligned": unaligned} if unaligned else contents
