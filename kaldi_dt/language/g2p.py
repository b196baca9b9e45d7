"""Grapheme-to-phoneme by a joint-sequence model: n-grams over graphones, each a letter with the phones it stands for.

Bisani and Ney, "Joint-sequence models for grapheme-to-phoneme conversion"; Novak, Minematsu and Hirose,
"Phonetisaurus: Exploring grapheme-to-phoneme conversion with joint n-gram models in the WFST framework".
"""

from collections.abc import Iterable
from itertools import chain

import numpy as np

from kaldi_dt.language.g2p_alignment import MOST_LETTERS
from kaldi_dt.language.g2p_letters import Alphabet, Phones
from kaldi_dt.language.g2p_lexicon import AlignedLexicon, align_lexicon
from kaldi_dt.language.g2p_search import Trie, search
from kaldi_dt.language.kneser_ney import kneser_ney
from kaldi_dt.numeric.arrays import Array, offsets_of, row_of_each
from kaldi_dt.search.lexicon import Pronunciation
from kaldi_dt.search.ngram import BEGIN, END

_ORDER = 7
_WIDTH = 32  # Paths that the search keeps.
_BEAM = 12.0  # In natural logarithms.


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
        """Up to `most` pronunciations, likeliest first, with probabilities relative to that one's; perhaps none."""
        letters = np.array(self._alphabet.spell(word), np.int32)
        if not 0 < len(letters) <= MOST_LETTERS or most < 1:
            return []
        paths, costs = search(letters, self._first_graphones, self._backward, self._forward, _WIDTH, _BEAM)
        costs = costs.mean(axis=1)
        # A pronunciation has the sum of its alignments.
        found: dict[Phones, float] = {}
        for path, weight in zip(paths.tolist(), np.exp(costs.min() - costs).tolist(), strict=True):
            phones = tuple(chain.from_iterable(map(self._phones.__getitem__, path)))
            if phones:
                found[phones] = found.get(phones, 0.0) + weight
        best = sorted(found, key=found.__getitem__, reverse=True)[:most]
        return [Pronunciation(word, found[phones] / found[best[0]], phones) for phones in best]


def _ngrams(graphones: Array, lengths: Array, size: int) -> Trie:
    """The model of words of these lengths. The two marks come after the `size` graphones."""
    offsets = offsets_of(lengths)
    stream = np.full(len(graphones) + 2 * len(lengths), size + 1, np.int32)
    stream[offsets[:-1] + 2 * np.arange(len(lengths))] = size
    stream[np.arange(len(graphones)) + 2 * row_of_each(offsets) + 1] = graphones
    return Trie.of(kneser_ney([*map(str, range(size)), BEGIN, END], stream, _ORDER).model)
