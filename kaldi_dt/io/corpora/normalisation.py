"""From text as people write it to words as a lexicon spells them."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from kaldi_dt.errors import InputError

FORMAT_VERSION = 1  # Of normalisation.json.
_RESERVED = ("<s>", "</s>", "<eps>")
_MARKER = re.compile(r"\[[^\[\]]+\]|<[^<>]+>|\{[^{}]+\}")
_SPACES = re.compile("[\\s\u200b]+")
_SPOKEN_SIGNS = "%&+=@°§"  # They stand for words, so they stay and show among the unknown ones.
_JOINERS = "'·\u200c\u200d"  # Part of a word when they stand between its letters.
_WITHIN_NUMBERS = ".,:/"
_MAX_OUTER_MARKS = 3  # That a word of a lexicon may have at either end, as in 'EM or A.M.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("’‘ʼ`´′", "'")
    | dict.fromkeys("\u2010\u2011", "-")
    | dict.fromkeys("\xad\u200e\u200f\u2060\ufeff", "")
    # Ligatures and full-width letters. All of NFKC would also change the letters of some alphabets.
    | {chr(code): unicodedata.normalize("NFKC", chr(code)) for code in (*range(0xFB00, 0xFB07), *range(0xFF01, 0xFF5F))}
)


def is_marker(word: str) -> bool:
    """Whether a word stands for an event, as [laughter] and <unk> do, so that its letters are not spoken."""
    return bool(_MARKER.fullmatch(word))


def is_letter(char: str) -> bool:
    """Letters, marks and digits count, and bytes that are not UTF-8."""
    return char.isalnum() or unicodedata.category(char) in ("Mn", "Mc", "Me", "Cs")


def _is_spoken(char: str) -> bool:
    return is_letter(char) or char in _SPOKEN_SIGNS or unicodedata.category(char) == "Sc"


def _lower(text: str) -> str:
    return text.replace("İ", "i").lower()  # Python would leave the dot as a mark of its own.


def _tidy(text: str) -> str:
    return text if text.isascii() and "`" not in text else unicodedata.normalize("NFC", text.translate(_TYPOGRAPHY))


def _pieces(token: str) -> list[str]:
    """The parts of a token between its punctuation. Apostrophes within words and points within numbers stay."""
    if token.isalnum():
        return [token]
    chars = []
    for before, char, after in zip(f" {token}", token, f"{token[1:]} ", strict=False):
        joins_letters = char in _JOINERS and is_letter(before) and is_letter(after)
        joins_digits = char in _WITHIN_NUMBERS and before.isdigit() and after.isdigit()
        chars.append(char if _is_spoken(char) or joins_letters or joins_digits else " ")
    return "".join(chars).split()


def _trimmings(token: str) -> list[str]:
    """The token with less and less of the punctuation at its ends, down to none. Empty if that is all it has."""
    spoken = [index for index, char in enumerate(token) if _is_spoken(char)]
    if not spoken:
        return []
    starts = range(max(spoken[0] - _MAX_OUTER_MARKS, 0), spoken[0] + 1)
    ends = range(spoken[-1] + 1, min(spoken[-1] + 1 + _MAX_OUTER_MARKS, len(token)) + 1)
    return sorted((token[start:end] for start in starts for end in ends), key=len, reverse=True)


@dataclass(frozen=True)
class Normalisation:
    """Called with a line of text, it gives the words in one case and Unicode form, without punctuation.

    Attributes
    ----------
    case : "lower" or "upper"
    form : "NFC" or "NFD"
    spellings : tuple of str
        The words of the lexicon that these rules alone would not give, such as A.M., well-known or Paris.
    as_written : bool
        Change nothing, and only split at white space.
    """

    case: Literal["lower", "upper"] = "lower"
    form: Literal["NFC", "NFD"] = "NFC"
    spellings: tuple[str, ...] = ()
    as_written: bool = False

    @classmethod
    def for_lexicon(cls, words: Iterable[str]) -> "Normalisation":
        """The normalisation that spells words as these are spelled."""
        known = {word for word in words if word not in _RESERVED and not (word[:1] == "#" and word[1:].isdigit())}
        ordinary = [word for word in known if word[:1].isalpha()]
        is_upper = sum(map(str.isupper, ordinary)) > sum(map(str.islower, ordinary))
        accented = [word for word in ordinary if not word.isascii()]
        composed, decomposed = (
            sum(unicodedata.is_normalized(form, word) for word in accented) for form in ("NFC", "NFD")
        )
        rules = cls("upper" if is_upper else "lower", "NFD" if decomposed > composed else "NFC")

        spellings = {word for word in known if not rules._is_regular(word)}
        # Where there is US, the word us must be listed too, or it would be taken for that.
        spellings |= known & {rules._regular(_tidy(word)) for word in spellings}
        return cls(rules.case, rules.form, tuple(sorted(spellings)))

    def __call__(self, text: str) -> list[str]:
        if self.as_written:
            return [word for word in re.split("[ \t\n\r\f\v]+", text) if word]
        return [word for token in _SPACES.split(text) if token for word in self._words(token)]

    def to_json(self) -> dict[str, Any]:
        """The fields, as `json` can write them."""
        return {"case": self.case, "form": self.form, "spellings": list(self.spellings), "as_written": self.as_written}

    @classmethod
    def from_json(cls, fields: Any) -> "Normalisation":
        """The inverse of `to_json`."""
        is_valid = (
            isinstance(fields, dict)
            and fields.get("case") in ("lower", "upper")
            and fields.get("form") in ("NFC", "NFD")
            and isinstance(fields.get("as_written"), bool)
            and isinstance(fields.get("spellings"), list)
            and all(isinstance(word, str) for word in fields["spellings"])
        )
        if isinstance(fields, dict) and fields.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(f"it has format version {fields['format_version']}", "Upgrade kaldi_dt")
        if not is_valid:
            raise InputError("the text normalisation is damaged", "Copy or make the file again")
        return cls(fields["case"], fields["form"], tuple(fields["spellings"]), fields["as_written"])

    def _regular(self, word: str) -> str:
        return unicodedata.normalize(self.form, word.upper() if self.case == "upper" else _lower(word))

    def _is_regular(self, word: str) -> bool:
        if word.isascii():
            return word.isalnum() and word == (word.upper() if self.case == "upper" else word.lower())
        return all(map(is_letter, word)) and word == self._regular(_tidy(word))

    @cached_property
    def _exact(self) -> dict[str, str]:
        return {_tidy(word): word for word in self.spellings} | {word: word for word in self.spellings}

    @cached_property
    def _caseless(self) -> dict[str, str]:
        """Of spellings that differ only in case, the one in the lexicon's usual case wins."""
        usual_last = sorted(self.spellings, key=lambda word: word == self._regular(word))
        return {_lower(_tidy(word)): word for word in usual_last}

    def _spelling(self, token: str) -> str | None:
        return self._exact.get(token) or self._caseless.get(_lower(token))

    def _words(self, token: str) -> list[str]:
        if token in self._exact:
            return [self._exact[token]]
        token = _tidy(token)
        if token.lower() in _RESERVED:
            return []
        if token.isalnum():
            return [self._spelling(token) or self._regular(token)]
        for trimmed in _trimmings(token):
            if spelling := self._spelling(trimmed):
                return [spelling]
            if is_marker(trimmed):
                return [self._regular(trimmed)]
        return [word for piece in _pieces(token) for word in self._with_clitics(piece)]

    def _with_clitics(self, piece: str) -> list[str]:
        """A word that the lexicon lacks is cut at its apostrophe if the lexicon has a part such as l' or 's."""
        if spelling := self._spelling(piece):
            return [spelling]
        before, apostrophe, after = piece.partition("'")
        if apostrophe and (clitic := self._spelling(f"'{after}")):
            return [*self._with_clitics(before), clitic]
        if apostrophe and (clitic := self._spelling(f"{before}'")):
            return [clitic, self._spelling(after) or self._regular(after)]
        return [self._regular(piece)]
