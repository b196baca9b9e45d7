"""The rules by which a model's text is spelled. They are found from its lexicon or its corpus, and stored with it."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from kaldi_dt.language.letters import LetterTable, Phones, further_letters, has_dotless_i, letter_phones
from kaldi_dt.language.non_speech import Kind, parts_of

_FEWEST_IN_LEXICON = 3  # Any lexicon has a few abbreviations and clitics.
_TYPOGRAPHY = (
    dict.fromkeys("’‘`´′", "'")
    | dict.fromkeys("\u2010\u2011", "-")
    | dict.fromkeys("\xad\u200e\u200f\u2060\ufeff", "")
    # Ligatures and full-width letters. All of NFKC would also change the letters of some alphabets.
    | {
        chr(code): unicodedata.normalize("NFKC", chr(code))
        for code in (*range(0xFB00, 0xFB07), *range(0xFF01, 0xFF5F))
        if chr(code) not in "！：？"  # Those stand between words that have no spaces.
    }
)


@dataclass(frozen=True)
class Normalisation:
    """How words that the lexicon lacks are spelled and, without a lexicon, said."""

    case: Literal["lower", "upper"] = "lower"
    form: Literal["NFC", "NFD"] = "NFC"
    as_written: bool = False  # Change nothing, and only split at white space.
    language: str = ""  # Whose words the numbers get.
    dotless: bool = False  # I is the capital of ı.
    letters: str = ""  # Signs, digits and capitals that write sounds, and so are never removed or changed.
    remarks: tuple[str, ...] = ()  # In round brackets.
    sounds: LetterTable | None = None  # If letters are the phones: the exceptions.

    @classmethod
    def for_lexicon(cls, words: Iterable[str]) -> "Normalisation":
        """The rules that spell words as these are spelled."""
        ordinary = [word for word in words if word[:1] not in "<[{#" and word != "!SIL"]
        accented = [word for word in ordinary if not word.isascii()]
        composed, decomposed = (
            sum(unicodedata.is_normalized(form, word) for word in accented) for form in ("NFC", "NFD")
        )
        rules = cls._for_texts(ordinary, _FEWEST_IN_LEXICON)
        return replace(rules, form="NFD" if decomposed > composed else "NFC")

    @classmethod
    def for_letters(cls, texts: Sequence[str], table: LetterTable) -> "Normalisation":
        """The rules for a corpus without a lexicon. It gets the case that most of its words have."""
        spoken = [
            "".join(part.text for part in parts_of(text) if part.kind in (Kind.SPEECH, Kind.LEAD)) for text in texts
        ]
        rules = cls._for_texts(spoken, 1)
        listed = set("".join(table))
        is_caseless = not any(map(str.islower, listed))  # Then a table's capitals are no sounds of their own.
        own = {char for char in listed if not char.isalpha() or (char.isupper() and not is_caseless)}
        rules = replace(rules, letters="".join(sorted({*rules.letters, *own} - {"’"})))
        rules = replace(rules, case="lower") if any(map(str.isupper, rules.letters)) else rules
        return replace(rules, sounds={rules.lower(rules.tidy(letters)): each for letters, each in table.items()})

    @classmethod
    def _for_texts(cls, texts: Sequence[str], fewest: int) -> "Normalisation":
        words = {word for text in texts for word in text.split()}
        letters = further_letters(texts, fewest)
        is_upper = sum(map(str.isupper, words)) > sum(map(str.islower, words)) and not any(map(str.isupper, letters))
        return cls("upper" if is_upper else "lower", dotless=has_dotless_i(words), letters=letters)

    def in_language(self, language: str) -> "Normalisation":
        """The same rules with this language, unless it is empty."""
        return replace(self, language=language or self.language, dotless=self.dotless or language in ("tr", "az"))

    @cached_property
    def _typography(self) -> dict[int, str]:
        # With a lexicon, the glottal letter is one more way to type an apostrophe.
        table = _TYPOGRAPHY | ({"ʼ": "'"} if self.sounds is None else {})
        return {ord(char): plain for char, plain in table.items() if char not in self.letters}

    def tidy(self, text: str) -> str:
        """In NFC, with one form of each sign that has several."""
        if text.isascii() and "`" not in text:
            return text
        return unicodedata.normalize("NFC", text.translate(self._typography))

    def lower(self, word: str) -> str:
        if any(char.isupper() and char in word for char in self.letters):
            return "".join(char if char in self.letters else self.lower(char) for char in word)
        return (word.replace("I", "ı") if self.dotless else word).replace("İ", "i").lower()

    def regular(self, word: str) -> str:
        """A tidy word in the usual case and Unicode form."""
        if self.case == "upper":
            return unicodedata.normalize(self.form, (word.replace("i", "İ") if self.dotless else word).upper())
        return unicodedata.normalize(self.form, self.lower(word))

    def phones(self, word: str) -> list[Phones]:
        """The pronunciations that a word has by its letters."""
        if self.as_written and not self.sounds:
            return letter_phones(word, {}, self.letters)
        return letter_phones(self.lower(self.tidy(word)), self.sounds or {}, self.letters)
