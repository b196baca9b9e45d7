"""Replacing the language model in a lattice's graph costs, as Kaldi's lmrescore_const_arpa.sh does.

Each word string loses the cost of its cheapest path through the old grammar, which is what the graph had given it, and
gets its cost under the new model. A state is split once for each pair of histories that the two tell apart.
"""

import math
from typing import NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import grown, inner, int64, kernel, mix_bits, wrapping
from kaldi_dt.errors import InputError, UnsupportedError
from kaldi_dt.language.model import NgramModel
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.numeric.arrays import Array, offsets_of
from kaldi_dt.search.bisection import first_at_least
from kaldi_dt.search.fst import Fst
from kaldi_dt.search.ngram import NEVER

_MOST_STATES = 32  # Of the old grammar that one string reaches. In an n-gram they are one chain of back-offs.
_COST_STEPS = 1024  # Two sets of states are the same if their costs agree to this part of 1, as in OpenFst.
_END = -2  # For a graph, the word that ends a sentence.
_NO_PATH = -1
_TOO_AMBIGUOUS = -2


class _Grammar(NamedTuple):
    """Arcs by state and then by word, so that the back-off arcs come first."""

    start: int
    first_arcs: Array
    words: Array
    dst: Array
    costs: Array
    finals: Array


class _Lm(NamedTuple):
    """All orders end to end; order n + 1 starts at `starts[n]`. Or with no `keys`, `graph`."""

    starts: Array
    keys: Array
    log_probs: Array
    backoffs: Array
    begin: int
    end: int
    of_lattice_word: Array  # The model's id, or -1.
    graph: _Grammar


def _sorted_by_word(grammar: Fst) -> _Grammar:
    order = np.argsort(grammar.src.astype(np.int64) << 32 | grammar.olabels, kind="stable")
    arcs = (grammar.olabels[order], grammar.dst[order], grammar.costs[order])
    return _Grammar(int(grammar.start), grammar.first_arcs(), *arcs, np.array(grammar.finals))


def forgetting(word: int) -> int:
    """For `of_lattice_word`: it has the probability of the model's `word`, and the next word has no history."""
    return -2 - word


class LmRescorer:
    """`of_lattice_word` has the id in `model` for each word id of `grammar` and the lattices; -1 if there is none.

    A `model` that is a graph must pass `is_backoff_grammar`. It backs off only for a word that has no arc.
    """

    def __init__(self, grammar: Fst, model: NgramModel | Fst, of_lattice_word: Array) -> None:
        if grammar.start < 0:
            raise InputError("the old grammar is empty", "Give the lang dir that it was decoded with")
        self._grammar = _sorted_by_word(grammar)
        ids = of_lattice_word.astype(np.int32)
        if isinstance(model, NgramModel):
            if max(ids.max(initial=0), forgetting(ids.min(initial=0))) >= len(model.words):
                raise ValueError("of_lattice_word has an id that the model lacks")
            starts = offsets_of([len(each.keys) for each in model.orders])
            self._lm = _Lm(starts, *model.joined(), model.begin, model.end, ids, self._grammar)
        else:  # Its state takes the place of a bigram's history.
            keys, values = np.frombuffer(b"", np.int64), np.frombuffer(b"", np.float32)
            self._lm = _Lm(
                np.zeros(3, np.int64), keys, values, values, int(model.start), _END, ids, _sorted_by_word(model)
            )

    def __call__(self, lattice: Lattice) -> Lattice:
        """The same paths with their new costs."""
        if not lattice.num_states:
            return lattice
        if not 0 <= lattice.words.min() <= lattice.words.max() < len(self._lm.of_lattice_word):
            raise InputError("it has a word that words.txt lacks", "Give the lang dir that it was decoded with")
        first_arcs = np.searchsorted(lattice.src, np.arange(lattice.num_states + 1))
        count, arcs, src, dst, changes = _rescore(first_arcs, lattice.dst, lattice.words, self._grammar, self._lm)
        if count == _NO_PATH:
            raise InputError("the old grammar lacks one of its paths", "Give the lang dir that it was decoded with")
        if count == _TOO_AMBIGUOUS:
            raise UnsupportedError("the old grammar is not an n-gram", "Decode with a grammar from format-lm")
        copied = lattice.with_arcs(arcs)
        return copied._replace(num_states=count, src=src, dst=dst, graph_costs=copied.graph_costs + changes)


