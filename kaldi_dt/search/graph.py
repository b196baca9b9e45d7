"""HCLG from a lexicon, a grammar, a tree and a model. kaldifst composes, determinises and minimises."""

from typing import Any, Protocol

import numpy as np

from kaldi_dt.acoustic.context import context_tables, window_states
from kaldi_dt.acoustic.topology import NO_PDF
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError
from kaldi_dt.search.fst import Fst, make_fst

SELF_LOOP_SCALE = 0.1  # What Kaldi's GMM recipes use in every graph.
_PUSH_ROUNDS, _PUSH_TOLERANCE = 200, 1e-3


class Bridge(Protocol):
    """Between our arrays and kaldifst's objects."""

    def to_library(self, fst: Fst) -> Any: ...

    def from_library(self, fst: Any) -> Fst: ...


def build_graph(
    lexicon: Fst,
    grammar: Fst,
    disambiguation: list[int],
    tree: ContextTree,
    transitions: TransitionModel,
    bridge: Bridge,
    transition_scale: float = 1.0,
    self_loop_scale: float = SELF_LOOP_SCALE,
) -> Fst:
    """`lexicon` must have its disambiguation symbols."""
    import kaldifst

    def compose(first: Fst, second: Fst) -> Any:
        left, right = bridge.to_library(first), bridge.to_library(second)
        kaldifst.arcsort(left, "olabel")
        kaldifst.arcsort(right, "ilabel")
        composed = kaldifst.compose(left, right)
        if composed.num_states == 0:
            raise InputError("the graph would be empty", "Make G.fst with the words.txt of this lang dir")
        try:
            kaldifst.determinize_star(composed, use_log=True)
        except RuntimeError as error:
            remedy = "Check that the lexicon and the grammar have their disambiguation symbols"
            raise InputError("the graph cannot be determinised", remedy) from error
        return composed

    def minimize(fst: Any) -> Fst:
        kaldifst.minimize_encoded(fst)
        return bridge.from_library(fst)

    lg = _push_evenly(minimize(compose(lexicon, grammar)))
    clg, windows = kaldifst.compose_context(
        disambiguation, tree.context_width, tree.central_position, bridge.to_library(lg)
    )
    clg = bridge.from_library(clg)
    hmm_of_window, h = _hmm_transducer(windows, tree, transitions, transition_scale)
    hclg = bridge.from_library(compose(h, clg._replace(ilabels=hmm_of_window[clg.ilabels])))
    hclg = hclg._replace(ilabels=np.where(hclg.ilabels > transitions.num_ids, 0, hclg.ilabels))
    return add_self_loops(minimize(bridge.to_library(hclg)), transitions, self_loop_scale)


def _push_evenly(fst: Fst) -> Fst:
    """Move weight along the paths until every state's probabilities have the same sum, which helps pruning.

    The potentials are the leading eigenvector of the graph with its ends joined to its start.
    """
    arcs, finals = np.exp(-fst.costs.astype(np.float64)), np.exp(-fst.finals.astype(np.float64))
    potential = np.ones(fst.num_states)
    for _ in range(_PUSH_ROUNDS):
        onward = (
            np.bincount(fst.src, arcs * potential[fst.dst], fst.num_states) + finals * potential[fst.start]
        )
        if np.ptp(np.log(np.maximum(onward / potential, 1e-300))) < _PUSH_TOLERANCE:
            break
        potential = onward + 0.1 * potential  # Without the second term a periodic graph never settles.
        potential = np.maximum(potential / potential.max(), 1e-200)
    level = np.log(potential)
    costs, ends = fst.costs + level[fst.src] - level[fst.dst], fst.finals + level - level[fst.start]
    return fst._replace(costs=costs.astype(np.float32), finals=ends.astype(np.float32))


