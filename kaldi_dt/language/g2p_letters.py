"""What counts as a word and as a letter for grapheme-to-phoneme: case, accents, digits, and entries for noises.

A letter with its accents is one letter, as in Unicode's NFC: apart, an accent would take sounds from its base. All else
is as in NFD, so that a Hangul syllable which the lexicon lacks can be read from its parts.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby

from kaldi_dt.search.lexicon import Pronunciation

Phones = tuple[str, ...]

_BRACKETED = re.compile(r"<.*>|\[.*\]|\{.*\}|\(.*\)")
_SAME_LETTERS = str.maketrans("\u03c2\u2019\u2010\u2011", "\u03c3'--")  # Final sigma, and a typesetter's marks.
_ACCENTED = re.compile(".[\u0300-\u036f\u0653-\u0655\u3099\u309a]+")  # With Arabic's hamza, and the voicing of kana.
_DOTLESS_I, _DOTTED_I = "\u0131", "I\u0307"
_VOWEL_SIGNS = {0, 9, *range(84, 133)}  # The combining classes of marks that are no accents, as in Indic scripts.
# A habit of spelling shows in at least this share of the words. Names and loans stay below it.
_HABIT = 0.05
_DIGIT_HABIT = 0.25  # Higher, since a number that is read as letters does more harm than a word that is refused.


def spoken_entries(pronunciations: Iterable[Pronunciation]) -> list[tuple[str, Phones]]:
    """The distinct entries in NFD, sorted, without those such as `<UNK>` and `!SIL` whose spelling says nothing."""
    entries = {
        (unicodedata.normalize("NFD", entry.word), entry.phones)
        for entry in pronunciations
        if entry.word and entry.phones and not _BRACKETED.fullmatch(entry.word)
    }
    in_words = {phone for _, phones in entries if len(phones) > 1 for phone in phones}
    return sorted(
        (word, phones)
        for word, phones in entries
        if phones[0] in in_words or len(unicodedata.normalize("NFC", word)) < 3
    )


def is_digit(letter: str) -> bool:
    """Unlike `str.isnumeric`, this leaves out the Chinese characters that are also parts of words."""
    return unicodedata.category(letter)[0] == "N"


def digits_in_a_row(word: str) -> int:
    return max((len(list(run)) for digits, run in groupby(word, is_digit) if digits), default=0)


def writes_with_digits(words: Sequence[str]) -> bool:
    """Whether so many words have digits among their letters that those may be tones or sounds."""
    mixed = sum(not word.isalpha() and any(map(is_digit, word)) and any(map(str.isalpha, word)) for word in words)
    return mixed >= max(2, _DIGIT_HABIT * len(words))


def has_dotless_i(words: Sequence[str]) -> bool:
    """Whether I is the capital of a dotless letter, as in Turkish."""
    return sum(_DOTLESS_I in word or _DOTTED_I in word for word in words) >= max(2, _HABIT * len(words))


def tidied(word: str, dotless_i: bool) -> str:
    """From a word in NFD, its letters, with one way to write each but for its case."""
    if dotless_i:
        word = re.sub("I([\u0302\u0307]?)", lambda found: _turkish_small(found[1]), word)
    return word if word.isascii() else _ACCENTED.sub(_composed, word.translate(_SAME_LETTERS))


def _composed(found: re.Match[str]) -> str:
    """By way of the small letter, since Unicode composes some accents with only one of the two cases."""
    letters = unicodedata.normalize("NFC", found[0].lower())
    capital = letters[0].upper()
    return capital + letters[1:] if found[0].isupper() and capital.lower() == letters[0] else letters


def _turkish_small(mark: str) -> str:
    return "i" + mark.strip("\u0307") if mark else _DOTLESS_I


def small(word: str) -> str:
    """A tidied word in lower case, letter for letter."""
    return word.lower().replace("\u03c2", "\u03c3")


def has_inner_capitals(words: Sequence[str]) -> bool:
    """Whether capitals follow small letters as a habit, as in Buckwalter's Arabic or Harvard-Kyoto's Sanskrit."""
    mixed = (word for word in words if not word[1:].islower() and not word.isupper())
    count = sum(any(a.islower() and b.isupper() for a, b in zip(word, word[1:], strict=False)) for word in mixed)
    return count >= max(2, _HABIT * len(words))


def distinct_capitals(graphones: Iterable[tuple[str, Phones]], counts: Iterable[int]) -> set[str]:
    """The capitals that mostly stand for other phones than their small letters do."""
    sounds: dict[str, Counter[Phones]] = defaultdict(Counter)
    for (letter, phones), count in zip(graphones, counts, strict=True):
        sounds[letter][phones] = count

    def overlap(one: Counter[Phones], other: Counter[Phones]) -> float:
        return sum(min(one[phones] / one.total(), other[phones] / other.total()) for phones in one)

    capitals = (letter for letter in sounds if small(letter) != letter and small(letter) in sounds)
    return {letter for letter in capitals if overlap(sounds[letter], sounds[small(letter)]) < 0.25}


@dataclass(frozen=True)
class Alphabet:
    """The letters of a lexicon. A capital is among them only if it has a sound of its own."""

    ids: dict[str, int]
    dotless_i: bool
    most_digits: int  # In a row.

    def spell(self, word: str) -> list[int]:
        """The ids of a word's letters; none if it is a number or a noise, or has a letter that nothing stands for."""
        word = tidied(unicodedata.normalize("NFD", word), self.dotless_i)
        if not word.isalpha():
            digits = digits_in_a_row(word)
            if _BRACKETED.fullmatch(word) or digits > self.most_digits or (digits and not any(map(str.isalpha, word))):
                return []
        letters = ""
        for letter in word:
            known = letter if letter in self.ids else self._stand_in(letter)
            if not known and not (letters and _is_accent(letter)):
                return []
            letters += known
        return [self.ids[letter] for letter in letters]

    def _stand_in(self, letter: str) -> str:
        """Its small form; else its parts, as of a ligature or a sharp s; else itself with fewer accents or strokes."""
        if not letter.isalpha():
            return ""
        choices = [small(letter), unicodedata.normalize("NFKD", letter).casefold(), small(letter.upper())]
        parts = unicodedata.normalize("NFD", small(letter))
        while len(parts) > 1 and _is_accent(parts[-1]):
            parts = parts[:-1]
            choices.append(unicodedata.normalize("NFC", parts))
        with suppress(KeyError):
            choices.append(small(unicodedata.lookup(unicodedata.name(letter, "").partition(" WITH ")[0])))
        if letter == "\u02bc":  # The apostrophe as a letter.
            choices.append("'")
        return next((choice for choice in choices if all(each in self.ids for each in choice)), "")


def _is_accent(letter: str) -> bool:
    return unicodedata.combining(letter) not in _VOWEL_SIGNS
