"""Forced alignment: a small graph for each transcript, searched by the decoder."""

from dataclasses import replace
from typing import Any

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.arrays import Array
from kaldi_dt.features.timing import move_bounds
from kaldi_dt.kernels import int64, kernel
from kaldi_dt.lattice.paths import best_path
from kaldi_dt.search.decoder import Beams, Decoder
from kaldi_dt.search.fst import Fst
from kaldi_dt.search.graph import Bridge
from kaldi_dt.search.hmm_arcs import HmmExpander, add_self_loops
from kaldi_dt.search.layout import Graph, search_graph

NO_ALIGNMENT = np.empty(0, np.int32)
_MIN_ACTIVE = 20
_WALKS = 20


class TranscriptGraphs:
    """The graphs have the lexicon's costs only, so they stay right while the transition probabilities change."""

    def __init__(self, lexicon: Fst, tree: ContextTree, transitions: TransitionModel, bridge: Bridge) -> None:
        import kaldifst

        self._lexicon = bridge.to_library(lexicon)
        self._tree = tree
        self._transitions = transitions
        self._bridge = bridge
        kaldifst.arcsort(self._lexicon, "olabel")
        self._expand = HmmExpander(tree, transitions, transition_scale=0.0)

    def __reduce__(self) -> tuple[Any, ...]:
        """For jobs: the library's FSTs cannot be pickled."""
        return TranscriptGraphs, (self._bridge.from_library(self._lexicon), self._tree, self._transitions, self._bridge)

    def __call__(self, words: Array) -> Graph | None:
        """None if the lexicon cannot spell the words."""
        import kaldifst

        spoken = kaldifst.compose(self._lexicon, kaldifst.make_linear_acceptor(words.tolist()))
        if not spoken.num_states:
            return None
        clg, windows = kaldifst.compose_context([], self._tree.context_width, self._tree.central_position, spoken)
        kaldifst.connect(clg)
        fst = add_self_loops(self._expand(self._bridge.from_library(clg), windows), self._transitions, 0.0)
        return search_graph(fst, self._transitions)


class Aligner:
    def __init__(self, acwt: float, transition_scale: float, self_loop_scale: float) -> None:
        self._beams = Beams(acwt, lattice_beam=0.0, max_active=2**31 - 1, min_active=_MIN_ACTIVE)
        self._scales, self._decoder = (transition_scale, self_loop_scale), Decoder(self._beams)

    def transition_costs(self, transitions: TransitionModel) -> Array:
        return -transitions.scaled_log_probs(*self._scales).astype(np.float32)

    def __call__(self, graph: Graph, costs: Array, scores: FrameScores, beams: tuple[float, ...]) -> Array:
        """The transition-ids of the best path under the first of `beams` that reaches the end."""
        arcs = graph.arcs.copy()
        arcs["cost"] += costs[graph.transition_ids]
        for beam in beams:
            lattice, reached_final = self._decoder.decode(
                graph._replace(arcs=arcs, self_loop_scale=float(self._scales[1])),
                scores,
                replace(self._beams, beam=beam),
            )
            if reached_final:
                return best_path(lattice, self._beams.acwt).transition_ids
        return NO_ALIGNMENT


def visit_bounds(transitions: TransitionModel, alignment: Array) -> tuple[Array, bool]:
    """Where each visit to an HMM state begins, and lastly the length; and whether self-loops come last in a visit.

    They do in Kaldi's graphs, unless those were made without reordering.
    """
    loops, states = transitions.ids.is_self_loop[alignment], transitions.ids.state[alignment]
    loops_last = not (loops & (np.diff(states, prepend=-1) != 0)).any()
    begins = ~loops if loops_last else np.append(True, ~loops[:-1])
    return np.append(np.flatnonzero(begins), len(alignment)), loops_last


def retime_alignment(transitions: TransitionModel, alignment: Array, edges: Array, new_edges: Array) -> Array:
    """The same visits on other frames, or NO_ALIGNMENT if they cannot be fitted to those."""
    (bounds, loops_last), ids = visit_bounds(transitions, alignment), transitions.ids
    moved = move_bounds(bounds, edges, new_edges)
    if moved is None:
        return NO_ALIGNMENT
    own = slice(None, -1) if loops_last else slice(1, None)  # Each visit's one frame that is no self-loop.
    loop_of_state = np.zeros(len(transitions.tuples), np.int32)
    loop_of_state[ids.state[ids.is_self_loop]] = np.flatnonzero(ids.is_self_loop)
    retimed = np.repeat(loop_of_state[ids.state[alignment[bounds[:-1]]]], np.diff(moved))
    retimed[moved[own] - (not loops_last)] = alignment[bounds[own] - (not loops_last)]
    return retimed if retimed.all() else NO_ALIGNMENT


def equal_alignment(graph: Graph, num_frames: int, seed: int) -> Array:
    """For a flat start: a random way through the graph, with the frames spread evenly over its states."""
    random = np.random.default_rng(seed)
    for _ in range(_WALKS):
        ids, loops = _walk(graph, random.random(2 * num_frames + len(graph.states)), num_frames)
        if len(ids) == num_frames or loops.any():
            shares = np.cumsum(loops > 0) * (num_frames - len(ids)) // max((loops > 0).sum(), 1)
            repeats = np.column_stack([np.ones_like(shares), np.diff(shares, prepend=0)])
            return np.repeat(np.column_stack([ids, loops]).ravel(), repeats.ravel())
    return NO_ALIGNMENT


@kernel
def _walk(graph: Graph, draws: Array, most: int) -> tuple[Array, Array]:
    """The transition-ids on the way, and the self-loop after each; nothing if it needs over `most` frames."""
    ids, loops = np.empty(most, np.int32), np.zeros(most, np.int32)
    state, count = int64(graph.start), 0
    for draw in draws:
        first = graph.states[state]["first"]
        end = graph.states[state]["end"]
        ways = int(graph.finals[state] < np.inf)
        for arc in range(first, end):
            if graph.arcs[arc]["dst"] != state:
                ways += 1
            elif count:
                loops[count - 1] = graph.transition_ids[arc]
        choice, taken = int(draw * ways), -1
        for arc in range(first, end):
            if graph.arcs[arc]["dst"] != state:
                taken, choice = int64(arc) if choice == 0 else taken, choice - 1
        if taken < 0:
            return ids[: count if ways else 0], loops[: count if ways else 0]
        if graph.transition_ids[taken]:
            if count == most:
                break
            ids[count], count = graph.transition_ids[taken], count + 1
        state = int64(graph.arcs[taken]["dst"])
    return ids[:0], loops[:0]
