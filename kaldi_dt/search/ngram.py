"""The marks of sentences, and a bigram over a small closed set of symbols."""

import numpy as np

from kaldi_dt.numeric.arrays import Array

BEGIN = "<s>"
END = "</s>"
NEVER = -99.0  # What ARPA files write for the log of zero.
_UNIGRAM_PSEUDOCOUNT = 0.5  # Of each symbol in `dense_bigram`.


def dense_bigram(counts: Array) -> Array:
    """[history, symbol]: the natural log probabilities of a Witten-Bell bigram, from counts of the same shape.

    The symbols are a closed set, and some may never occur. So each gets a pseudocount in the unigram, and
    each history one more successor than it has, which gives the unigram to a history that was never seen.
    """
    unigram = (counts.sum(axis=0) + _UNIGRAM_PSEUDOCOUNT) / (counts.sum() + _UNIGRAM_PSEUDOCOUNT * len(counts))
    successors = (counts > 0).sum(axis=1, keepdims=True) + 1
    return np.log((counts + successors * unigram) / (counts.sum(axis=1, keepdims=True) + successors))
