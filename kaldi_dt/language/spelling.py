"""From text as people write it to words as a lexicon spells them."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

from kaldi_dt.language.letters import QUOTES, SIGNS, is_letter
from kaldi_dt.language.non_speech import Kind, Part, parts_of
from kaldi_dt.language.normalisation import Normalisation
from kaldi_dt.language.numbers import number_readings
from kaldi_dt.language.word_cutting import WITHOUT_SPACES, cut_into_words
from kaldi_dt.search.lexicon import Pronunciation

NOISE = "(a noise)"  # What a remark may stand for. No word has a space.
_RESERVED = re.compile(r"<s>|</s>|<eps>", re.IGNORECASE)
_CHUNK = re.compile("[^\\s\u200b]+")
_SPOKEN_SIGNS = "%&+=@°§"  # They stand for words, so they stay and show among the unknown ones.
_JOINERS = "'·\u200c\u200d"  # Part of a word when they stand between its letters.
_WITHIN_NUMBERS = ".,:/"
_MAX_OUTER_MARKS = 3  # That a word of a lexicon may have at either end, as in 'EM or A.M.
_LONGEST_REMARK = 12  # In words. More than these in round brackets are spoken.
_USUAL_REMARK = 3
_REMEMBERED = 1 << 18


class Spelled(NamedTuple):
    """A word, and the part of the text that it stands for: with its case, and the punctuation around it."""

    word: str
    written: str


Reading = tuple[Spelled, ...]


class Token(NamedTuple):
    """A place in a text. Most have one reading, of one word. Of several, the first is the usual one."""

    readings: tuple[Reading, ...]

    @classmethod
    def of(cls, spelled: Spelled) -> "Token":
        return cls(((spelled,),))

    @property
    def is_one_word(self) -> bool:
        return len(self.readings) == len(self.readings[0]) == 1

    @property
    def has_other_words(self) -> bool:
        """Whether its readings differ in more than a noise."""
        return len({tuple(word for word, _ in reading if word != NOISE) for reading in self.readings}) > 1


def usual_words(tokens: Iterable[Token]) -> list[str]:
    """The words of the usual readings."""
    return [word for token in tokens for word, _ in token.readings[0] if word != NOISE]


def possible_words(tokens: Iterable[Token]) -> set[str]:
    """The words of all readings."""
    return {word for token in tokens for reading in token.readings for word, _ in reading} - {NOISE}


class Speller:
    """Called with a text, it gives the words. Each is looked up in `words` as written, and then ever more loosely."""

    def __init__(self, rules: Normalisation, words: Collection[str] = ()) -> None:
        self.rules = rules
        self._words = set(words) - {"<s>", "</s>", "<eps>", "#0"}
        self._of_chunk = lru_cache(_REMEMBERED)(self._chunk_tokens)

    def __call__(self, text: str) -> list[str]:
        words = text.split()
        if "." not in text and not self.rules.as_written and self._words.issuperset(words):
            return words
        return usual_words(self.tokens(text))

    def adding(self, added: list[Pronunciation]) -> tuple["Speller", list[Pronunciation]]:
        """A speller that has these words too, and their entries. A lexicon wholly in the other case gets this one's."""
        spellings = "".join(entry.word for entry in added)
        # A whole dictionary for a model without words has most often nothing to change, and that is seen at once.
        is_settled = (
            all(word[:1] in "<[" for word in self._words)
            and self.rules.regular(self.rules.tidy(spellings)) == spellings
        )
        if not self.rules.as_written and not is_settled and (spellings.islower() or spellings.isupper()):
            tidy = (self.rules.tidy(entry.word) for entry in added)
            usual = (self._looked_up(word) or self.rules.regular(word) for word in tidy)
            added = [entry._replace(word=word) for entry, word in zip(added, usual, strict=True)]
        return Speller(self.rules, self._words.union(entry.word for entry in added)) if added else self, added

    def tokens(self, text: str) -> list[Token]:
        """All that may be said, with the readings of numbers and of what may not be speech."""
        if self.rules.as_written:
            return [Token.of(Spelled(word, word)) for word in re.split("[ \t\n\r\f\v]+", text) if word]
        if self._words.issuperset(text.split()):  # Then brackets are parts of words.
            return self._spoken(text)
        tokens: list[Token] = []
        spoken = ""
        for part in parts_of(text):
            if (own := self._non_speech(part)) is None:
                spoken += part.text
            else:
                tokens += [*self._spoken(spoken), *own]
                spoken = ""
        return [*tokens, *self._spoken(spoken)]

    def is_speech(self, part: Part) -> bool:
        """Whether a part of a text is usually read as words."""
        own = None if self.rules.as_written else self._non_speech(part)
        return own is None or bool(usual_words(own))

    def words_of(self, speech: str) -> list[str]:
        """The words of a text that is all spoken."""
        return self(speech) if self.rules.as_written else usual_words(self._spoken(speech))

    def _non_speech(self, part: Part) -> list[Token] | None:
        """None if it is sure to be speech, or is a word of the lexicon such as [noise]."""
        kind, text = part
        if kind is Kind.SPEECH or self._looked_up(self.rules.tidy(text.strip())):
            return None
        if kind is Kind.STAMP or _RESERVED.fullmatch(text):
            return []
        noise, nothing = (Spelled(NOISE, text),), ()
        if kind is Kind.SQUARE:
            return [Token((noise, nothing))]
        words = tuple(spelled for token in self._spoken(text) for spelled in token.readings[0])
        if kind is not Kind.ROUND:
            is_label = kind is Kind.LABEL and (":" not in self.rules.letters or not text.istitle() or " " in text)
            return [Token((nothing, words) if is_label else (words, nothing))]
        if len(words) > _LONGEST_REMARK:
            return None
        is_aside = len(words) > _USUAL_REMARK or all(word in self._words or word[0].isdigit() for word, _ in words)
        if words and is_aside and text.lower() not in self.rules.remarks and not text.startswith("(("):
            return [Token((words, noise, nothing))]
        return [Token(tuple(dict.fromkeys((noise, nothing, words))))]

    def _spoken(self, text: str) -> list[Token]:
        chunks = _CHUNK.findall(text)
        is_prose = not text.islower() and not text.isupper()
        tokens: list[Token] = []
        opening = ""
        for chunk, following in zip(chunks, [*chunks[1:], ""], strict=False):
            goes_on = chunk[-1] == "." and is_prose and (following[:1].islower() or following[:1].isdigit())
            own = self._of_chunk(chunk, goes_on)
            if not own and tokens and unicodedata.category(chunk[0]) not in ("Ps", "Pi"):
                tokens[-1] = _written_within(tokens[-1], "", f" {chunk}")
            elif not own:
                opening += f"{chunk} "
            else:
                tokens += [_written_within(own[0], opening, ""), *own[1:]] if opening else own
                opening = ""
        return tokens

    def _chunk_tokens(self, chunk: str, goes_on: bool) -> list[Token]:
        """The words between two spaces. If the sentence `goes_on` after them, a final point is no full stop."""
        stem = chunk.removesuffix(".")
        if chunk in self._words and not (stem != chunk and self._is_full_stop(chunk, "", goes_on)):
            return [Token.of(Spelled(chunk, chunk))]
        text = self.rules.tidy(chunk)
        found = list(self._words_in(text, goes_on))
        # Tidying seldom changes a length. If it has, the pieces of a compound are shown tidy.
        shown = chunk if len(chunk) == len(text) or len(found) == 1 else text
        starts = [0, *(start for start, _ in found[1:]), len(shown)]
        return [
            Token(tuple((Spelled(words[0], shown[start:end]), *(Spelled(w, "") for w in words[1:])) for words in each))
            for (_, each), start, end in zip(found, starts, starts[1:], strict=False)
        ]

    def _words_in(self, text: str, goes_on: bool) -> Iterator[tuple[int, list[tuple[str, ...]]]]:
        """Where each word of a tidy chunk starts, and its readings."""
        is_kept = self._kept(text)
        if not any(is_kept):
            if word := self._looked_up(text):
                yield 0, [(word,)]
            return
        first, end = is_kept.index(True), len(text) - is_kept[::-1].index(True)
        starts = range(max(first - _MAX_OUTER_MARKS, 0), first + 1)
        ends = range(end, min(end + _MAX_OUTER_MARKS, len(text)) + 1)
        for start, stop in sorted(((a, b) for a in starts for b in ends), key=lambda span: span[0] - span[1]):
            word = self._looked_up(text[start:stop])
            if word and not self._is_full_stop(text[start:stop], text[stop:], goes_on):
                yield 0, [(word,)]
                return
        if readings := self._as_number(text[first:end]):
            yield 0, readings
            return
        for piece in re.finditer(
            r"\S+", "".join(char if kept else " " for char, kept in zip(text, is_kept, strict=True))
        ):
            start = piece.start()
            for part in self._parts(piece[0]):
                word = self._looked_up(part)
                yield start, [(word,)] if word else self._as_number(part) or [(self.rules.regular(part),)]
                start += len(part)

    def _is_full_stop(self, word: str, after: str, goes_on: bool) -> bool:
        """Whether the point that ends a word such as in. is the sentence's, though the lexicon has it too."""
        stem = word.removesuffix(".")
        if stem == word or goes_on or "." in stem or len(stem) == 1 or after[:1] in (",", ";", ":"):
            return False
        return bool(self._looked_up(stem))

    def _kept(self, text: str) -> list[bool]:
        """For each character, whether it is part of a word. A sign is where no punctuation would stand."""
        kept = [is_letter(char) or char in _SPOKEN_SIGNS or unicodedata.category(char) == "Sc" for char in text]
        for run in re.finditer(r"[\W_]+", text):
            before, after = text[run.start() - 1 : run.start()], text[run.end() : run.end() + 1]
            if before.isdigit() and after.isdigit() and run[0] in _WITHIN_NUMBERS:
                kept[run.start()] = True
            elif WITHOUT_SPACES.search(before + after) or not (before + after).strip("0123456789"):
                continue
            is_inner = bool(after) and all(char in self._signs or is_letter(char) for char in run[0])
            for place in range(max(run.start(), 1), run.end()):  # Those that follow a letter.
                may_follow = is_inner or (text[place] in self.rules.letters and text[place] != "!")
                kept[place] |= kept[place - 1] and may_follow
            for place in reversed(range(run.start(), run.end()) if after else ()):  # Those that lead to one.
                char = text[place]
                may_lead = char in self.rules.letters or (char in self._signs and char not in QUOTES + _JOINERS)
                kept[place] |= kept[place + 1] and may_lead
        return kept

    def _parts(self, piece: str) -> list[str]:
        """A word that the lexicon lacks may be several: without spaces, after a clitic such as l', or as 5% is."""
        if self._looked_up(piece):
            return [piece]
        if WITHOUT_SPACES.search(piece) and self.rules.sounds is None:
            return cut_into_words(piece, lambda part: bool(self._looked_up(part)))
        before, apostrophe, after = piece.partition("'")
        if after and self.rules.sounds is None and self._looked_up(before + apostrophe) and len(before) < 3:
            return [before + apostrophe, after]
        if self.rules.language and (amount := re.fullmatch(r"([^\w.,]*)(\d[\d.,]*)([^\w.,]*)", piece)):
            return list(filter(None, amount.groups()))
        return [piece]

    def _as_number(self, text: str) -> list[tuple[str, ...]]:
        if not self.rules.language or not text[0].isdigit():
            return []
        spelled = number_readings(text, self.rules.language)
        readings = (tuple(self.words_of(each)) for each in spelled if not any(map(str.isdigit, each)))
        return list(dict.fromkeys(filter(None, readings)))

    def _looked_up(self, word: str) -> str | None:
        """The lexicon's spelling of a tidy word."""
        if word in self._words:
            return word
        regular = self.rules.regular(word)
        found = self._by_tidy_form.get(word) or (regular if regular in self._words else None)
        found = found or self._by_lower_form.get(self.rules.lower(word))
        if not found and (other := self._with_other_i.regular(word)) in self._words:
            return other  # A language with ı also has foreign words, and a small lexicon may not show that it is one.
        return found

    @cached_property
    def _with_other_i(self) -> Normalisation:
        return replace(self.rules, dotless=not self.rules.dotless)

    @cached_property
    def _irregular(self) -> list[str]:
        rules = self.rules
        return sorted(word for word in self._words if not word.isalnum() or word != rules.regular(rules.tidy(word)))

    @cached_property
    def _by_tidy_form(self) -> dict[str, str]:
        return {self.rules.tidy(word): word for word in self._irregular}

    @cached_property
    def _by_lower_form(self) -> dict[str, str]:
        return {self.rules.lower(self.rules.tidy(word)): word for word in self._irregular}

    @cached_property
    def _signs(self) -> str:
        """Those that may be sounds: all, unless a lexicon shows that they are not."""
        listed = set("".join(word for word in self._by_tidy_form if word != "!SIL"))
        own = SIGNS if self.rules.sounds is not None else "".join(listed.intersection(SIGNS))
        return own + _JOINERS + self.rules.letters


def _written_within(token: Token, before: str, after: str) -> Token:
    """The token with more punctuation around what is written for it."""
    return Token(
        tuple((first._replace(written=before + first.written + after), *rest) for first, *rest in token.readings)
    )
