"""Pronunciation lexicons as people keep them: Kaldi's, CMUdict and those of the Montreal Forced Aligner."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.errors import InputError, UnsupportedError
from kaldi_dt.io.kaldi.numbers import real_or_nan
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import fields, lines_of, read_unicode
from kaldi_dt.search.lexicon import Pronunciation, WordSilence

_VARIANT = re.compile(r"(.+)\([0-9]+\)")
_COMMENT = re.compile("#|;;|//")  # At the start of a field.
_FRACTION = re.compile(r"[-+]?([0-9]+[.,][0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?")
_DELIMITED = re.compile(r".[,;|].")
_HEADING = re.compile(r"words?\s(.*\s)?(pronunciation|phone|phoneme|transcription)s?", re.IGNORECASE)
_MAX_NUMBERS = 4  # The probability of the pronunciation, and three numbers about the silence around it.
_LEAST_SILENCE = 0.01

# What a note says about the lines of each kind.
_COMMENT_LINES = "took for comments"
_HEADINGS = "took for the headings of the columns"
_TRAILING_COMMENTS = "cut a comment from the end of"
_PHRASES = "left out, because a word cannot have spaces,"
_PROBABILITIES = "took the number after the word for the pronunciation's probability in"
_SILENCE_COLUMNS = "took further numbers for probabilities of silence around the word in"
_FURTHER_NUMBERS = "made no use of the further numbers in"
_VARIANTS = "took WORD(n) for another pronunciation of WORD in"
_DELIMITERS = "took the slashes or brackets off the phones of"
_REPEATS = "left out, as repeats,"


class Lexicon(NamedTuple):
    """The entries of a lexicon in its order, and sentences for the user on what else its lines were taken for."""

    pronunciations: list[Pronunciation]
    notes: list[str]


class _LexiconLine(NamedTuple):
    place: str
    text: str
    word: str
    rest: list[str]  # The fields after the word, up to any comment.
    comment: list[str]


_LinesByNote = dict[str, list[_LexiconLine]]


def read_lexicon(path: PathLike, encoding: str = "") -> Lexicon:
    """Read lines of `word [probability [silence columns]] phones... [# comment]`, and whole lines of comment.

    `WORD(2)` is another pronunciation of `WORD`. A line without a probability has 1. The caller shows the notes.
    `encoding` is that of a file which is not Unicode.
    """
    noted: _LinesByNote = defaultdict(list)
    whole = read_unicode(Path(path), encoding).replace("\xa0", " ")
    lines = [_split_line(place, text) for place, text in lines_of(whole, path)]
    lines = _without_phrases(_without_comments(lines, noted), noted)
    if not lines:
        raise InputError("it has no pronunciations", "Write a line `word phones...` for each word", path)
    if 2 * sum(bool(_DELIMITED.search(line.word)) for line in lines) > len(lines):
        remedy = "Put a tab or a space between each word and its phones"
        raise InputError("the columns seem to be divided by commas, semicolons or bars", remedy, lines[0].place)
    if len(lines) > 1 and _HEADING.fullmatch(lines[0].text):
        noted[_HEADINGS].append(lines.pop(0))

    lines = _without_delimiters(lines, noted)
    entries: dict[tuple[str, ...], Pronunciation] = {}
    for line, num_numbers in zip(lines, _number_columns(lines), strict=True):
        entry = _pronunciation(line, num_numbers)
        if num_numbers > 0:
            noted[_PROBABILITIES].append(line)
        if num_numbers > 1:
            noted[_SILENCE_COLUMNS if entry.silence else _FURTHER_NUMBERS].append(line)
        if entry.word != line.word:
            noted[_VARIANTS].append(line)
        if entries.setdefault((entry.word, *entry.phones), entry) is not entry:
            noted[_REPEATS].append(line)
    notes = [_note(path, action, lines) for action, lines in noted.items()]
    return Lexicon(list(entries.values()), notes)


def _note(path: PathLike, action: str, lines: list[_LexiconLine]) -> str:
    example = f"line {lines[0].place.rpartition(':')[2]} ({' '.join(fields(lines[0].text))[:50]})"
    if len(lines) == 1:
        return f"{path}: {action} {example}."
    return f"{path}: {action} {len(lines)} lines, such as {example}."


def _split_line(place: str, text: str) -> _LexiconLine:
    word, *rest = fields(text)
    end = next((index for index, field in enumerate(rest) if _COMMENT.match(field)), len(rest))
    return _LexiconLine(place, text, word, rest[:end], rest[end:])


def _without_comments(lines: list[_LexiconLine], noted: _LinesByNote) -> list[_LexiconLine]:
    """CMUdict has words such as #HASH-MARK, so such a line is a comment only if what follows is not phones."""
    phones = {field for line in lines if not _may_be_comment(line.word) for field in line.rest}
    kept = []
    for line in lines:
        has_phones = bool(line.rest) and all(field in phones or _is_number(field) for field in line.rest)
        if line.word.startswith(";;") or (_may_be_comment(line.word) and not has_phones):
            noted[_COMMENT_LINES].append(line)
        else:
            kept.append(line)

    commented = [line for line in kept if line.comment]
    if commented:
        noted[_TRAILING_COMMENTS] = commented
        if all(line.comment[1:] and phones.issuperset(line.comment[1:]) for line in commented):
            line = commented[0]
            cause = f"phones follow {line.comment[0]}, which may begin a comment or mark a boundary"
            raise InputError(cause, "Remove the marks, or the comments", line.place, line.word)
    return kept


