"""A model's lexicon, with the words that a user adds and those whose sounds are guessed."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

from kaldi_dt.acoustic.phones import BEGIN, END, INTERNAL, SINGLETON, SUFFIXES
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.dict_dir import RESERVED_WORDS
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.language.guessing import Guesser
from kaldi_dt.language.normalisation import Normalisation
from kaldi_dt.language.spelling import Speller
from kaldi_dt.recognizer.word_spans import Phones
from kaldi_dt.search.fst import Fst
from kaldi_dt.search.lexicon import Pronunciation
from kaldi_dt.search.lexicon_growth import NewPronunciation, with_pronunciations

DISAMBIGUATION = "phones/disambig.int"


class GrownLang(LangDir):
    """A lang dir with further pronunciations, in memory. The old words and phones keep their ids."""

    def __init__(self, base: LangDir, entries: Sequence[Pronunciation]) -> None:
        super().__init__(base.path)
        self._base = base
        self.phone_set, self.silence, self.oov_word, self._oov = base.phone_set, base.silence, base.oov_word, base._oov
        new_words = dict.fromkeys(entry.word for entry in entries if entry.word not in base.words)
        first_id = max(base.words.values()) + 1 if new_words else 0
        self.words = base.words | {word: n for n, word in enumerate(new_words, first_id)} if new_words else base.words
        self.new: list[NewPronunciation] = []
        self._of_word: dict[int, list[Phones]] = {}
        for entry in entries:
            word, phones = self.words[entry.word], phone_ids(base, entry)
            if phones not in self.pronunciations(word):
                self._of_word.setdefault(word, []).append(phones)
                self.new.append(NewPronunciation(word, phones, -math.log(entry.probability), entry.silence))

        # Each new pronunciation ends in a symbol that no old one has, so the old ones need no change.
        homophones = max(Counter(each.phones for each in self.new).values(), default=0)
        first_name = sum(name.startswith("#") for name in base.phones)
        self._symbols = range(max(base.phones.values()) + 1, max(base.phones.values()) + 1 + homophones)
        self.phones = base.phones | {f"#{n}": symbol for n, symbol in enumerate(self._symbols, first_name)}

    @cached_property
    def lexicon(self) -> list[tuple[int, Phones]]:
        return self._base.lexicon + [(each.word, each.phones) for each in self.new]

    def pronunciations(self, word: int) -> list[Phones]:
        return self._base.pronunciations(word) + self._of_word.get(word, [])

    def integers(self, name: str) -> list[int]:
        return [*self._base.integers(name), *(self._symbols if name == DISAMBIGUATION else ())]

    def lexicon_fst(self, name: str, disambiguation: Sequence[int] = ()) -> Fst:
        symbols: dict[Phones, Iterator[int]] = defaultdict(lambda: iter(self._symbols))
        new = self.new
        if disambiguation:
            new = [each._replace(phones=(*each.phones, next(symbols[each.phones]))) for each in new]
        return self.with_new(self._base.lexicon_fst(name, disambiguation), new)

    def with_new(self, old: Fst, new: Sequence[NewPronunciation]) -> Fst:
        """A new word that has no probabilities of silence goes with silence as the unknown word does."""
        unknown, pauses = self.words[self.oov_word], self.phone_set.optional_silence
        return with_pronunciations(old, unknown, self._base.pronunciations(unknown)[0], new, pauses) if new else old


def phone_ids(lang: LangDir, entry: Pronunciation) -> Phones:
    """With their places in the word. A model without marks of stress takes phones that have them."""
    positions = [BEGIN, *[INTERNAL] * (len(entry.phones) - 2), END] if len(entry.phones) > 1 else [SINGLETON]
    ids = []
    for name, position in zip(entry.phones, positions, strict=True):
        names = (
            base + end for base in (name, name.rstrip("0123456789"), name.upper()) for end in (SUFFIXES[position], "")
        )
        if name.startswith("#") or not (found := next(filter(None, map(lang.phones.get, names)), None)):
            remedy = f"Use the model's phones: {' '.join(lang.phone_set.base_names[1:])}"
            raise InputError(f"the added lexicon has the phone {name}, and the model has not", remedy, key=entry.word)
        ids.append(found)
    return tuple(ids)


def phone_names(lang: LangDir, phones: Phones) -> tuple[str, ...]:
    """Without their places in the word."""
    return tuple(lang.phone_set.base_names[base] for base in lang.phone_set.bases[list(phones)].tolist())


class ModelLexicon:
    """`speller` knows the model's words and the `added` ones. Those count only in what `covering` gives for them."""

    def __init__(self, lang: LangDir, rules: Normalisation, added: list[Pronunciation]) -> None:
        if not added and lang.words.keys() <= {lang.oov_word, *RESERVED_WORDS}:
            raise InputError("the model has no words of its own", "Give its dictionary with --lexicon", lang.path)
        self.lang = lang
        self.speller, entries = Speller(rules, lang.words).adding(added)
        self.added: dict[str, list[Pronunciation]] = {}
        for entry in entries:
            self.added.setdefault(entry.word, []).append(entry)
        self._guess = Guesser(rules, self._examples, set(lang.phone_set.base_names))

    def lists(self, word: str) -> bool:
        """Whether a word needs no guess."""
        return word in self.lang.words or word in self.added

    def covering(self, words: Collection[str]) -> tuple[GrownLang, list[Pronunciation]]:
        """The lang dir with all pronunciations of these words, and those of them that are guesses."""
        guesses = self._guess(word for word in words if not self.lists(word))
        entries = [entry for word in sorted(self.added.keys() & words) for entry in self.added[word]] + guesses
        return GrownLang(self.lang, entries), guesses

    def _examples(self) -> Iterator[Pronunciation]:
        """What guesses are learnt from. The user's own words teach too, if the model has their phones."""
        lang = self.lang
        spoken = {number: word for word, number in lang.words.items() if word in lang.spoken_words}
        names = [lang.phone_set.base_names[base] for base in lang.phone_set.bases.tolist()]
        for word, phones in lang.lexicon:
            if word in spoken:
                yield Pronunciation(spoken[word], 1.0, tuple(map(names.__getitem__, phones)))
        known = set(names) - {names[phone] for phone in lang.silence}
        yield from (entry for entries in self.added.values() for entry in entries if known.issuperset(entry.phones))
