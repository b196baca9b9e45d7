"""The HMM of a string of phones, as a chain of nodes.

Each phone has a boundary node, which emits nothing, and then a node for each HMM state; one more
boundary ends the chain. As in Kaldi's graphs, a state's first frame has its forward pdf and the
further ones its self-loop pdf.

Nodes are divided into groups, such that no arc leads to an earlier group. A group is a single node,
or all states of a phone that has an arc backwards, as silence usually has.
"""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.context import ContextTables, context_tables, transition_state
from kaldi_dt.acoustic.topology import NO_PDF, Hmm
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.compiled.kernels import inlined, inner, int64, mix_bits, subkernel, uint64, wrapping
from kaldi_dt.compiled.prefetch import prefetch
from kaldi_dt.numeric.arrays import Array

NODE = np.dtype(
    [("self_loop", "f8"), ("pdf", "i4"), ("self_loop_pdf", "i4"), ("first", "u4"), ("end", "u4"), ("group", "u8")]
)
ARC = np.dtype([("probability", "f8"), ("dst", "u4"), ("frames", "u4")])  # An arc into a boundary takes no frame.
_MEMO_SLOTS = 1 << 18  # A power of two.


class PhoneHmms(NamedTuple):
    """Probabilities of moving to each state of the same phone; the state past its last is the way out."""

    context: ContextTables
    entering: Array  # [phone, state]
    moving: Array  # [transition state, state], without the self-loop.
    states: Array  # [transition state]: a NODE without arcs.
    memo: Array  # Transition states that were looked up lately; see `find_states`. It may be empty.


class HmmChain(NamedTuple):
    """The nodes and arcs of one string of phones. The arrays may be longer than the chain, so they can be reused."""

    nodes: Array  # [node]: a NODE, whose arcs are `arcs[first:end]`.
    arcs: Array  # [arc]: an ARC.
    boundaries: Array  # [phone]: the node before it.
    groups: Array  # [group]: its first node.
    states: Array  # [node]: its transition state, or -1.


def phone_hmms(tree: ContextTree, transitions: TransitionModel, self_loop_scale: float) -> PhoneHmms:
    """The HMM of every phone in every context, as tables that kernels can read."""
    context = context_tables(tree, transitions)
    ids = transitions.ids
    topology = transitions.topology
    width = context.classes.shape[1] + 1
    probabilities = np.exp(transitions.scaled_log_probs(1.0, self_loop_scale))
    probabilities[0] = 0
    moving = np.zeros((len(transitions.tuples), width))
    np.add.at(moving, (ids.state, ids.target), probabilities * ~ids.is_self_loop)
    skips = np.array([_skip_non_emitting_states(hmm, width) for hmm in topology.entries])
    entry = topology.entry_table
    states = np.zeros(len(moving), NODE)
    states["self_loop"] = np.bincount(ids.state, probabilities * ids.is_self_loop)
    states["pdf"], states["self_loop_pdf"] = transitions.tuples[:, 2:].T
    moving = np.einsum("ij,ijk->ik", moving, skips[entry[transitions.tuples[:, 0]]])
    entries_fit = len(context.num_states) ** tree.context_width * width * (len(states) + 1) < 1 << 62
    memo = np.zeros(_MEMO_SLOTS + width if entries_fit else 0, np.int64)
    return PhoneHmms(context, np.ascontiguousarray(skips[entry, 0]), np.ascontiguousarray(moving), states, memo)


def _skip_non_emitting_states(hmm: Hmm, width: int) -> Array:
    """[state, state]: the probability of ending in each state, once those that emit nothing have been passed."""
    step = np.zeros((width, width))
    for number, state in enumerate(hmm):
        if state.forward_class == NO_PDF:
            for target, probability in state.transitions:
                step[number, target] += probability
    stops_there = ~step.any(axis=1)
    return np.linalg.inv(np.eye(width) - step) * stops_there