def _may_be_comment(word: str) -> bool:
    return word.startswith(("#", ";", "//", "%"))


def _without_phrases(lines: list[_LexiconLine], noted: _LinesByNote) -> list[_LexiconLine]:
    """Where tabs end the words, `new york<tab>...` is one entry, and `york` is no phone."""
    num_tabbed = sum(line.text.startswith(f"{line.word}\t") for line in lines)
    if 2 * num_tabbed <= len(lines):
        return lines
    phones = {field for line in lines if line.text.startswith(f"{line.word}\t") for field in line.rest}
    kept = []
    for line in lines:
        before_tab, tab, _ = line.text.partition("\t")
        further_words = fields(before_tab.strip(" "))[1:]
        is_phrase = tab and further_words and not line.comment and not _is_number(further_words[0])
        if is_phrase and not phones.issuperset(further_words):
            noted[_PHRASES].append(line)
        else:
            kept.append(line)
    return kept


def _between(phones: Sequence[str], marks: str) -> bool:
    return len("".join(phones)) > 2 and phones[0].startswith(marks[0]) and phones[-1].endswith(marks[1])


def _without_delimiters(lines: list[_LexiconLine], noted: _LinesByNote) -> list[_LexiconLine]:
    """Dictionaries print /k a t/ or [k a t]. Where few lines have brackets, those are phones such as [noise]."""
    has_brackets = 2 * sum(_between(line.rest, "[]") for line in lines) > len(lines)
    kept = []
    for line in lines:
        numbers = list(takewhile(_is_number, line.rest))
        phones = line.rest[len(numbers) :]
        if _between(phones, "//") or (has_brackets and _between(phones, "[]")):
            noted[_DELIMITERS].append(line)
            inside = " ".join(phones)[1:-1]
            if phones[0][0] in inside:
                raise InputError("the line has several pronunciations", "Give each a line", line.place, line.word)
            line = line._replace(rest=[*numbers, *inside.split()])
        kept.append(line)
    if 2 * sum(len(line.rest) == 1 < len(line.rest[0]) - 2 for line in noted.get(_DELIMITERS, [])) > len(lines):
        raise InputError("nothing divides the phones of its words", "Put spaces between them", lines[0].place)
    return kept


def _is_number(field: str) -> bool:
    return field[-1] in "0123456789." and math.isfinite(real_or_nan(field))


