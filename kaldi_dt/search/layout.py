"""An FST in the form that the decoder reads."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.compiled.kernels import kernel
from kaldi_dt.errors import InputError
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.fst import Fst

_STATE = np.dtype([("first", "u4"), ("first_emitting", "u4"), ("end", "u4"), ("level", "i4")])
_ARC = np.dtype([("pdf", "u4"), ("dst", "u4"), ("cost", "f4")])
_ARCS_SAMPLED = 100_000  # Enough arcs to tell which model and scale a graph was made with.


class Graph(NamedTuple):
    """An FST laid out for search. A state's `level` is the longest run of epsilon arcs into it."""

    start: int
    num_pdfs: int
    states: Array  # [state]: the range of its arcs, of which the epsilon arcs come first.
    arcs: Array  # [arc]
    finals: Array  # [state]: its final cost, or infinity.
    transition_ids: Array  # [arc]
    words: Array  # [arc]
    self_loop_scale: float  # What the costs of staying in and leaving an HMM state were scaled by.


def search_graph(fst: Fst, transitions: TransitionModel) -> Graph:
    """Lay out an HCLG or a training graph for the decoder, with each transition-id's pdf on its arcs."""
    if fst.start < 0 or not len(fst.src):
        raise InputError("the graph is empty", "Make it again with mkgraph")
    _check_labels(fst, transitions)
    states = np.zeros(fst.num_states, _STATE)
    arcs = np.empty(len(fst.src), _ARC)
    ids, words = _lay_out(fst, transitions.ids.pdf, states, arcs)
    if not _assign_levels(states, arcs):
        raise InputError("the graph has a cycle of epsilon arcs", "Make it again with mkgraph")
    # An FST does not record its self-loop scale, so it is estimated from the costs of the self-loops.
    loops = np.flatnonzero(transitions.ids.is_self_loop[ids[:_ARCS_SAMPLED]])
    scale = arcs["cost"][loops].sum() / max(-transitions.log_probs[ids[loops]].sum(), 1e-10)
    return Graph(fst.start, transitions.num_pdfs, states, arcs, fst.finals, ids, words, float(scale))


def check_graph(fst: Fst, transitions: TransitionModel) -> None:
    """Raise InputError unless the graph was made for this model.

    It takes some of the arcs that leave an HMM state, each with one arc that follows it, and checks that the model
    allows those successions.
    """
    _check_labels(fst, transitions)
    labels = fst.ilabels[:_ARCS_SAMPLED]
    moves = np.flatnonzero((labels != 0) & ~transitions.ids.is_self_loop[labels])
    after = np.searchsorted(fst.src[moves], fst.dst[moves]).clip(max=len(moves) - 1)
    joined = fst.src[moves[after]] == fst.dst[moves]
    transitions.check_successions(labels[moves[joined]], labels[moves[after[joined]]])


def check_pdfs(graph: Graph, num_pdfs: int) -> None:
    """Raise InputError unless the graph is for a model of so many pdfs."""
    if num_pdfs != graph.num_pdfs:
        cause = f"the graph is for {graph.num_pdfs} pdfs, but the model has {num_pdfs}"
        raise InputError(cause, "Make the graph from this model's directory")


def _check_labels(fst: Fst, transitions: TransitionModel) -> None:
    extremes = np.array([fst.ilabels.min(initial=0), fst.ilabels.max(initial=0)])
    transitions.check_ids(extremes[extremes != 0])


@kernel
def _lay_out(fst: Fst, pdf_of_id: Array, states: Array, arcs: Array) -> tuple[Array, Array]:
    """Fill `states` and `arcs`, but for the levels, and return each arc's transition-id and word."""
    ids = np.empty(len(arcs), np.int32)
    words = np.empty(len(arcs), np.int32)
    end = 0
    for state in range(len(states)):
        first = first_emitting = end
        while end < len(arcs) and fst.src[end] == state:
            first_emitting += fst.ilabels[end] == 0
            end += 1
        states[state]["first"] = first
        states[state]["first_emitting"] = first_emitting
        states[state]["end"] = end
        next_epsilon, next_emitting = first, first_emitting
        for arc in range(first, end):
            emits = fst.ilabels[arc] != 0
            place = next_emitting if emits else next_epsilon
            next_emitting += emits
            next_epsilon += not emits
            ids[place] = fst.ilabels[arc]
            words[place] = fst.olabels[arc]
            arcs[place]["pdf"] = pdf_of_id[fst.ilabels[arc]]
            arcs[place]["dst"] = fst.dst[arc]
            arcs[place]["cost"] = fst.costs[arc]
    return ids, words


@kernel
def _assign_levels(states: Array, arcs: Array) -> bool:
    """Set each state's level in topological order. Returns False if the epsilon arcs form a cycle."""
    arriving = np.zeros(len(states), np.int64)
    ready = np.empty(len(states), np.int64)
    for state in range(len(states)):
        for arc in range(states[state]["first"], states[state]["first_emitting"]):
            arriving[arcs[arc]["dst"]] += 1
    count = done = 0
    for state in range(len(states)):
        if arriving[state] == 0:
            ready[count] = state
            count += 1
    while done < count:
        here = states[ready[done]]
        done += 1
        for arc in range(here["first"], here["first_emitting"]):
            dst = arcs[arc]["dst"]
            states[dst]["level"] = max(states[dst]["level"], here["level"] + 1)
            arriving[dst] -= 1
            if arriving[dst] == 0:
                ready[count] = dst
                count += 1
    return count == len(states)
