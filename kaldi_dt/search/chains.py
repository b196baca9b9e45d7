"""The HMM of a string of phones, as a chain of nodes.

Each phone has a boundary node, which emits nothing, and then a node for each HMM state; one more
boundary ends the chain. As in Kaldi's graphs, a state's first frame has its forward pdf and the
further ones its self-loop pdf.
"""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.context import ContextTables, context_tables, transition_state
from kaldi_dt.acoustic.topology import NO_PDF, Hmm
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.arrays import Array
from kaldi_dt.kernels import inner, subkernel

NODE = np.dtype([("self_loop", "f8"), ("pdf", "i4"), ("self_loop_pdf", "i4"), ("first", "u4"), ("end", "u4")])
ARC = np.dtype([("probability", "f8"), ("dst", "i8")])


class PhoneHmms(NamedTuple):
    """Probabilities of moving to each state of the same phone; the state past its last is the way out."""

    context: ContextTables
    entering: Array  # [phone, state]
    moving: Array  # [transition state, state], without the self-loop.
    states: Array  # [transition state]: a NODE without arcs.


class HmmChain(NamedTuple):
    """The nodes and arcs of one string of phones. The arrays may be longer than the chain, so they can be reused."""

    nodes: Array  # [node]: a NODE, whose arcs are `arcs[first:end]`.
    arcs: Array  # [arc]: an ARC.
    boundaries: Array  # [phone]: the node before it.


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
    return PhoneHmms(context, np.ascontiguousarray(skips[entry, 0]), np.ascontiguousarray(moving), states)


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
    return HmmChain(np.empty(size, NODE), np.empty(size * width, ARC), np.empty(num_phones + 1, np.int64))


@inner
def build_chain(hmms: PhoneHmms, phones: Array, first: int, end: int, chain: HmmChain) -> int:
    """Fill `chain` with `phones[first:end]` in the context of the rest, and return its number of nodes.

    A state that the model lacks becomes a dead end.
    """
    nodes = chain.nodes
    arcs = chain.arcs
    count = num_arcs = 0
    for at in range(first, end):
        boundary = count
        num_states = hmms.context.num_states[phones[at]]
        chain.boundaries[at - first] = boundary
        for hmm_state in range(-1, num_states):  # -1 is the boundary node.
            state = transition_state(hmms.context, phones, at, hmm_state) if hmm_state >= 0 else -1
            node = nodes[count]
            if state >= 0:
                nodes[count] = hmms.states[state]
            else:
                node["pdf"] = NO_PDF
            node["first"] = num_arcs
            num_targets = num_states + 1 if state >= 0 or hmm_state < 0 else 0
            for target in range(num_targets):
                probability = hmms.moving[state, target] if state >= 0 else hmms.entering[phones[at], target]
                arcs[num_arcs]["probability"] = probability
                arcs[num_arcs]["dst"] = boundary + 1 + target
                if probability > 0:
                    num_arcs += 1
            node["end"] = num_arcs
            count += 1
    chain.boundaries[end - first] = count
    nodes[count]["pdf"] = NO_PDF
    nodes[count]["first"] = 0
    nodes[count]["end"] = 0
    return count + 1
