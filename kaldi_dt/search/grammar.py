"""Grammars: the unigram that denominator lattices are made with, and the states of a back-off model."""

from collections.abc import Sequence

import numpy as np

from kaldi_dt.numeric.arrays import Array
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


def bypass_redundant_states(grammar: Fst, backoff_label: int) -> Fst:
    """Lead the arcs past each state that can only back off. Every sentence keeps its cost.

    Such states are left unreachable. The start state cannot be, so its arc only loses the label.
    """
    backoff_arcs = np.flatnonzero(grammar.ilabels == backoff_label)
    sources = grammar.src[backoff_arcs]
    is_alone = (np.diff(grammar.first_arcs())[sources] == 1) & np.isinf(grammar.finals[sources])
    only_arc = np.full(grammar.num_states, -1)
    only_arc[sources[is_alone]] = backoff_arcs[is_alone]

    dst = grammar.dst.copy()
    costs = grammar.costs.copy()
    entering = np.flatnonzero(only_arc[dst] >= 0)
    while len(entering):  # Each round goes down one order.
        onward = only_arc[dst[entering]]
        costs[entering] += grammar.costs[onward]
        dst[entering] = grammar.dst[onward]
        entering = entering[only_arc[dst[entering]] >= 0]
    ilabels = grammar.ilabels.copy()
    ilabels[backoff_arcs[is_alone]] = 0
    return grammar._replace(dst=dst, ilabels=ilabels, costs=costs)
