"""The training graph of a transcript: lexicon, phonetic context and HMMs, composed in one walk.

A node of the graph is a row of integers that holds all that its future depends on. Walking outwards from the start
and numbering each new row gives the graph. As in Kaldi, a state's self-loop comes after the arc that leaves it.
"""

import copy
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.context import ContextTables, context_tables, transition_state
from kaldi_dt.acoustic.topology import NO_PDF
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.compiled.kernels import float32, inner, kernel, mix_bits, subkernel, wrapping
from kaldi_dt.errors import InputError
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.bisection import first_at_least
from kaldi_dt.search.fst import Fst
from kaldi_dt.search.layout import Graph, search_graph

# The columns of a node's row.
_LEXICON_STATE = 0  # Or _ENDED.
_POSITION = 1  # The number of words read, and after the last word also of the zeros that end the right context.
_SELF_LOOP = 2  # Its transition-id, or 0 for none.
_PHONE = 3  # The phone whose HMM the node is in, or 0 between phones.
_HMM_STATE = 4
_HISTORY = 5  # From here come the last phones read, and then the transition state of each HMM state of _PHONE.

_ENDED = -1
_ARC = np.dtype([("src", "i4"), ("dst", "i4"), ("id", "i4"), ("word", "i4"), ("cost", "f4")])
_ARCS_PER_WORD = 128  # Room for the first try. It doubles whenever it is too small.
_ARCS_PER_PHONE = 24
_HASH_FACTOR = 1_000_003
# The entries of `_Walk.counts`.
_NODES = 0
_ARCS = 1
_STATUS = 2
# The values of the status.
_FINE = 0
_OUT_OF_ROOM = 1
_UNKNOWN_PDF = 2


class _Lexicon(NamedTuple):
    """The arcs of L.fst, with each state's in the order of their words."""

    start: int
    first_arc: Array  # [state + 1]
    dst: Array
    phones: Array
    words: Array  # What the transcript must have next, or 0.
    labels: Array  # What the graph's arc puts out.
    costs: Array
    finals: Array


class _Hmms(NamedTuple):
    context: ContextTables
    first_id: Array  # [transition state + 1]
    target: Array  # [transition-id]: the HMM state that it leads to.
    self_loop: Array  # [transition state]: the id of its self-loop, or 0.
    skips: Array  # [phone, state, target]: whether a state that emits nothing leads to the target.


class _Walk(NamedTuple):
    """The graph so far."""

    nodes: Array  # [node, column]
    slots: Array  # A hash table of the nodes' numbers plus 1. Its size is a power of two.
    finals: Array  # [node]
    arcs: Array
    counts: Array
    row: Array  # [column]: the node that the next arc leads to.
    window: Array  # A phone in its context.


class TranscriptGraphs:
    """Compiles the training graph of a transcript.

    The graphs have the lexicon's costs only, so they stay right while the transition probabilities change.
    """

    def __init__(self, lexicon: Fst, tree: ContextTree, transitions: TransitionModel) -> None:
        if not np.isin(lexicon.ilabels, [0, *transitions.topology.phones]).all():
            raise InputError("a phone is not in the model", "Use the lang dir that the model was trained with")
        self._lexicon = _by_words(lexicon)
        self._hmms = _hmm_tables(tree, transitions)
        self._transitions = transitions

    def __call__(self, words: Array) -> Graph | None:
        """The graph of a transcript of word ids, or None if the lexicon cannot spell it."""
        words = np.ascontiguousarray(words, np.int32)
        return _compiled(self._lexicon, self._hmms, self._transitions, words, _ARCS_PER_WORD * (len(words) + 1))

    def with_lexicon(self, lexicon: Fst) -> "TranscriptGraphs":
        """The same for another lexicon of the model's phones."""
        other = copy.copy(self)
        other._lexicon = _by_words(lexicon)
        return other

    def of_phones(self, fst: Fst) -> Graph | None:
        """The graph of any FST whose input labels are the model's phones, or None if it has no path.

        It has the FST's costs and sequences of output labels.
        """
        no_words = np.zeros_like(fst.olabels)
        lexicon = _Lexicon(
            fst.start, fst.first_arcs(), fst.dst, fst.ilabels, no_words, fst.olabels, fst.costs, fst.finals
        )
        return _compiled(lexicon, self._hmms, self._transitions, no_words[:0], _ARCS_PER_PHONE * len(fst.src))


def _by_words(fst: Fst) -> _Lexicon:
    order = np.lexsort((fst.olabels, fst.src))
    dst, phones, words, costs = (column[order] for column in (fst.dst, fst.ilabels, fst.olabels, fst.costs))
    return _Lexicon(fst.start, fst.first_arcs(), dst, phones, words, words, costs, fst.finals)


