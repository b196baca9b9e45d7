"""A quick way through a large lexicon that a program wrote, with tabs between its columns and nothing to explain."""

import re
from functools import cache
from pathlib import Path

from kaldi_dt.io.corpora.lexicons import Lexicon, read_lexicon, word_silence
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_unicode
from kaldi_dt.search.lexicon import Pronunciation

_NUMBER = r"[0-9]+\.[0-9]+\t"
# No comment, variant or further column, and no phone that may be a number or a bracket.
_LINE = re.compile(rf"^([^\s#;/%]\S*)(?<![0-9]\))\t({_NUMBER}(?:{_NUMBER * 3})?)?([^\t\n]+)$", re.MULTILINE)
_PHONE = re.compile(r"[^\s#;/\[0-9.,+-]\S*")


def quickly_read_lexicon(path: PathLike, encoding: str = "") -> Lexicon:
    """The entries that `read_lexicon` gives. A tidy file gets no notes, and is read several times as fast."""
    text = read_unicode(Path(path), encoding).replace("\r\n", "\n").strip("\n")
    entries = _tidy_entries(text)
    return Lexicon(entries, []) if entries else read_lexicon(path, encoding)


def _tidy_entries(text: str) -> list[Pronunciation]:
    rows = _LINE.findall(text)
    if len(rows) != text.count("\n") + 1 or (rows[0][0].lower() in ("word", "words") and not rows[0][1]):
        return []
    silence_of = cache(lambda numbers: word_silence(numbers.split("\t")[1:4]) if numbers.count("\t") > 1 else None)
    distinct = {(word, phones): True for word, _, phones in rows}  # Of repeats, the first counts.
    entries = [
        Pronunciation(word, float(numbers.partition("\t")[0] or 1), tuple(phones.split(" ")), silence_of(numbers))
        for word, numbers, phones in rows
        if distinct.pop((word, phones), False)
    ]
    are_phones = all(map(_PHONE.fullmatch, set().union(*(entry.phones for entry in entries))))
    return entries if are_phones and all(0 < entry.probability <= 1 for entry in entries) else []
