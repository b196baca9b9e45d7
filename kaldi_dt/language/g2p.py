"""Grapheme-to-phoneme by a joint-sequence model: n-grams over graphones, each a letter with the phones it stands for.

Bisani and Ney, "Joint-sequence models for grapheme-to-phoneme conversion"; Novak, Minematsu and Hirose,
"Phonetisaurus: Exploring grapheme-to-phoneme conversion with joint n-gram models in the WFST framework".
"""

from collections.abc import Iterable, Sequence
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.language import g2p_letters as spelling
from kaldi_dt.language.g2p_alignment import MOST_LETTERS, Entries, align
from kaldi_dt.language.g2p_letters import Alphabet, Phones
from kaldi_dt.language.g2p_search import Trie, search
from kaldi_dt.language.kneser_ney import kneser_ney
from kaldi_dt.numeric.arrays import Array, offsets_of, row_of_each
from kaldi_dt.search.lexicon import Pronunciation
from kaldi_dt.search.ngram import BEGIN, END

_ORDER = 8
_WIDTH = 32
_BEAM = 12.0


class Graphone(NamedTuple):
    letter: str
    phones: Phones


class AlignedLexicon(NamedTuple):
    """All that a model is made from."""

    graphones: list[Graphone]  # Sorted.
    offsets: Array
    entries: Array  # The ids of their graphones, end to end.
    dotless_i: bool
    most_digits: int


class G2p:
    """Guesses pronunciations from spelling."""

    def __init__(self, lexicon: AlignedLexicon) -> None:
        self.lexicon = lexicon
        firsts: dict[str, int] = {}
        for index, graphone in enumerate(lexicon.graphones):
            firsts.setdefault(graphone.letter, index)
        self._alphabet = Alphabet({each: n for n, each in enumerate(firsts)}, lexicon.dotless_i, lexicon.most_digits)
        self._first_graphones = np.array([*firsts.values(), len(lexicon.graphones)], np.int64)
        self._phones = [graphone.phones for graphone in lexicon.graphones]
        self._backward = _ngrams(lexicon.entries[::-1], np.diff(lexicon.offsets)[::-1], len(lexicon.graphones))
        self._forward = _ngrams(lexicon.entries, np.diff(lexicon.offsets), len(lexicon.graphones))

    @classmethod
    def learn(cls, pronunciations: Iterable[Pronunciation]) -> "G2p":
        """The entries' order, repeats and probabilities make no difference."""
        return cls(align_lexicon(pronunciations))

    def pronounce(self, word: str, most: int = 1) -> list[Pronunciation]:
        """Up to `most` pronunciations, likeliest first, with probabilities relative to that one's. There may be none."""
        letters = np.array(self._alphabet.spell(word), np.int32)
        if not 0 < len(letters) <= MOST_LETTERS or most < 1:
            return []
        paths, costs = search(letters, self._first_graphones, self._backward, self._forward, _WIDTH, _BEAM)
        costs = costs.mean(axis=1)
        found: dict[Phones, float] = {}
        for path, weight in zip(paths.tolist(), np.exp(costs.min() - costs).tolist(), strict=True):
            phones = tuple(chain.from_iterable(map(self._phones.__getitem__, path)))
            if phones:
                found[phones] = found.get(phones, 0.0) + weight
        best = sorted(found, key=found.__getitem__, reverse=True)[:most]
        return [Pronunciation(word, found[phones] / found[best[0]], phones) for phones in best]


def align_lexicon(pronunciations: Iterable[Pronunciation]) -> AlignedLexicon:
    """Cut into graphones the entries whose spelling says something of their sound."""
    entries = spelling.spoken_entries(pronunciations)
    words = [word for word, _ in entries]
    dotless_i = spelling.has_dotless_i(words)
    entries = [(spelling.tidied(word, dotless_i), phones) for word, phones in entries]
    if spelling.writes_with_digits(words):
        lexicon = _aligned([entry for entry in entries if not all(map(spelling.is_digit, entry[0]))], dotless_i)
        used = (lexicon.graphones[index] for index in lexicon.entries)
        sizes = [len(phones) for letter, phones in used if spelling.is_digit(letter)]
        if sum(sizes) < 2 * len(sizes):  # Otherwise they are read out, as in "mp3".
            return lexicon._replace(most_digits=max(map(spelling.digits_in_a_row, filter(_has_letter, words))))
    return _aligned([each for each in entries if each[0].isalpha() or not spelling.digits_in_a_row(each[0])], dotless_i)


def _has_letter(word: str) -> bool:
    return any(map(str.isalpha, word))


def _aligned(entries: list[tuple[str, Phones]], dotless_i: bool) -> AlignedLexicon:
    nothing = InputError("it has no word whose letters can be matched with its phones", "Give a lexicon of real words")
    if not entries:
        raise nothing
    words, pronunciations = zip(*entries, strict=True)
    written, phones = "".join(words), list(chain.from_iterable(pronunciations))
    letters = spelling.small(written)
    letter_offsets, phone_offsets = (offsets_of(list(map(len, rows))) for rows in (words, pronunciations))
    shares = align(Entries(letter_offsets, _numbered(letters)[1], phone_offsets, _numbered(phones)[1]))
    is_aligned = shares[letter_offsets[:-1]] >= 0
    if not is_aligned.any():
        raise nothing
    kept = (shares >= 0).tolist()
    phones = list(chain.from_iterable(compress(pronunciations, is_aligned)))
    ends = np.cumsum(shares[shares >= 0]).tolist()
    flat = tuple(phones)
    sounds = [flat[first:end] for first, end in zip([0, *ends], ends, strict=False)]
    if spelling.has_inner_capitals(words):
        capitals = spelling.distinct_capitals(zip(compress(written, kept), sounds, strict=True))
        letters = "".join(a if a in capitals else b for a, b in zip(written, letters, strict=True))
    graphones, ids = _numbered(list(zip(compress(letters, kept), sounds, strict=True)))
    offsets = offsets_of(np.diff(letter_offsets)[is_aligned])
    return AlignedLexicon([Graphone(*each) for each in graphones], offsets, ids, dotless_i, 0)


def _numbered(items: Sequence[Any]) -> tuple[list[Any], Array]:
    names = sorted(set(items))
    ids = {name: n for n, name in enumerate(names)}
    return names, np.fromiter(map(ids.__getitem__, items), np.int32, len(items))


def _ngrams(graphones: Array, lengths: Array, size: int) -> Trie:
    """The model of words of these lengths. The two marks come after the `size` graphones."""
    offsets = offsets_of(lengths)
    stream = np.full(len(graphones) + 2 * len(lengths), size + 1, np.int32)
    stream[offsets[:-1] + 2 * np.arange(len(lengths))] = size
    stream[np.arange(len(graphones)) + 2 * row_of_each(offsets) + 1] = graphones
    return Trie.of(kneser_ney([*map(str, range(size)), BEGIN, END], stream, _ORDER).model)
