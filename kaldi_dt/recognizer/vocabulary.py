"""The words that can be aligned: a model's own, and those that a user adds."""

import copy
import math
from collections.abc import Collection, Iterable
from functools import cached_property

import numpy as np

from kaldi_dt.acoustic.phones import BEGIN, END, INTERNAL, SINGLETON
from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.lexicons import letters
from kaldi_dt.io.corpora.normalisation import Normalisation, is_marker
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognizer.word_spans import Phones
from kaldi_dt.search.lexicon import Pronunciation
from kaldi_dt.search.lexicon_growth import NewPronunciation, with_pronunciations
from kaldi_dt.search.transcript_graphs import TranscriptGraphs
from kaldi_dt.system.system import System

_WORDS_THAT_SHOW_SPELLING = 50


class AlignableWords:
    """`graphs` compiles transcripts of `ids`. An `added` word counts only in what `covering` gives for it."""

    def __init__(
        self, lang: LangDir, system: System, added: Iterable[Pronunciation], normalisation: Normalisation
    ) -> None:
        self._lang = lang
        self._lexicon = lang.lexicon_fst("L.fst")
        self.graphs = TranscriptGraphs(self._lexicon, system.tree, system.transitions)
        self._added: dict[str, list[Pronunciation]] = {}
        for entry in added:
            self._added.setdefault(" ".join(normalisation(entry.word)), []).append(entry)
        self._new_ids: dict[str, int] = {}
        self._new_phones: dict[int, list[Phones]] = {}

    def knows(self, word: str) -> bool:
        """Whether a word has a pronunciation. Others are aligned as the lexicon's unknown word."""
        return word in self._new_ids or word in self._lang.words

    def ids(self, words: list[str]) -> Array:
        new = np.array([self._new_ids.get(word, 0) for word in words], np.int32)
        return np.where(new > 0, new, self._lang.word_ids(words))

    def pronunciations(self, word: int) -> list[Phones]:
        return self._lang.pronunciations(word) + self._new_phones.get(word, [])

    def covering(self, words: Collection[str]) -> "AlignableWords":
        """A vocabulary with the added pronunciations of these words. If letters are the phones, any word has one."""
        entries = {
            word: found for word in sorted(words) if word not in self._new_ids and (found := self._entries(word))
        }
        if not entries:
            return self
        grown = copy.copy(self)
        first_free = max([*self._lang.words.values(), *self._new_ids.values()]) + 1
        ids = {word: self._lang.words.get(word, number) for number, word in enumerate(entries, first_free)}
        new = [
            NewPronunciation(ids[word], self._phone_ids(entry), -math.log(entry.probability))
            for word in entries
            for entry in entries[word]
        ]
        grown._new_ids = self._new_ids | ids
        grown._new_phones = self._new_phones | {number: [] for number in ids.values()}
        for each in new:
            grown._new_phones[each.word].append(each.phones)
        unknown = self._lang.words[self._lang.oov_word]
        grown._lexicon = with_pronunciations(self._lexicon, unknown, self._lang.pronunciations(unknown)[0], new)
        grown.graphs = self.graphs.with_lexicon(grown._lexicon)
        return grown

    def _entries(self, word: str) -> list[Pronunciation]:
        if word in self._added:
            return self._added[word]
        spelled = letters(word)
        if self.knows(word) or is_marker(word) or not spelled or not self._bases.keys() >= set(spelled):
            return []
        return [Pronunciation(word, 1.0, spelled)] if self._has_letters_for_phones else []

    @cached_property
    def _bases(self) -> dict[str, int]:
        return {name: base for base, name in enumerate(self._lang.phone_set.base_names) if base}

    @cached_property
    def _has_letters_for_phones(self) -> bool:
        phones = self._lang.phone_set
        return all(
            letters(word) == tuple(phones.base_names[phones.bases[phone]] for phone in pronunciation)
            for word in sorted(self._lang.spoken_words)[:_WORDS_THAT_SHOW_SPELLING]
            for pronunciation in self._lang.pronunciations(self._lang.words[word])
        )

    def _phone_ids(self, entry: Pronunciation) -> Phones:
        """A model without marks of stress takes phones that have them."""
        bases = []
        for name in entry.phones:
            base = self._bases.get(name) or self._bases.get(name.rstrip("0123456789")) or self._bases.get(name.upper())
            if not base:
                remedy = f"Use the model's phones: {' '.join(self._bases)}"
                raise InputError(
                    f"the added lexicon has the phone {name}, and the model has not", remedy, key=entry.word
                )
            bases.append(base)
        positions = [BEGIN, *[INTERNAL] * (len(bases) - 2), END] if len(bases) > 1 else [SINGLETON]
        return tuple(self._lang.phone_set.variants[bases, positions].tolist())
