"""Competitors that differ from the reference in its words, and the priors of any competitor as words."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.pmce.competitors import Competitors, competitors
from kaldi_dt.pmce.edit_costs import EditCosts
from kaldi_dt.pmce.similar_words import bounded_tree, similar_words
from kaldi_dt.pmce.word_tree import Lexicon, word_log_probs, word_priors, word_tree

Phones = tuple[int, ...]
Span = tuple[int, int]  # A word's first phone in the reference, and the one after its last.
# For each competitor that a token keeps, so many strings are scored in the place of a word, and of two words.
_STRINGS_PER_KEPT = 2.4
_JOINS_PER_KEPT = 0.6
# How far behind the reference a replacement may be forecast to be. In a large lexicon the first is mostly enough.
_BEAMS = (12.0, 19.0)
_JOIN_BEAMS = (7.0, 7.0)  # Pairs of words are many, and few of their far competitors ever count.


def phones_a_word(lexicon: Lexicon, counts: Counter[int]) -> float:
    """The mean length of the words of the training data; 0 if the lexicon has none of them."""
    weights = [counts[word] for word, _ in lexicon]
    return float(np.average([len(phones) for _, phones in lexicon], weights=weights)) if any(weights) else 0.0


class WordEdits:
    """Finds what a transcript's words are likely to be taken for, in the whole lexicon."""

    def __init__(
        self,
        lexicon: Lexicon,
        counts: Counter[int],
        costs: EditCosts,
        silence: Iterable[int],
        optional_silence: Iterable[int],
        prior_scale: float,
        num_best: int,
    ) -> None:
        """`counts` are the words' in the training data, and `prior_scale` scales the log of their unigram.

        Words that consist of `silence` phones, as the unknown word does, neither compete nor have competitors.
        """
        self._spellings: dict[int, list[Phones]] = defaultdict(list)
        for word, phones in lexicon:
            self._spellings[word].append(phones)
        silence = set(silence)
        spoken = [(word, phones) for word, phones in lexicon if not silence.issuperset(phones)]
        log_probs = prior_scale * word_log_probs(spoken, counts)
        self._tree = word_tree([phones for _, phones in spoken], log_probs)
        # Of words that sound alike, the likeliest comes last and stays.
        self._log_prob = {spoken[entry][1]: float(log_probs[entry]) for entry in np.argsort(log_probs)}
        self._is_pause = np.isin(np.arange(len(costs.substitution)), list(optional_silence))
        self._bounded = bounded_tree(self._tree, costs)
        self._num_best = num_best
        self._found: dict[tuple[Phones, ...], tuple[Array, Array]] = {}

    def spans(self, reference: Array, words: Array) -> list[Span]:
        """Where each word is in the reference; nothing if the lexicon cannot spell the reference with these words."""
        string = tuple(reference.tolist())
        # For each number of phones that the words so far can cover, a linked list (earlier spans, last span).
        reached: dict[int, tuple] = {0: ()}
        for word in [*words.tolist(), None]:
            for at, history in list(reached.items()):
                if at < len(string) and self._is_pause[string[at]]:
                    reached.setdefault(at + 1, history)
            if word is not None:
                reached = {
                    at + len(phones): (history, (at, at + len(phones)))
                    for at, history in reached.items()
                    for phones in self._spellings.get(word, ())
                    if string[at : at + len(phones)] == phones
                }
        spans = []
        history = reached.get(len(string), ())
        while history:
            history, span = history
            spans.append(span)
        return spans[::-1]

    def edits(self, reference: Array, spans: list[Span]) -> Competitors:
        """Each word dropped or replaced by one or two others, and each pair of adjacent words replaced by one."""
        string = tuple(reference.tolist())
        spoken = [(first, end) for first, end in spans if string[first:end] in self._log_prob]
        pairs = [(left, right) for left, right in pairwise(spoken) if left[1] == right[0]]
        places = list(spoken)
        lengths = [np.zeros(len(spoken), np.int32)]
        phones = [np.empty(0, np.int32)]
        for group in [*((span,) for span in spoken), *pairs]:
            new_lengths, new_phones = self._replacements(tuple(string[first:end] for first, end in group))
            places += [(group[0][0], group[-1][1])] * len(new_lengths)
            lengths.append(new_lengths)
            phones.append(new_phones)
        first, end = np.array(places, np.int32).reshape(-1, 2).T
        return competitors(first, end, np.concatenate(lengths), np.concatenate(phones))

    def with_priors(self, candidates: Competitors, reference: Array, spans: list[Span]) -> Competitors:
        """Those of the candidates that are strings of words, with their priors under the unigram."""
        word_starts = np.ones(len(reference) + 1, bool)
        for first, end in spans:
            word_starts[first + 1 : end] = False
        priors = word_priors(self._tree, self._is_pause, candidates, reference, word_starts)
        return candidates._replace(priors=priors).select(np.flatnonzero(np.isfinite(priors)))

    def _replacements(self, words: tuple[Phones, ...]) -> tuple[Array, Array]:
        """The lengths, and the phones end to end, of the strings that one word or two are likely to be taken for."""
        if words not in self._found:
            max_words, per_kept, beams = (
                (2, _STRINGS_PER_KEPT, _BEAMS) if len(words) == 1 else (1, _JOINS_PER_KEPT, _JOIN_BEAMS)
            )
            own_cost = -sum(self._log_prob[word] for word in words)
            limits = (own_cost + beams[0], own_cost + beams[1])
            original = np.array(sum(words, ()), np.int32)
            count = math.ceil(per_kept * self._num_best)
            self._found[words] = similar_words(self._bounded, original, max_words, count, limits)
        return self._found[words]
