"""Interpolated modified Kneser-Ney.

Chen and Goodman, "An Empirical Study of Smoothing Techniques for Language Modeling".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_dt.language.model import NgramModel, Order
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.ngram import BEGIN, END, NEVER

_USUAL_DISCOUNTS = np.array([0.0, 0.5, 1.0, 1.5])  # By count, for a text that is too small to give its own.


class Estimated(NamedTuple):
    """A model, and for each order the share of the text's positions at which each n-gram ends."""

    model: NgramModel
    frequencies: list[Array]


class _Counted(NamedTuple):
    keys: Array
    counts: Array
    suffixes: Array  # [n-gram]: the index of the one without its first word.
    opens_sentence: Array


def kneser_ney(words: list[str], stream: Array, order: int) -> Estimated:
    """`stream` has the ids of sentences, each between its two marks. Words that it lacks get the uniform share."""
    begin, size = words.index(BEGIN), len(words)
    counted = _count(stream, begin, size, order)
    orders: list[Order] = []
    below = np.full(1, 1 / (size - 1))
    for n, own in enumerate(counted, 1):
        counts = own.counts
        if n < len(counted):  # A shorter n-gram counts the different words before it, if any can be there.
            counts = np.where(own.opens_sentence, counts, np.bincount(counted[n].suffixes, minlength=len(counts)))
        if n == 1:
            counts = np.where(own.keys == begin, 0, counts)
        discounts = _discounts(counts)[counts.clip(max=3)]
        parents = own.keys // size
        totals = np.bincount(parents, counts, len(below))
        weights = np.divide(np.bincount(parents, discounts, len(below)), totals, np.ones(len(below)), where=totals > 0)
        below = (counts - discounts) / totals[parents] + weights[parents] * below[own.suffixes]
        if orders:
            orders[-1].backoffs[:] = np.log10(weights)
        orders.append(Order(own.keys, np.log10(below, dtype=np.float32), np.zeros(len(below), np.float32)))
    orders[0].log_probs[begin] = NEVER
    return Estimated(NgramModel(words, orders), [(own.counts / len(stream)).astype(np.float32) for own in counted])


def model_of_sentences(sentences: Sequence[Sequence[str]], order: int) -> NgramModel:
    """The model of the words that occur. The sentences have no marks."""
    words = [BEGIN, END, *sorted({word for sentence in sentences for word in sentence} - {BEGIN, END})]
    ids = {word: number for number, word in enumerate(words)}
    stream = np.fromiter((ids[word] for sentence in sentences for word in (BEGIN, *sentence, END)), np.int32)
    return kneser_ney(words, stream, order).model


def _count(stream: Array, begin: int, size: int, order: int) -> list[_Counted]:
    """The orders that have any n-gram."""
    unigrams = np.arange(size)
    counted = [_Counted(unigrams, np.bincount(stream, minlength=size), np.zeros(size, np.int32), unigrams == begin)]
    ending_at = stream  # [position]: the index of the n-gram that ends there, or -1.
    for _ in range(1, order):
        places = np.flatnonzero((ending_at[:-1] >= 0) & (stream[1:] != begin)).astype(np.int32) + 1
        if not len(places):
            break
        keys = ending_at[places - 1].astype(np.int64) * size + stream[places]
        by_key = np.argsort(keys)
        keys, places = keys[by_key], places[by_key]
        del by_key
        is_first = np.append(True, keys[1:] != keys[:-1])
        firsts = np.flatnonzero(is_first)
        keys = keys[firsts]
        counts = np.diff(firsts, append=len(places)).astype(np.int32)
        counted.append(_Counted(keys, counts, ending_at[places[firsts]], counted[-1].opens_sentence[keys // size]))
        ending_at = np.full(len(stream), -1, np.int32)
        ending_at[places] = np.cumsum(is_first, dtype=np.int32) - 1
    return counted


def _discounts(counts: Array) -> Array:
    """For the counts 0, 1, 2, and 3 or more, from how many n-grams have each count."""
    having = np.bincount(counts.clip(max=5), minlength=5)[1:5]
    if having.all():
        count = np.arange(1, 4)
        found = count - (count + 1) * having[0] / (having[0] + 2 * having[1]) * having[1:] / having[:-1]
        if (found > 0).all():
            return np.append(0.0, found)
    return _USUAL_DISCOUNTS
