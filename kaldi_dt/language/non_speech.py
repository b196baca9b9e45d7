"""Finding in a transcript what may not be speech: remarks in brackets, speakers' labels and time stamps."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum
from itertools import pairwise
from typing import NamedTuple

_CLOCK = r"\d{1,2}:\d\d"
_STAMP = rf"{_CLOCK}(?::\d\d(?:[.,-]\d+)?|[.,]\d{{2,3}})"  # No time of day is written so exactly.
_ANY_TIME = rf"{_CLOCK}(?::\d\d)?(?:[.,-]\d+)?"
_SPAN = rf"{_ANY_TIME}(?:[ ]*(?:-->|-|–)[ ]*{_ANY_TIME})?"
_IN_NAME = "[\\w\u0300-\u036f\u0900-\u0dff.'’-]"  # With accents that stand apart, and the vowel signs of India.
_PARTS = re.compile(
    rf"""
    (?P<stamp>
        [\[(<{{\#]{_SPAN}[\])>}}\#] | (?<![\w:.,]){_STAMP}(?![\w:])
        | (?<=\w)\(\d\d?\) | </?[ibu]>
    )
    | (?P<square> \[[^\[\]]*\] | \{{[^{{}}]*\}} | <[^\s<>][^<>\n]*> | 【[^【】]*】 )
    | (?P<round> \(\([^()]*\)\) | \([^()]*\) | （[^（）]*） )
    """,
    re.VERBOSE | re.MULTILINE,
)
_LABEL = re.compile(
    rf"""
    ^[ \t>-]* (?:[\[(\#]?{_SPAN}[\])\#]?[ \t-]+)?
    (?P<name> \*?[^\W\d]{_IN_NAME}* (?:[ ]{_IN_NAME}+){{0,2}} )
    (?: (?:[ \t]*[\[(]?{_ANY_TIME}[\])]?)? [ ]? (?::(?=\s|$)|：) | [ \t]+{_ANY_TIME}[ \t]*(?=\n) )
    """,
    re.VERBOSE | re.MULTILINE,
)
# A subtitle has its number on the line before.
_LEADING_TIME = re.compile(rf"^(?:\d+[ \t]*\n(?={_STAMP} *-->))?[ \t]*{_SPAN}(?=\s)", re.MULTILINE)
_ANY_MARK = re.compile(r"[\[{<(:：【（]")
_OFTEN = 3


class Kind(Enum):
    SPEECH = "speech"
    STAMP = "time stamps"  # Also a pronunciation's number and a subtitle's tags: no sound goes with any of them.
    SQUARE = "remarks"
    ROUND = "remarks in round brackets"  # Prose has words there that are spoken.
    LABEL = "speakers' labels"
    LEAD = "words before a colon"  # They look less like a label, and may be one.


class Part(NamedTuple):
    kind: Kind
    text: str


def parts_of(text: str) -> list[Part]:
    """The whole text, in order."""
    if not _ANY_MARK.search(text):
        return [Part(Kind.SPEECH, text)]
    labels = list(_LABEL.finditer(text))
    counts = Counter(label["name"] for label in labels)
    starts = {}  # Of lines.
    times = list(_LEADING_TIME.finditer(text))
    for time in times:  # One sentence may begin with a time of day.
        if len(times) > 1 or time[0].lstrip().startswith("0") or text[time.end()] == "\n":
            starts[time.start()] = Part(Kind.STAMP, time[0])
    for label in labels:
        is_name = _is_name(label["name"], counts[label["name"]])
        starts[label.start()] = Part(Kind.LABEL if is_name else Kind.LEAD, label[0])
    parts: list[Part] = []
    end = 0
    for start, part in sorted(starts.items()):
        if start < end:
            continue
        parts += [*_bracketed(text[end:start]), part]
        end = start + len(part.text)
    return [*parts, *_bracketed(text[end:])]


def turns_of(texts: Sequence[str]) -> list[list[tuple[str | None, str]]]:
    """Each of one recording's texts in parts, with the speaker that the label at the start of each names.

    Headings such as `Warning:` and `Chapter 2:` look like labels, so it takes more than one sign of a dialogue.
    """
    labels = [list(_LABEL.finditer(text)) if _ANY_MARK.search(text) else [] for text in texts]
    counts = Counter(label["name"] for own in labels for label in own)
    names = {name for name, count in counts.items() if _is_name(name, count)}
    lines = sum(bool(line.strip()) for text in texts for line in text.split("\n"))
    in_capitals = sum(name.isupper() and name.isalpha() for name in names)
    is_each_line = counts.total() == lines and (
        len(names) > 1 or any(name.isupper() or name[-1].isdigit() for name in names)
    )
    if not (is_each_line or in_capitals > 1 or counts.total() > len(counts)):
        names = set()
    turns = []
    for text, own in zip(texts, labels, strict=True):
        speakers = {
            label.start(): unicodedata.normalize("NFC", label["name"].lstrip("*"))
            for label in own
            if label["name"] in names
        }
        starts = [*speakers] if speakers and not text[: min(speakers)].strip() else [0, *speakers]
        turns.append([(speakers.get(start), text[start:end]) for start, end in pairwise([*starts, len(text)])])
    return turns


def _is_name(label: str, count: int) -> bool:
    return count > 1 or any(map(str.isdigit, label)) or all(map(_has_capital, label.split()))


def _has_capital(word: str) -> bool:
    return word.lstrip("*")[:1].isupper()


def _bracketed(text: str) -> Iterator[Part]:
    end = 0
    for match in _PARTS.finditer(text):
        yield Part(Kind.SPEECH, text[end : match.start()])
        yield Part(Kind[str(match.lastgroup).upper()], match[0])
        end = match.end()
    yield Part(Kind.SPEECH, text[end:])


def usual_remarks(texts: Iterable[str]) -> list[str]:
    """What a corpus has in round brackets again and again, as (laughs) is and a spoken aside is not."""
    counts = Counter(part.text.lower() for text in texts for part in parts_of(text) if part.kind is Kind.ROUND)
    return sorted(text for text, count in counts.items() if count >= _OFTEN)