def _number_columns(lines: list[_LexiconLine]) -> list[int]:
    """How many fields after the word are numbers in each line.

    Digits are phones in SAMPA. So a whole number is a probability only in a column that is all numbers, or where the
    file has other probabilities and those digits are never a phone.
    """
    leading = []
    for line in lines:
        count = 0
        while count < len(line.rest) - 1 and _is_number(line.rest[count]):
            count += 1
        leading.append(count)
    in_every_line = min(leading)
    phones = {field for line, count in zip(lines, leading, strict=True) for field in line.rest[count:]}
    has_fractions = any(_FRACTION.fullmatch(line.rest[0]) for line in lines if line.rest)
    if in_every_line and not has_fractions and phones.issuperset(line.rest[0] for line in lines):
        if len({line.rest[0] for line in lines}) > 1:  # All the phones are numerals.
            return [0] * len(lines)

    columns = []
    for line, count in zip(lines, leading, strict=True):
        has_probability = in_every_line > 0 or (count > 0 and has_fractions and line.rest[0] not in phones)
        fractions = [number for number, field in enumerate(line.rest[:count], 1) if _FRACTION.fullmatch(field)]
        if has_probability and count >= _MAX_NUMBERS:
            columns.append(max([_MAX_NUMBERS, *fractions]))
        else:
            columns.append(max([int(has_probability), *fractions]))
    return columns


def _pronunciation(line: _LexiconLine, num_numbers: int) -> Pronunciation:
    phones = line.rest[num_numbers:]
    if not phones:
        raise InputError("the word has no phones", "Put spaces between the word and its phones", line.place, line.word)
    for phone in phones:
        if _FRACTION.fullmatch(phone):
            remedy = "Write a probability with a decimal point, between the word and its phones"
            raise InputError(f"the number {phone} stands where a phone should", remedy, line.place, line.word)
    if num_numbers > _MAX_NUMBERS:
        remedy = "Keep only the pronunciation's probability"
        raise InputError(f"{num_numbers} numbers follow the word", remedy, line.place, line.word)
    probability = parse_probability(line.rest[0], line.place, line.word) if num_numbers else 1.0
    silence = word_silence(line.rest[1:num_numbers]) if num_numbers == _MAX_NUMBERS else None
    variant = _VARIANT.fullmatch(line.word)
    return Pronunciation(variant[1] if variant else line.word, probability, tuple(phones), silence)


def word_silence(texts: list[str]) -> WordSilence | None:
    """The Montreal Forced Aligner rounds these to two places, and a 0 or a 1 would forbid a pause or demand one.

    Three zeros stand for no values there.
    """
    probability, *factors = map(real_or_nan, texts)
    if not 0 <= probability <= 1 or min(factors) < 0 or not any((probability, *factors)):
        return None
    bounded = min(max(probability, _LEAST_SILENCE), 1 - _LEAST_SILENCE)
    return WordSilence(bounded, *(max(factor, _LEAST_SILENCE) for factor in factors))


def parse_probability(text: str, place: str, word: str) -> float:
    """The probability of a pronunciation of `word`, from the line `place`."""
    probability = real_or_nan(text)
    if not 0 < probability <= 1:
        raise InputError(f"{text!r} is not a probability", "Write one above 0 and at most 1, such as 0.5", place, word)
    return probability


def mistaken_for_phone(word: str, field: str) -> str | None:
    """What a field is that stands among the phones of `word` and is none: "comment", "number", or None if unknown."""
    if _COMMENT.match(word) or _COMMENT.match(field):
        return "comment"
    return "number" if _is_number(field) or _FRACTION.fullmatch(field) else None


def check_plain_lexicon(pronunciations: Sequence[Pronunciation]) -> None:
    """Refuse what Kaldi would take for a word or a phone, and is none. An overlay leaves such a lexicon to Kaldi."""
    words = {entry.word for entry in pronunciations}
    has_ones = 2 * sum(entry.phones[0] == "1" for entry in pronunciations) > len(pronunciations)
    for word, _, phones, _ in pronunciations:
        if (variant := _VARIANT.fullmatch(word)) and variant[1] in words:
            raise UnsupportedError("a numbered variant would be a word of its own", "Remove the numbers", key=word)
        if re.fullmatch("#+|;;.*|//+", word) or any(map(_COMMENT.match, phones)):
            raise UnsupportedError("the line has a comment, which a dict dir does not allow", "Remove it", key=word)
        if any(map(_FRACTION.fullmatch, phones)) or (has_ones and phones[0] == "1"):
            raise UnsupportedError(
                "a number stands where a phone should", "Put probabilities in lexiconp.txt", key=word
            )
        if _between(phones, "//"):
            raise UnsupportedError("the slashes would be parts of phones", "Remove them", key=word)