def _hmm_transducer(
    windows: list[list[int]], tree: ContextTree, transitions: TransitionModel, scale: float
) -> tuple[Array, Fst]:
    """H without self-loops. Windows with the same HMM share a label, which keeps H and H o CLG small."""
    real = np.array(
        [i for i, window in enumerate(windows) if len(window) > 1 or (window and window[0] > 0)], int
    )
    symbols = np.setdiff1d(np.arange(1, len(windows)), real)
    phones = np.array([windows[i] for i in real], np.int32).reshape(len(real), tree.context_width)
    states = window_states(context_tables(tree, transitions), phones)
    rows = states.view(f"V{states.shape[1] * states.itemsize}").ravel()
    _, example, hmm = np.unique(rows, return_index=True, return_inverse=True)
    labels = np.zeros(len(windows), np.int32)
    labels[real], labels[symbols] = 1 + hmm, 1 + len(example) + np.arange(len(symbols))

    topology, width, costs = transitions.topology, states.shape[1], -transitions.scaled_log_probs(scale, 0.0)
    entries = np.array(
        [topology.entry_of_phone[phone] for phone in phones[example, tree.central_position].tolist()]
    )
    arcs = [
        np.broadcast_arrays(0, 0, transitions.num_ids + 1 + np.arange(len(symbols)), labels[symbols], 0.0)
    ]
    for entry, prototype in enumerate(topology.entries):
        own = np.flatnonzero(entries == entry)
        for number, state in enumerate(prototype):
            for offset, (target, probability) in enumerate(state.transitions):
                if target == number:
                    continue
                emits = state.forward_class != NO_PDF
                ids = (transitions.first_id[states[example[own], number]] + offset) * emits
                cost = costs[ids] if emits else -scale * np.log(probability)
                dst = (1 + own * width + target) * (target < len(prototype) - 1)
                arcs.append(np.broadcast_arrays(1 + own * width + number, dst, ids, 0, cost))
                if number == 0:
                    arcs.append(np.broadcast_arrays(0, dst, ids, 1 + own, cost))
    src, dst, ilabels, olabels, weights = map(np.concatenate, zip(*arcs, strict=True))
    return labels, make_fst(
        0, src, dst, ilabels, olabels, weights, np.append(0, np.full(len(example) * width, np.inf))
    )


def add_self_loops(fst: Fst, transitions: TransitionModel, scale: float) -> Fst:
    """Put each HMM state's self-loop after the arc that leaves it, as Kaldi's `--reorder=true` does."""
    ids, kinds = transitions.ids, len(transitions.tuples) + 1
    loop_of = np.zeros(kinds, np.int64)
    loop_of[1 + ids.state[ids.is_self_loop]] = np.flatnonzero(ids.is_self_loop)
    kind = np.where(fst.ilabels > 0, 1 + ids.state[fst.ilabels], 0)
    kind *= loop_of[kind] > 0
    # A state that is entered from different HMM states gets a new state in front of it for each of them.
    ways, way_of_arc = np.unique(
        np.append(fst.dst.astype(np.int64) * kinds + kind, fst.start * kinds), return_inverse=True
    )
    state, loop = ways // kinds, loop_of[ways % kinds]
    is_new = (np.bincount(state)[state] > 1) & (loop > 0)
    home = np.where(is_new, fst.num_states + np.cumsum(is_new) - 1, state)
    leaving = np.zeros(fst.num_states + is_new.sum())
    stay = np.exp(transitions.log_probs[loop].astype(np.float64)) * (loop > 0)
    leaving[home] = -scale * np.log(np.maximum(1 - stay, 1e-10))
    looped, loop = home[loop > 0], loop[loop > 0]
    return make_fst(
        fst.start,
        np.concatenate([fst.src, home[is_new], looped]),
        np.concatenate([home[way_of_arc[:-1]], state[is_new], looped]),
        np.concatenate([fst.ilabels, np.zeros(is_new.sum()), loop]),
        np.concatenate([fst.olabels, np.zeros(is_new.sum() + len(loop))]),
        np.concatenate(
            [fst.costs + leaving[fst.src], leaving[home[is_new]], -scale * transitions.log_probs[loop]]
        ),
        np.append(fst.finals, np.full(is_new.sum(), np.inf)) + leaving,
    )
