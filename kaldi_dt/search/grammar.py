"""The unigram grammar that denominator lattices are made with."""

from collections.abc import Sequence

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.search.fst import Fst, make_fst


def word_counts(transcripts: Sequence[Array], num_words: int = 0) -> Array:
    """Word 0 stands for the end of a sentence."""
    counts = np.bincount(np.concatenate([*transcripts, [0]]).astype(np.int64), minlength=num_words)
    counts[0] = len(transcripts)
    return counts


def unigram_costs(counts: Array) -> Array:
    """A word that was never seen counts as half seen."""
    return -np.log(np.maximum(counts, 0.5) / counts.sum())


def unigram_grammar(counts: Array) -> Fst:
    words, costs = np.flatnonzero(counts[1:]) + 1, unigram_costs(counts)
    return make_fst(0, np.zeros_like(words), np.zeros_like(words), words, words, costs[words], costs[:1])
