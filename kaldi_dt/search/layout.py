"""An FST in the form that the decoder reads."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError
from kaldi_dt.kernels import kernel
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
    transitions.check_ids(fst.ilabels[fst.ilabels != 0])
    emits = fst.ilabels != 0
    order = np.argsort(2 * fst.src.astype(np.int64) + emits, kind="stable")
    first = fst.first_arcs()
    states = np.zeros(fst.num_states, _STATE)
    arcs = np.empty(len(order), _ARC)
    states["first"] = first[:-1]
    states["end"] = first[1:]
    states["first_emitting"] = first[:-1] + np.bincount(fst.src[~emits], minlength=fst.num_states)
    ids = fst.ilabels[order]
    arcs["pdf"] = transitions.ids.pdf[ids]
    arcs["dst"] = fst.dst[order]
    arcs["cost"] = fst.costs[order]
    if not _assign_levels(states, arcs):
        raise InputError("the graph has a cycle of epsilon arcs", "Make it again with mkgraph")
    # An FST does not record its self-loop scale, so it is estimated from the costs of the self-loops.
    loops = np.flatnonzero(transitions.ids.is_self_loop[ids[:_ARCS_SAMPLED]])
    scale = arcs["cost"][loops].sum() / max(-transitions.log_probs[ids[loops]].sum(), 1e-10)
    return Graph(fst.start, transitions.num_pdfs, states, arcs, fst.finals, ids, fst.olabels[order], float(scale))


def check_graph(fst: Fst, transitions: TransitionModel) -> None:
    """Raise InputError unless the graph was made for this model.

    It takes some of the arcs that leave an HMM state, each with one arc that follows it, and checks that the model
    allows those successions.
    """
    transitions.check_ids(fst.ilabels[fst.ilabels != 0])
    labels = fst.ilabels[:_ARCS_SAMPLED]
    moves = np.flatnonzero((labels != 0) & ~transitions.ids.is_self_loop[labels])
    after = np.searchsorted(fst.src[moves], fst.dst[moves]).clip(max=len(moves) - 1)
    joined = fst.src[moves[after]] == fst.dst[moves]
    transitions.check_successions(labels[moves[joined]], labels[moves[after[joined]]])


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