def _compiled(lexicon: _Lexicon, hmms: _Hmms, transitions: TransitionModel, words: Array, room: int) -> Graph | None:
    """`room` is a guess at the number of arcs."""
    capacity = 1 << room.bit_length()
    status = _OUT_OF_ROOM
    while status == _OUT_OF_ROOM:
        status, arcs, finals = _compile(lexicon, hmms, words, capacity)
        capacity *= 2
    if status == _UNKNOWN_PDF:
        raise InputError(
            "the tree gives a phone a pdf that the model does not have for it",
            "Use the tree and lang dir that the model was trained with",
        )
    if not len(arcs):
        return None
    fst = Fst(0, arcs["src"], arcs["dst"], arcs["id"], arcs["word"], arcs["cost"], finals)
    return search_graph(fst, transitions)


def _hmm_tables(tree: ContextTree, transitions: TransitionModel) -> _Hmms:
    context = context_tables(tree, transitions)
    ids = transitions.ids
    self_loop = np.zeros(len(transitions.tuples), np.int32)
    self_loop[ids.state[ids.is_self_loop]] = np.flatnonzero(ids.is_self_loop)
    num_phones, most_states = context.classes.shape[:2]
    skips = np.zeros((num_phones, most_states, most_states + 1), bool)
    for phone in transitions.topology.phones:
        for number, state in enumerate(transitions.topology[phone]):
            if state.forward_class == NO_PDF:
                for target, _ in state.transitions:
                    skips[phone, number, target] = target != number
    first_id = transitions.first_id.astype(np.int32)
    return _Hmms(context, first_id, ids.target.astype(np.int32), self_loop, skips)


@kernel
def _compile(lexicon: _Lexicon, hmms: _Hmms, words: Array, capacity: int) -> tuple[int, Array, Array]:
    """The status, and the arcs and final costs of a graph that starts at node 0. `capacity` is a power of two."""
    width = hmms.context.left + 1 + hmms.context.right
    columns = _HISTORY + width - 1 + hmms.context.classes.shape[1]
    walk = _Walk(
        np.empty((capacity + 1, columns), np.int32),
        np.zeros(2 * capacity, np.int32),
        np.empty(capacity + 1, np.float32),
        np.empty(capacity, _ARC),
        np.zeros(3, np.int64),
        np.zeros(columns, np.int32),
        np.zeros(width, np.int32),
    )
    walk.row[_LEXICON_STATE] = lexicon.start
    _number_of_row(walk)
    node = 0
    while node < walk.counts[_NODES] and walk.counts[_STATUS] == _FINE:
        _copy_row(walk, node)
        if walk.row[_SELF_LOOP]:
            _add_arc(walk, node, walk.row[_SELF_LOOP], 0, 0.0)
        if walk.row[_PHONE]:
            _leave_hmm_state(walk, hmms, node, 0, 0.0)
        else:
            _read_next_phones(walk, lexicon, hmms, words, node)
        node += 1
    arcs, finals = _without_dead_ends(walk.arcs[: walk.counts[_ARCS]], walk.finals[: walk.counts[_NODES]])
    return walk.counts[_STATUS], arcs, finals


@inner
def _read_next_phones(walk: _Walk, lexicon: _Lexicon, hmms: _Hmms, words: Array, node: int) -> None:
    """Add the arcs of a node between phones: one for each way on through the lexicon."""
    state = walk.nodes[node, _LEXICON_STATE]
    position = walk.nodes[node, _POSITION]
    final_cost = float32(0.0) if state == _ENDED else lexicon.finals[state]
    if position == len(words) + hmms.context.right:
        walk.finals[node] = final_cost
    elif position >= len(words) and final_cost < np.inf:
        _copy_row(walk, node)
        walk.row[_LEXICON_STATE] = _ENDED
        walk.row[_POSITION] += 1
        _read_phone(walk, hmms, node, 0, 0, final_cost)
    if state == _ENDED:
        return
    end = lexicon.first_arc[state + 1]
    for words_read in range(2 if position < len(words) else 1):
        word = words[position] if words_read else 0
        arc = first_at_least(lexicon.words, lexicon.first_arc[state], end, word)
        while arc < end and lexicon.words[arc] == word:
            _copy_row(walk, node)
            walk.row[_LEXICON_STATE] = lexicon.dst[arc]
            walk.row[_POSITION] += words_read
            if lexicon.phones[arc]:
                _read_phone(walk, hmms, node, lexicon.phones[arc], lexicon.labels[arc], lexicon.costs[arc])
            else:
                walk.row[_SELF_LOOP] = 0
                _add_arc(walk, node, 0, lexicon.labels[arc], lexicon.costs[arc])
            arc += 1


