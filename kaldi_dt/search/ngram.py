"""Back-off n-gram models."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from kaldi_dt.numeric.arrays import Array

BEGIN = "<s>"
END = "</s>"
NEVER = -99.0  # What ARPA files write for the log of zero.
_UNIGRAM_PSEUDOCOUNT = 0.5  # Of each symbol in `dense_bigram`.

# For each order, a map from words to their log10 probability and log10 back-off weight.
Ngrams = list[dict[tuple[str, ...], tuple[float, float | None]]]
Number = TypeVar("Number", float, Array)


def _interpolate(count: Number, history_count: Number, num_successors: Number, lower_order: Number) -> Number:
    """Witten-Bell's probability of a word after a history, for numbers or for arrays.

    The probability of the lower order counts as much as the history has distinct successors.
    """
    return (count + num_successors * lower_order) / (history_count + num_successors)


def witten_bell(sentences: Iterable[list[str]], order: int) -> Ngrams:
    """An interpolated Witten-Bell model of the words that occur, down to an add-one unigram."""
    counts: list[Counter[tuple[str, ...]]] = [Counter() for _ in range(order)]
    for sentence in sentences:
        words = (BEGIN, *sentence, END)
        for n, table in enumerate(counts):
            table.update(words[end - n : end + 1] for end in range(max(n, 1), len(words)))

    total = counts[0].total() + len(counts[0])
    probabilities = {ngram: (count + 1) / total for ngram, count in counts[0].items()}
    backoffs: dict[tuple[str, ...], float] = {}
    for table in counts[1:]:
        history_counts: Counter[tuple[str, ...]] = Counter()
        for ngram, count in table.items():
            history_counts[ngram[:-1]] += count
        successors = Counter(ngram[:-1] for ngram in table)
        for history, history_count in history_counts.items():
            backoffs[history] = math.log10(successors[history] / (history_count + successors[history]))
        for ngram, count in table.items():
            history = ngram[:-1]
            lower_order = probabilities[ngram[1:]]
            probabilities[ngram] = _interpolate(count, history_counts[history], successors[history], lower_order)

    model: Ngrams = []
    for table in counts:
        model.append({ngram: (math.log10(probabilities[ngram]), backoffs.get(ngram)) for ngram in sorted(table)})
    model[0][(BEGIN,)] = (NEVER, backoffs.get((BEGIN,)))
    return [table for table in model if table]


def dense_bigram(counts: Array) -> Array:
    """[history, symbol]: the natural log probabilities of a Witten-Bell bigram, from counts of the same shape.

    The symbols are a closed set, and some may never occur. So each gets a pseudocount in the unigram, and
    each history one more successor than it has, which gives the unigram to a history that was never seen.
    """
    unigram = (counts.sum(axis=0) + _UNIGRAM_PSEUDOCOUNT) / (counts.sum() + _UNIGRAM_PSEUDOCOUNT * len(counts))
    successors = (counts > 0).sum(axis=1, keepdims=True) + 1
    return np.log(_interpolate(counts, counts.sum(axis=1, keepdims=True), successors, unigram))
