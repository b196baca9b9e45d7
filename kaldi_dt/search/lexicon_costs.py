"""What the lexicon transducer charges for a string of words that is spoken as a string of phones."""

import numpy as np

from kaldi_dt.compiled.kernels import inner, kernel
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.bisection import first_at_least
from kaldi_dt.search.fst import Fst, make_fst

# A token is a path so far: where it has led, how many words it has read, and its cost.
_TOKEN = np.dtype([("state", "i8"), ("num_words", "i8"), ("cost", "f8")])
_MAX_TOKENS = 1024  # Between two phones. Only a damaged lexicon, with a negative cycle, comes near this.


class LexiconCosts:
    """The costs of pronunciations and of optional silence, as `L.fst` has them."""

    def __init__(self, lexicon: Fst) -> None:
        by_word = np.argsort(lexicon.olabels, kind="stable")
        columns = (lexicon.src, lexicon.dst, lexicon.ilabels, lexicon.olabels, lexicon.costs)
        src, dst, phones, words, costs = (column[by_word] for column in columns)
        self._lexicon = make_fst(lexicon.start, src, dst, phones, words, costs, lexicon.finals)
        self._first_arcs = self._lexicon.first_arcs()

    def __call__(self, phones: Array, words: Array) -> float:
        """The cost of the cheapest path with these phone ids and word ids; infinity if there is none."""
        if self._lexicon.start < 0:
            return np.inf
        tokens = np.zeros((2, _MAX_TOKENS), _TOKEN)
        tokens["state"][0, 0] = self._lexicon.start
        return _cheapest_path(self._lexicon, self._first_arcs, phones.astype(np.int32), words.astype(np.int32), tokens)


@kernel
def _cheapest_path(lexicon: Fst, first_arcs: Array, phones: Array, words: Array, tokens: Array) -> float:
    """Pass tokens along the phones. The two rows of `tokens` take turns; the first begins with the start token."""
    cheapest = np.inf
    count = 1
    for at in range(len(phones) + 1):
        current = tokens[at % 2]
        following = tokens[1 - at % 2]
        num_following = 0
        index = 0
        while index < count:  # Arcs without a phone add to the current tokens.
            token = current[index]
            index += 1
            state = token["state"]
            if at == len(phones) and token["num_words"] == len(words):
                cheapest = min(cheapest, token["cost"] + lexicon.finals[state])
            for words_read in range(2 if token["num_words"] < len(words) else 1):
                word = words[token["num_words"]] if words_read else 0
                num_words = token["num_words"] + words_read
                arc = first_at_least(lexicon.olabels, first_arcs[state], first_arcs[state + 1], word)
                while arc < first_arcs[state + 1] and lexicon.olabels[arc] == word:
                    if max(count, num_following) == _MAX_TOKENS:
                        return np.inf
                    cost = token["cost"] + lexicon.costs[arc]
                    if lexicon.ilabels[arc] == 0:
                        count = _add_token(current, count, lexicon.dst[arc], num_words, cost)
                    elif at < len(phones) and lexicon.ilabels[arc] == phones[at]:
                        num_following = _add_token(following, num_following, lexicon.dst[arc], num_words, cost)
                    arc += 1
        count = num_following
    return cheapest


@inner
def _add_token(tokens: Array, count: int, state: int, num_words: int, cost: float) -> int:
    """Append a token unless one in the same place is as cheap, and return the new count."""
    for index in range(count):
        other = tokens[index]
        if other["state"] == state and other["num_words"] == num_words and other["cost"] <= cost:
            return count
    tokens[count]["state"] = state
    tokens[count]["num_words"] = num_words
    tokens[count]["cost"] = cost
    return count + 1
