"""The unigram grammar that denominator lattices are made with."""

from collections.abc import Sequence

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.search.fst import Fst, make_fst

_UNSEEN_COUNT = 0.5


def word_counts(transcripts: Sequence[Array], num_words: int = 0) -> Array:
    """[word]: how often each word id occurs. Word 0 counts the ends of sentences."""
    counts = np.bincount(np.concatenate([*transcripts, [0]]).astype(np.int64), minlength=num_words)
    counts[0] = len(transcripts)
    return counts


def unigram_costs(counts: Array) -> Array:
    """[word]: negated log probabilities from `word_counts`. A word that was never seen gets half a count."""
    return -np.log(np.maximum(counts, _UNSEEN_COUNT) / counts.sum())


def unigram_grammar(counts: Array) -> Fst:
    """A grammar of one state, with a loop for each word that `counts` has seen."""
    words = np.flatnonzero(counts[1:]) + 1
    costs = unigram_costs(counts)
    return make_fst(0, np.zeros_like(words), np.zeros_like(words), words, words, costs[words], costs[:1])
