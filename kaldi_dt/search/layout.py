"""An FST in the form that the decoder reads."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError
from kaldi_dt.kernels import kernel
from kaldi_dt.search.fst import Fst

_STATE = np.dtype([("first", "u4"), ("first_emitting", "u4"), ("end", "u4"), ("level", "i4")])
_ARCS_TRIED = 100_000
_ARC = np.dtype([("pdf", "u4"), ("dst", "u4"), ("cost", "f4")])


class Graph(NamedTuple):
    """An FST laid out for search. A state's `level` is the longest run of epsilon arcs into it."""

    start: int
    num_pdfs: int
    states: Array
    arcs: Array
    finals: Array
    transition_ids: Array
    words: Array
    self_loop_scale: float  # What the costs of staying in and leaving an HMM state were scaled by.


def search_graph(fst: Fst, transitions: TransitionModel) -> Graph:
    if fst.start < 0 or not len(fst.src):
        raise InputError("the graph is empty", "Make it again with mkgraph")
    transitions.check_ids(fst.ilabels[fst.ilabels != 0])
    emits = fst.ilabels != 0
    order, first = np.argsort(2 * fst.src.astype(np.int64) + emits, kind="stable"), fst.first_arcs()
    states, arcs = np.zeros(fst.num_states, _STATE), np.empty(len(order), _ARC)
    states["first"], states["end"] = first[:-1], first[1:]
    states["first_emitting"] = first[:-1] + np.bincount(fst.src[~emits], minlength=fst.num_states)
    ids = fst.ilabels[order]
    arcs["pdf"], arcs["dst"], arcs["cost"] = transitions.ids.pdf[ids], fst.dst[order], fst.costs[order]
    if not _assign_levels(states, arcs):
        raise InputError("the graph has a cycle of epsilon arcs", "Make it again with mkgraph")
    loops = np.flatnonzero(transitions.ids.is_self_loop[ids[:_ARCS_TRIED]])
    scale = arcs["cost"][loops].sum() / max(-transitions.log_probs[ids[loops]].sum(), 1e-10)
    return Graph(fst.start, transitions.num_pdfs, states, arcs, fst.finals, ids, fst.olabels[order], float(scale))


def check_graph(fst: Fst, transitions: TransitionModel) -> None:
    """Whether it was made for this model: some of the arcs that leave an HMM state, each with one that follows it."""
    transitions.check_ids(fst.ilabels[fst.ilabels != 0])
    labels = fst.ilabels[:_ARCS_TRIED]
    moves = np.flatnonzero((labels != 0) & ~transitions.ids.is_self_loop[labels])
    after = np.searchsorted(fst.src[moves], fst.dst[moves]).clip(max=len(moves) - 1)
    joined = fst.src[moves[after]] == fst.dst[moves]
    transitions.check_successions(labels[moves[joined]], labels[moves[after[joined]]])


@kernel
def _assign_levels(states: Array, arcs: Array) -> bool:
    arriving, ready = np.zeros(len(states), np.int64), np.empty(len(states), np.int64)
    for state in range(len(states)):
        for arc in range(states[state]["first"], states[state]["first_emitting"]):
            arriving[arcs[arc]["dst"]] += 1
    count = done = 0
    for state in range(len(states)):
        if arriving[state] == 0:
            ready[count], count = state, count + 1
    while done < count:
        here, done = states[ready[done]], done + 1
        for arc in range(here["first"], here["first_emitting"]):
            dst = arcs[arc]["dst"]
            states[dst]["level"] = max(states[dst]["level"], here["level"] + 1)
            arriving[dst] -= 1
            if arriving[dst] == 0:
                ready[count], count = dst, count + 1
    return count == len(states)