@inner
def _read_phone(walk: _Walk, hmms: _Hmms, node: int, phone: int, word: int, cost: float) -> None:
    """Move the window on by one phone, and enter the HMM of the phone that now has all its context."""
    row = walk.row
    window = walk.window
    context = hmms.context
    history = len(window) - 1
    for i in range(history):
        window[i] = row[_HISTORY + i]
    window[history] = phone
    for i in range(history):
        row[_HISTORY + i] = window[i + 1]
    central = window[context.left]
    if not central:
        row[_SELF_LOOP] = 0
        _add_arc(walk, node, 0, word, cost)
        return
    row[_PHONE] = central
    for hmm_state in range(context.num_states[central]):
        state = transition_state(context, window, context.left, hmm_state)
        if state < 0 and context.classes[central, hmm_state, 0] != NO_PDF:
            walk.counts[_STATUS] = _UNKNOWN_PDF
            return
        row[_HISTORY + history + hmm_state] = state
    _leave_hmm_state(walk, hmms, node, word, cost)


@inner
def _leave_hmm_state(walk: _Walk, hmms: _Hmms, node: int, word: int, cost: float) -> None:
    """Add an arc from `node` for each transition out of the HMM state that `walk.row` is in."""
    row = walk.row
    phone = row[_PHONE]
    source = row[_HMM_STATE]
    last = hmms.context.num_states[phone]
    first_column = _HISTORY + len(walk.window) - 1
    state = row[first_column + source]
    row[_SELF_LOOP] = hmms.self_loop[state] if state >= 0 else 0
    for target in range(last + 1):
        if target == source:
            continue
        row[_HMM_STATE] = target
        if target == last:  # The future no longer depends on this phone's HMM.
            row[_PHONE] = 0
            row[_HMM_STATE] = 0
            for column in range(first_column, len(row)):
                row[column] = 0
        if state >= 0:
            for transition_id in range(hmms.first_id[state], hmms.first_id[state + 1]):
                if hmms.target[transition_id] == target:
                    _add_arc(walk, node, transition_id, word, cost)
        elif hmms.skips[phone, source, target]:
            _add_arc(walk, node, 0, word, cost)


@inner
def _copy_row(walk: _Walk, node: int) -> None:
    for column in range(len(walk.row)):
        walk.row[column] = walk.nodes[node, column]


@inner
def _add_arc(walk: _Walk, src: int, transition_id: int, word: int, cost: float) -> None:
    """Add an arc to the node that `walk.row` describes. There is room for one more node than there is for arcs."""
    if walk.counts[_ARCS] == len(walk.arcs):
        walk.counts[_STATUS] = _OUT_OF_ROOM
        return
    arc = walk.arcs[walk.counts[_ARCS]]
    walk.counts[_ARCS] += 1
    arc["src"] = src
    arc["dst"] = _number_of_row(walk)
    arc["id"] = transition_id
    arc["word"] = word
    arc["cost"] = cost


@inner
def _number_of_row(walk: _Walk) -> int:
    """The number of the node that `walk.row` describes, which is added if it is new."""
    row = walk.row
    code = 0
    for column in range(len(row)):
        code = wrapping(code, _HASH_FACTOR, row[column])
    mask = len(walk.slots) - 1
    slot = mix_bits(code) & mask
    while walk.slots[slot]:
        node = walk.slots[slot] - 1
        is_same = True
        for column in range(len(row)):
            is_same &= walk.nodes[node, column] == row[column]
        if is_same:
            return node
        slot = (slot + 1) & mask
    node = walk.counts[_NODES]
    walk.counts[_NODES] += 1
    walk.slots[slot] = node + 1
    walk.finals[node] = np.inf
    for column in range(len(row)):
        walk.nodes[node, column] = row[column]
    return node


@subkernel
def _without_dead_ends(arcs: Array, finals: Array) -> tuple[Array, Array]:
    """The arcs and final costs of the nodes from which a final one can be reached, numbered afresh."""
    is_live = np.empty(len(finals), np.bool_)
    for node in range(len(finals)):
        is_live[node] = finals[node] < np.inf
    changed = True
    while changed:  # Most arcs lead to higher numbers, so a few sweeps from the end are enough.
        changed = False
        for i in range(len(arcs) - 1, -1, -1):
            if is_live[arcs[i]["dst"]] and not is_live[arcs[i]["src"]]:
                is_live[arcs[i]["src"]] = True
                changed = True
    numbers = np.empty(len(finals), np.int32)
    num_nodes = 0
    for node in range(len(finals)):
        if is_live[node]:
            numbers[node] = num_nodes
            finals[num_nodes] = finals[node]
            num_nodes += 1
    num_arcs = 0
    for i in range(len(arcs)):
        if is_live[arcs[i]["dst"]]:
            arcs[num_arcs] = arcs[i]
            kept = arcs[num_arcs]
            kept["src"] = numbers[kept["src"]]
            kept["dst"] = numbers[kept["dst"]]
            num_arcs += 1
    return arcs[:num_arcs], finals[:num_nodes].copy()
