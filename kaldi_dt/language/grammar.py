"""A back-off model as a graph, with the states and arcs that Kaldi's arpa2fst gives it."""

import math

import numpy as np

from kaldi_dt.language.model import NgramModel
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.fst import Fst
from kaldi_dt.search.grammar import bypass_redundant_states

_COST_OF_LOG10 = np.float32(-math.log(10))


def backoff_grammar(model: NgramModel, labels: Array, backoff_label: int) -> Fst:
    """`labels` has the label of each word. The arcs are sorted by their input.

    State 0 is the empty history. Each n-gram below the highest order is a state too, unless it ends a sentence.
    """
    begin, end = model.begin, model.end
    states = [np.zeros(1, np.int32)]  # [n][n-gram]: its state, or -1.
    arcs = []  # Source, destination, input label and log probability.
    endings = []
    start, num_states = 0, 1
    for n, order in enumerate(model.orders, 1):
        parents, words = np.divmod(order.keys, len(model.words))
        sources = states[-1][parents]
        is_usable = (sources >= 0) & np.isfinite(order.log_probs) & ((words != begin) | (n == 1))
        rows = np.flatnonzero(is_usable & (words == end))
        endings.append((sources[rows], order.log_probs[rows]))

        rows = np.flatnonzero(is_usable & (words != end))
        sources, words = sources[rows], words[rows]
        targets = _longest_history(model, states, model.grams(n, rows)[:, 1:])
        if n < len(model.orders):
            own = np.arange(num_states, num_states + len(rows), dtype=np.int32)
            num_states += len(rows)
            states.append(np.full(len(order.keys), -1, np.int32))
            states[-1][rows] = own
            arcs.append((own, targets, np.full(len(own), backoff_label), order.backoffs[rows]))
            targets = own
        if n == 1:
            start = int(targets[words == begin][0])
        is_arc = words != begin
        arcs.append((sources[is_arc], targets[is_arc], labels[words[is_arc]], order.log_probs[rows[is_arc]]))

    finals = np.full(num_states, np.inf, np.float32)
    for sources, log_probs in endings:
        finals[sources] = _COST_OF_LOG10 * log_probs
    src, dst, ilabels, log_probs = map(np.concatenate, zip(*arcs, strict=True))
    by_input = np.argsort(src.astype(np.int64) << 32 | ilabels, kind="stable")
    ilabels = ilabels[by_input].astype(np.int32)
    olabels = np.where(ilabels == backoff_label, 0, ilabels)
    grammar = Fst(start, src[by_input], dst[by_input], ilabels, olabels, _COST_OF_LOG10 * log_probs[by_input], finals)
    return _without_unentered_states(bypass_redundant_states(grammar, backoff_label))


def is_backoff_grammar(grammar: Fst, backoff_label: int) -> bool:
    """Whether each state has at most one arc for a word and one to back off. That may be an epsilon if it is alone."""
    is_alone = (np.diff(grammar.first_arcs()) == 1) & np.isinf(grammar.finals)
    backs_off = (grammar.ilabels == backoff_label) | ((grammar.ilabels == 0) & is_alone[grammar.src])
    has_word = (grammar.olabels > 0) & (grammar.ilabels == grammar.olabels)
    keys = np.sort(grammar.src.astype(np.int64) << 32 | grammar.olabels)
    return bool(
        grammar.start >= 0 and np.where(backs_off, grammar.olabels == 0, has_word).all() and np.diff(keys).all()
    )


def _longest_history(model: NgramModel, states: list[Array], words: Array) -> Array:
    """[row]: the state of the longest end of each row of words that has one."""
    found = np.zeros(len(words), np.int32)
    waiting = np.arange(len(words))
    for n in range(words.shape[1], 0, -1):
        own = np.append(states[n], -1)[model.find(words[waiting, -n:])]
        found[waiting] = own.clip(0)
        waiting = waiting[own < 0]
    return found


def _without_unentered_states(grammar: Fst) -> Fst:
    is_kept = np.zeros(grammar.num_states, bool)
    is_kept[grammar.dst] = is_kept[grammar.start] = True
    number = np.cumsum(is_kept, dtype=np.int32) - 1
    src, dst, *others = (column[is_kept[grammar.src]] for column in grammar[1:6])
    return Fst._make((int(number[grammar.start]), number[src], number[dst], *others, grammar.finals[is_kept]))