@inner
def _reach(states: Array, costs: Array, count: int, state: int, cost: float) -> int:
    """Add a state to a set, or lower its cost there. Returns the set's size, which is over the limit if it is full."""
    for i in range(min(count, _MOST_STATES)):
        if states[i] == state:
            costs[i] = min(costs[i], cost)
            return count
    if count < _MOST_STATES:
        states[count], costs[count] = state, cost
    return count + 1


@inner
def _follow(grammar: _Grammar, state: int, cost: float, word: int, states: Array, costs: Array, count: int) -> int:
    """Add the ends of a state's arcs for `word` to a set."""
    end = grammar.first_arcs[state + 1]
    arc = first_at_least(grammar.words, grammar.first_arcs[state], end, word)
    while arc < end and grammar.words[arc] == word:
        count = _reach(states, costs, count, int64(grammar.dst[arc]), cost + grammar.costs[arc])
        arc += 1
    return count


@inner
def _back_off(grammar: _Grammar, states: Array, costs: Array, count: int) -> int:
    """Add all that a set reaches without a word. A pass may lower a cost that it has already passed on."""
    before = np.inf
    for _ in range(_MOST_STATES):
        i, total = 0, 0.0
        while i < count <= _MOST_STATES:
            total += costs[i]
            count = _follow(grammar, int64(states[i]), costs[i], int64(0), states, costs, count)
            i += 1
        if total == before:
            break
        before = total
    return count


@inner
def _walk(graph: _Grammar, state: int, word: int) -> tuple[float, int]:
    """The cost of `word`, and the next state."""
    cost = 0.0
    for _ in range(_MOST_STATES):
        first, end = graph.first_arcs[state], graph.first_arcs[state + 1]
        arc = first_at_least(graph.words, first, end, word)
        if arc < end and graph.words[arc] == word:
            return cost + graph.costs[arc], int64(graph.dst[arc])
        if word == _END and graph.finals[state] < np.inf:
            return cost + graph.finals[state], state
        if first == end or graph.words[first]:
            break
        cost, state = cost + graph.costs[first], int64(graph.dst[first])
    return np.inf, state


@inner
def _predict(lm: _Lm, histories: Array, word: int, after: Array) -> float:
    """The cost of `word`. `histories[n]` is the index of the last n words, or -1, and `after` gets the next such."""
    size, order = lm.starts[1], len(histories)
    log_prob, backoff = NEVER, 0.0
    is_found = False
    after[0] = 0
    if not size:
        cost, after[1] = _walk(lm.graph, histories[1], word)
        return min(cost, -math.log(10) * NEVER)
    forgets = word < -1
    word = -2 - word if forgets else word
    for n in range(order - 1, -1, -1):
        index = int64(-1)
        if histories[n] >= 0 and word >= 0:
            key = histories[n] * size + word
            place = first_at_least(lm.keys, lm.starts[n], lm.starts[n + 1], key) if n else key
            if place < lm.starts[n + 1] and lm.keys[place] == key:
                index = place - lm.starts[n]
                if not is_found:
                    log_prob, is_found = backoff + lm.log_probs[place], True
            elif n:
                backoff += lm.backoffs[lm.starts[n - 1] + histories[n]]
        if n + 1 < order:
            after[n + 1] = -1 if forgets else index
    return -math.log(10) * (log_prob if abs(log_prob) < -NEVER else NEVER)  # A damaged file may even have NaN.


@inner
def _code(histories: Array, states: Array, costs: Array, count: int) -> int:
    """A hash of all that decides the costs of what follows."""
    code = int64(0)
    for index in histories:
        code = mix_bits(wrapping(code, int64(31), index))
    for i in range(count):  # A sum, since the states' order means nothing.
        entry = mix_bits(wrapping(mix_bits(int64(states[i])), int64(31), int64(round(_COST_STEPS * costs[i]))))
        code = wrapping(entry, int64(1), code)
    return code


