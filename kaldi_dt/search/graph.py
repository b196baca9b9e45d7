"""HCLG from a lexicon, a grammar, a tree and a model. kaldifst composes and determinises."""

from typing import Any, Protocol

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.errors import InputError
from kaldi_dt.search.fst import Fst
from kaldi_dt.search.hmm_arcs import HmmExpander, add_self_loops
from kaldi_dt.search.minimization import minimize

SELF_LOOP_SCALE = 0.1  # What Kaldi's GMM recipes use in every graph.
# Determinisation may make this many states for each that it is given, and some more. Real graphs need far fewer.
_MAX_GROWTH = 100
_SPARE_STATES = 200_000
_MAX_STATES = 2**31 - 1
_PUSH_ROUNDS = 200
_PUSH_TOLERANCE = 1e-3  # Of the spread of the states' log sums.
_PUSH_INERTIA = 0.1  # The share of the old potential in the new. Without it a periodic graph never settles.


class Bridge(Protocol):
    """Converts between our arrays and kaldifst's objects."""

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
    """Compile HCLG as Kaldi's mkgraph.sh does. Its input labels are transition-ids and its output labels words.

    `lexicon` must have its disambiguation symbols, whose phone ids are `disambiguation`.
    """
    import kaldifst

    def optimize(fst: Any, without_labels_above: int | None = None) -> Fst:
        try:
            # Without a bound it would fill the memory where no deterministic graph exists.
            max_states = min(_MAX_GROWTH * fst.num_states + _SPARE_STATES, _MAX_STATES)
            kaldifst.determinize_star(fst, max_states=max_states, use_log=True)
        except RuntimeError as error:
            remedy = "Check that the lexicon and the grammar have their disambiguation symbols"
            raise InputError("the graph cannot be determinised", remedy) from error
        arrays = bridge.from_library(fst)
        if without_labels_above is not None:
            arrays = arrays._replace(ilabels=np.where(arrays.ilabels <= without_labels_above, arrays.ilabels, 0))
        return minimize(arrays)

    # Each step is a function, so that the graphs before it are freed.
    def lexicon_and_grammar() -> Fst:
        left = bridge.to_library(lexicon)
        right = bridge.to_library(grammar)
        kaldifst.arcsort(left, "olabel")
        kaldifst.arcsort(right, "ilabel")
        composed = kaldifst.compose(left, right)
        if composed.num_states == 0:
            raise InputError("the graph would be empty", "Make G.fst with the words.txt of this lang dir")
        return _push_evenly(optimize(composed))

    def with_hmms(lg: Fst) -> Fst:
        context = (tree.context_width, tree.central_position)
        clg, windows = kaldifst.compose_context(disambiguation, *context, bridge.to_library(lg))
        return HmmExpander(tree, transitions, transition_scale)(bridge.from_library(clg), windows)

    hclg = optimize(bridge.to_library(with_hmms(lexicon_and_grammar())), without_labels_above=transitions.num_ids)
    return add_self_loops(hclg, transitions, self_loop_scale)


def _push_evenly(fst: Fst) -> Fst:
    """Move weight along the paths until every state's probabilities have the same sum, which helps pruning.

    The potentials are the leading eigenvector of the graph with its ends joined to its start.
    """
    arcs = np.exp(-fst.costs.astype(np.float64))
    finals = np.exp(-fst.finals.astype(np.float64))
    potential = np.ones(fst.num_states)
    for _ in range(_PUSH_ROUNDS):
        onward = np.bincount(fst.src, arcs * potential[fst.dst], fst.num_states) + finals * potential[fst.start]
        if np.ptp(np.log(np.maximum(onward / potential, 1e-300))) < _PUSH_TOLERANCE:
            break
        potential = onward + _PUSH_INERTIA * potential
        potential = np.maximum(potential / potential.max(), 1e-200)
    level = np.log(potential)
    costs = fst.costs + level[fst.src] - level[fst.dst]
    ends = fst.finals + level - level[fst.start]
    return fst._replace(costs=costs.astype(np.float32), finals=ends.astype(np.float32))
