"""A back-off n-gram model as sorted arrays."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.ngram import BEGIN, END

NO_WORD = -1  # In a matrix of words: before a sentence's start, or outside the vocabulary.
_ROWS_AT_ONCE = 1 << 20
_LEAST_MASS = 1e-10  # Rounding can make the probability that is left for backing off negative.


class Order(NamedTuple):
    """The n-grams of one length. A key is its history's index in the order below, times the words, plus its word."""

    keys: Array  # int64, rising.
    log_probs: Array  # float32, to base 10.
    backoffs: Array  # Likewise; 0 where there is none.

    def select(self, rows: Array) -> "Order":
        return Order(*(column[rows] for column in self))


class Grams(NamedTuple):
    """N-grams of one length in any order, as an ARPA file lists them."""

    words: Array  # int32, (n-grams, n)
    log_probs: Array
    backoffs: Array


@dataclass(frozen=True)
class NgramModel:
    """`orders[0]` has every word, in the order of `words`. One that is no unigram has a probability of 0 there."""

    words: list[str]
    orders: list[Order]
    _whole: Order | None = None  # What `orders` are parts of, if anything.

    @classmethod
    def of_joined(cls, words: list[str], joined: Order, lengths: Sequence[int]) -> "NgramModel":
        """The reverse of `joined`, with no copy."""
        bounds = itertools.pairwise(itertools.accumulate(lengths, initial=0))
        orders = [Order(*(column[first:end] for column in joined)) for first, end in bounds]
        orders[-1] = orders[-1]._replace(backoffs=np.broadcast_to(np.float32(0), lengths[-1]))
        return cls(words, orders, joined)

    def joined(self) -> Order:
        """All orders end to end, read-only. The highest has no back-off weights."""
        if self._whole:
            return self._whole
        keys, log_probs, backoffs = zip(*self.orders, strict=True)
        joined = Order(*map(np.concatenate, (keys, log_probs, (*backoffs[:-1], np.zeros(0, np.float32)))))
        for column in joined:
            column.flags.writeable = False
        return joined

    @classmethod
    def of_grams(cls, words: list[str], sections: Sequence[Grams]) -> "NgramModel":
        """An n-gram with `NO_WORD`, or whose history is missing, is left out. Repeats are merged."""
        size = len(words)
        model = cls(words, [])
        for grams in sections:
            keys = np.empty(len(grams.words), np.int64)
            for first in range(0, len(keys), _ROWS_AT_ONCE):
                part = grams.words[first : first + _ROWS_AT_ONCE]
                parents, last = model._find_listed(part[:, :-1]), part[:, -1]
                keys[first : first + len(part)] = np.where((parents >= 0) & (last >= 0), parents * size + last, -1)
            rows = np.argsort(keys, kind="stable")[np.count_nonzero(keys < 0) :]
            keys = keys[rows]
            listed = model._merged(Order(keys, *(column[rows].astype(np.float32, copy=False) for column in grams[1:])))
            if model.orders:
                model.orders.append(listed)
            else:
                every = Order(np.arange(size), np.full(size, -np.inf, np.float32), np.zeros(size, np.float32))
                every.log_probs[listed.keys], every.backoffs[listed.keys] = listed.log_probs, listed.backoffs
                model.orders.append(every)
        return model

    def _merged(self, listed: Order) -> Order:
        """Of repeats, Kaldi's grammar has the first back-off weight, the last final cost, and else the cheapest arc."""
        if (listed.keys[1:] != listed.keys[:-1]).all():
            return listed
        firsts = np.flatnonzero(np.diff(listed.keys, prepend=-1))
        merged = listed.select(firsts)
        lasts = listed.log_probs[np.append(firsts[1:], len(listed.keys)) - 1]
        ends = merged.keys % len(self.words) == self.end
        return merged._replace(log_probs=np.where(ends, lasts, np.maximum.reduceat(listed.log_probs, firsts)))

    def restricted(self, kept: Collection[str]) -> "NgramModel":
        """The n-grams of only these words and the marks of sentences, with their values as they are."""
        has_word = np.array([word in kept or word in (BEGIN, END) for word in self.words])
        if has_word.all():
            return self
        smaller = NgramModel(list(itertools.compress(self.words, has_word)), [])
        new_word = np.cumsum(has_word) - 1
        is_kept = np.ones(1, bool)
        for order in self.orders:
            parents, last = np.divmod(order.keys, len(self.words))
            keys = (np.cumsum(is_kept) - 1)[parents] * len(smaller.words) + new_word[last]
            is_kept = is_kept[parents] & has_word[last]
            smaller.orders.append(order._replace(keys=keys).select(is_kept))
        return smaller

    @property
    def unigrams(self) -> dict[str, float]:
        """The log10 probability of each word that has one, without the marks of sentences."""
        pairs = zip(self.words, self.orders[0].log_probs.tolist(), strict=True)
        return {word: log_prob for word, log_prob in pairs if log_prob > -np.inf and word not in (BEGIN, END)}

    @property
    def sizes(self) -> list[int]:
        """The number of n-grams of each order."""
        return [int(np.isfinite(order.log_probs).sum()) for order in self.orders]

    @property
    def begin(self) -> int:
        return self.words.index(BEGIN)

    @property
    def end(self) -> int:
        return self.words.index(END)

    def parents(self, n: int) -> Array:
        """[n-gram]: the index of its history."""
        return self.orders[n - 1].keys // len(self.words)

    def grams(self, n: int, rows: Array | slice = slice(None)) -> Array:
        """(rows, n): the words of these n-grams."""
        keys = self.orders[n - 1].keys[rows]
        words = np.empty((len(keys), n), np.int32)
        for column in reversed(range(n)):
            parents, words[:, column] = np.divmod(keys, len(self.words))
            keys = self.orders[column - 1].keys[parents] if column else parents
        return words

    def find(self, words: Array) -> Array:
        """[row]: the index of each row of words among the n-grams of its length, or -1."""
        found = np.zeros(len(words), np.int64)
        for column in range(words.shape[1]):
            found = self._children(column + 1, found, words[:, column])
        return found

    def _find_listed(self, words: Array) -> Array:
        """As `find`, in which a word without a probability is no unigram."""
        found = self.find(words)
        return np.where(np.isfinite(self.orders[0].log_probs[found]), found, -1) if words.shape[1] == 1 else found

    def log_probs(self, words: Array) -> Array:
        """[row]: the log10 probability of each row's last word after its others, backing off as far as it must."""
        total = np.zeros(len(words))
        waiting = np.arange(len(words))
        for n in range(min(words.shape[1], len(self.orders)), 0, -1):
            histories = self.find(words[waiting, words.shape[1] - n : -1])
            found = self._children(n, histories, words[waiting, -1])
            total[waiting[found >= 0]] += self.orders[n - 1].log_probs[found[found >= 0]]
            backs_off = (found < 0) & (histories >= 0)
            if n > 1:
                total[waiting[backs_off]] += self.orders[n - 2].backoffs[histories[backs_off]]
            waiting = waiting[found < 0]
        total[waiting] = -np.inf
        return total

    def masses(self, n: int) -> tuple[Array, Array, Array]:
        """What each history of the n-grams leaves for its other words, and what those have after a shorter history.

        Also the probability of each n-gram's word after that shorter history.
        """
        lower = 10 ** self.log_probs(self.grams(n)[:, 1:])
        parents, size = self.parents(n), len(self.orders[n - 2].keys)
        own = 10 ** self.orders[n - 1].log_probs.astype(np.float64)
        left, below = (np.maximum(1 - np.bincount(parents, each, size), _LEAST_MASS) for each in (own, lower))
        return left, below, lower

    def normalise(self) -> None:
        """Set the back-off weights so that the probabilities after each history sum to 1."""
        self.orders[-1].backoffs[:] = 0
        for n in range(2, len(self.orders) + 1):
            left, below, _ = self.masses(n)
            self.orders[n - 2].backoffs[:] = np.log10(left / below)

    def _children(self, n: int, parents: Array, words: Array) -> Array:
        keys = self.orders[n - 1].keys
        is_valid = (parents >= 0) & (words >= 0)
        if n == 1 or not len(keys):
            return np.where(is_valid & (n == 1), words, -1).astype(np.int64)
        wanted = parents * len(self.words) + words
        places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where(is_valid & (keys[places] == wanted), places, -1)


def windows(stream: Array, begin: int, n: int) -> Array:
    """(words, n): each word of a stream of sentences, their ends too, after the n - 1 words before it."""
    places = np.flatnonzero(stream != begin)
    starts = np.maximum.accumulate(np.where(stream == begin, np.arange(len(stream)), 0))[places]
    before = places[:, None] + np.arange(1 - n, 1)
    return np.where(before >= starts[:, None], stream[before.clip(0)], NO_WORD).astype(np.int32)