@kernel
def _rescore(
    first_arcs: Array, dst: Array, words: Array, grammar: _Grammar, lm: _Lm
) -> tuple[int, Array, Array, Array, Array]:
    """The number of new states; and for each new arc its original, its ends, and the change of its cost.

    A new state is a record in `pool`: the next record of its old state, its code, its number, the size of its set,
    its histories, and its set's states. Their costs lie at the same places of `pool_costs`.
    """
    num_states, order = len(first_arcs) - 1, len(lm.starts) - 1
    header = 4 + order
    pool, pool_costs = np.empty(1024, np.int64), np.empty(1024, np.float64)
    first_record = np.full(num_states, -1, np.int64)
    arcs, sources, targets = np.empty(1024, np.int64), np.empty(1024, np.int64), np.empty(1024, np.int64)
    changes = np.empty(1024, np.float64)
    states, costs = np.empty(_MOST_STATES, np.int64), np.empty(_MOST_STATES, np.float64)
    after, spare = np.full(order, -1, np.int64), np.empty(order, np.int64)
    nothing = (np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.float32))

    states[0], costs[0], after[0] = grammar.start, 0.0, 0
    after[1:2] = lm.begin
    count = _back_off(grammar, states, costs, int64(1))
    if count > _MOST_STATES:
        return (_TOO_AMBIGUOUS, *nothing)
    pool[0], pool[3] = -1, count
    for i in range(order):
        pool[4 + i] = after[i]
    for i in range(count):
        pool[header + i], pool_costs[header + i] = states[i], costs[i]
    first_record[0], used, num_new, num_arcs = 0, header + count, 0, 0

    for state in range(num_states):
        record = first_record[state]
        while record >= 0:
            pool[record + 2] = num_new
            for arc in range(first_arcs[state], first_arcs[state + 1]):
                word, change, count = int64(words[arc]), 0.0, int64(0)
                for i in range(record + header, record + header + pool[record + 3]):
                    if word:
                        count = _follow(grammar, pool[i], pool_costs[i], word, states, costs, count)
                    else:
                        count = _reach(states, costs, count, pool[i], pool_costs[i])
                for i in range(order):
                    after[i] = pool[record + 4 + i]
                if word:
                    count = _back_off(grammar, states, costs, count)
                    if not 0 < count <= _MOST_STATES:
                        return (_TOO_AMBIGUOUS if count else _NO_PATH, *nothing)
                    least = np.inf
                    for i in range(count):
                        least = min(least, costs[i])
                    for i in range(count):
                        costs[i] -= least
                    change = (
                        _predict(lm, pool[record + 4 : record + header], int64(lm.of_lattice_word[word]), after) - least
                    )

                target = int64(-1)
                if dst[arc] == num_states:
                    least = np.inf
                    for i in range(count):
                        least = min(least, costs[i] + grammar.finals[states[i]])
                    if least == np.inf:
                        return (_NO_PATH, *nothing)
                    change += _predict(lm, after, lm.end, spare) - least
                else:
                    code = _code(after, states, costs, count)
                    target = first_record[dst[arc]]
                    while target >= 0 and pool[target + 1] != code:
                        target = pool[target]
                    if target < 0:
                        target, used = used, used + header + count
                        if used > len(pool):
                            pool, pool_costs = grown(pool, used), grown(pool_costs, used)
                        pool[target], pool[target + 1], pool[target + 3] = first_record[dst[arc]], code, count
                        first_record[dst[arc]] = target
                        for i in range(order):
                            pool[target + 4 + i] = after[i]
                        for i in range(count):
                            pool[target + header + i], pool_costs[target + header + i] = states[i], costs[i]

                if num_arcs == len(arcs):
                    arcs, sources = grown(arcs, num_arcs + 1), grown(sources, num_arcs + 1)
                    targets, changes = grown(targets, num_arcs + 1), grown(changes, num_arcs + 1)
                arcs[num_arcs], sources[num_arcs], targets[num_arcs], changes[num_arcs] = arc, num_new, target, change
                num_arcs += 1
            num_new += 1
            record = pool[record]

    src, new_dst, new_changes = (
        np.empty(num_arcs, np.int32),
        np.empty(num_arcs, np.int32),
        np.empty(num_arcs, np.float32),
    )
    for i in range(num_arcs):
        src[i], new_changes[i] = sources[i], changes[i]
        new_dst[i] = pool[targets[i] + 2] if targets[i] >= 0 else num_new
    return num_new, arcs[:num_arcs], src, new_dst, new_changes