@subkernel
def empty_chain(hmms: PhoneHmms, num_phones: int) -> HmmChain:
    """Room for the chain of any string of up to `num_phones` phones."""
    width = hmms.moving.shape[1]
    size = num_phones * width + 1
    boundaries = np.empty(num_phones + 1, np.int64)
    groups = np.empty(size + 1, np.int64)
    return HmmChain(np.empty(size, NODE), np.empty(size * width, ARC), boundaries, groups, np.empty(size, np.int64))


@inlined
def _context_number(context: ContextTables, phones: Array, at: int) -> int:
    """`phones[at]` and its context, read as the digits of a number."""
    number = int64(0)
    for position in range(at - context.left, at + context.right + 1):
        number = wrapping(
            number, len(context.num_states), int64(phones[position] if 0 <= position < len(phones) else 0)
        )
    return number


@inlined
def find_states(hmms: PhoneHmms, phones: Array, first: int, end: int, states: Array) -> None:
    """Fill `states` [node] for the chain of `phones[first:end]`, and have what they stand for fetched.

    A walk down the tree takes as long as a pass through the state, so answers are kept in the memo. An entry holds
    the question and its answer in one machine word, which lets threads share it without a lock.
    """
    memo = hmms.memo
    width = hmms.moving.shape[1]
    for at in range(first, end if len(memo) else first):
        prefetch(memo, mix_bits(_context_number(hmms.context, phones, at)) & (_MEMO_SLOTS - 1))
    count = 0
    for at in range(first, end):
        context = _context_number(hmms.context, phones, at)
        slot = mix_bits(context) & (_MEMO_SLOTS - 1)
        states[count] = -1
        count += 1
        for hmm_state in range(hmms.context.num_states[phones[at]]):
            question = wrapping(wrapping(context, width, hmm_state), len(hmms.states) + 1, int64(2))
            state = memo[slot + hmm_state] - question if len(memo) else -2
            if not -1 <= state < len(hmms.states):
                state = transition_state(hmms.context, phones, at, hmm_state)
                if len(memo):
                    memo[slot + hmm_state] = question + state
            prefetch(hmms.states, state)
            prefetch(hmms.moving, state * width)
            states[count] = state
            count += 1


@inner
def build_chain(hmms: PhoneHmms, phones: Array, first: int, end: int, chain: HmmChain) -> int:
    """Fill `chain` with `phones[first:end]` in the context of the rest, and return its number of groups.

    A state that the model lacks becomes a dead end.
    """
    find_states(hmms, phones, first, end, chain.states)
    nodes = chain.nodes
    arcs = chain.arcs
    count = num_arcs = num_groups = 0
    for at in range(first, end):
        boundary = count
        phone = uint64(phones[at])
        num_states = hmms.context.num_states[phone]
        chain.boundaries[at - first] = boundary
        goes_back = False
        for hmm_state in range(-1, num_states):  # -1 is the boundary node.
            state = chain.states[uint64(count)]
            node = nodes[uint64(count)]
            if state >= 0:
                nodes[uint64(count)] = hmms.states[uint64(state)]
            else:
                node["pdf"] = node["self_loop_pdf"] = NO_PDF
            node["first"] = num_arcs
            probabilities = hmms.moving[uint64(state)] if state >= 0 else hmms.entering[phone]
            for target in range(num_states + 1 if state >= 0 or hmm_state < 0 else 0):
                if probabilities[uint64(target)] > 0:
                    arc = arcs[uint64(num_arcs)]
                    arc["probability"] = probabilities[uint64(target)]
                    arc["dst"] = boundary + 1 + target
                    arc["frames"] = target < num_states
                    goes_back |= target < hmm_state
                    num_arcs += 1
            node["end"] = num_arcs
            count += 1
        for n in range(boundary, count):
            if n <= boundary + 1 or not goes_back:
                chain.groups[uint64(num_groups)] = n
                num_groups += 1
            nodes[uint64(n)]["group"] = num_groups - 1
    chain.boundaries[end - first] = count
    nodes[count]["pdf"] = nodes[count]["self_loop_pdf"] = NO_PDF
    nodes[count]["first"] = 0
    nodes[count]["end"] = 0
    nodes[count]["group"] = num_groups
    chain.groups[num_groups] = count
    chain.groups[num_groups + 1] = count + 1
    return num_groups + 1
