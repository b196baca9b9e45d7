"""Forced alignment: the best path through the small graph of a transcript."""

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.compiled.kernels import float32, int64, kernel
from kaldi_dt.features.timing import move_bounds
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.fst import Fst, make_fst
from kaldi_dt.search.layout import Graph, check_pdfs, search_graph
from kaldi_dt.search.viterbi import best_transition_ids

NO_ALIGNMENT = np.empty(0, np.int32)
_MAX_WALKS = 20  # Random paths that a flat start tries before it gives an utterance up.


def graph_as_fst(graph: Graph) -> Fst:
    """The FST that `search_graph` would lay out as `graph`."""
    arcs_of_state = graph.states["end"] - graph.states["first"]
    src = np.repeat(np.arange(len(graph.states), dtype=np.int32), arcs_of_state)
    dst = graph.arcs["dst"].astype(np.int32)
    return Fst(graph.start, src, dst, graph.transition_ids, graph.words, graph.arcs["cost"].copy(), graph.finals)


def careful_graph(graph: Graph, transitions: TransitionModel) -> Graph:
    """The graph followed by a copy of itself that has no final state, as for Kaldi's `--careful`.

    If speech goes on after the transcript has ended, paths into the copy beat those that wait in the last silence.
    The alignment then fails, where it would otherwise have been wrong.
    """
    fst = graph_as_fst(graph)
    size = fst.num_states
    ends = np.flatnonzero(fst.finals < np.inf)
    no_labels = np.zeros(len(ends), np.int32)
    doubled = make_fst(
        fst.start,
        np.concatenate([fst.src, ends, size + fst.src]),
        np.concatenate([fst.dst, np.full(len(ends), size + fst.start), size + fst.dst]),
        np.concatenate([fst.ilabels, no_labels, fst.ilabels]),
        np.concatenate([fst.olabels, no_labels, fst.olabels]),
        np.concatenate([fst.costs, fst.finals[ends], fst.costs]),
        np.append(fst.finals, np.full(size, np.inf)),
    )
    return search_graph(doubled, transitions)


class Aligner:
    """Viterbi alignment on the graphs of `TranscriptGraphs`, with Kaldi's three scales."""

    def __init__(self, acwt: float, transition_scale: float, self_loop_scale: float) -> None:
        self._acwt = float32(acwt)
        self._transition_scale = transition_scale
        self._self_loop_scale = self_loop_scale

    def transition_costs(self, transitions: TransitionModel) -> Array:
        """[transition-id]: the scaled costs that the graphs leave out."""
        return -transitions.scaled_log_probs(self._transition_scale, self._self_loop_scale).astype(np.float32)

    def __call__(self, graph: Graph, costs: Array, scores: FrameScores, beams: tuple[float, ...]) -> Array:
        """[frame]: the transition-ids of the best path under the first of `beams` that reaches a final state.

        `costs` are those of `transition_costs`. If no beam is wide enough, the result is NO_ALIGNMENT.
        """
        check_pdfs(graph, scores.num_pdfs)
        graph = graph._replace(self_loop_scale=float(self._self_loop_scale))
        for beam in beams:
            alignment = best_transition_ids(graph, costs, scores, self._acwt, float(beam))
            if len(alignment):
                return alignment
        return NO_ALIGNMENT


def visit_bounds(transitions: TransitionModel, alignment: Array) -> tuple[Array, bool]:
    """The frames at which visits to HMM states begin, and whether self-loops come last in a visit.

    The first result has shape [visit + 1] and ends with the number of frames. Self-loops come last in Kaldi's graphs,
    unless those were made without reordering.
    """
    loops = transitions.ids.is_self_loop[alignment]
    states = transitions.ids.state[alignment]
    loops_last = not (loops & (np.diff(states, prepend=-1) != 0)).any()
    begins = ~loops if loops_last else np.append(True, ~loops[:-1])
    return np.append(np.flatnonzero(begins), len(alignment)), loops_last


def retime_alignment(transitions: TransitionModel, alignment: Array, edges: Array, new_edges: Array) -> Array:
    """Move an alignment to frames of other lengths, keeping its sequence of HMM states.

    `edges` and `new_edges` [frame + 1] are the times at which the old and the new frames begin and end. The result is
    NO_ALIGNMENT if the states cannot be fitted to the new frames.
    """
    bounds, loops_last = visit_bounds(transitions, alignment)
    ids = transitions.ids
    moved = move_bounds(bounds, edges, new_edges)
    if moved is None:
        return NO_ALIGNMENT
    loop_of_state = np.zeros(len(transitions.tuples), np.int32)
    loop_of_state[ids.state[ids.is_self_loop]] = np.flatnonzero(ids.is_self_loop)
    retimed = np.repeat(loop_of_state[ids.state[alignment[bounds[:-1]]]], np.diff(moved))
    # Each visit has one frame that is not a self-loop: its first or its last.
    if loops_last:
        retimed[moved[:-1]] = alignment[bounds[:-1]]
    else:
        retimed[moved[1:] - 1] = alignment[bounds[1:] - 1]
    return retimed if retimed.all() else NO_ALIGNMENT


def equal_alignment(graph: Graph, num_frames: int, seed: int) -> Array:
    """A random path through the graph, with the frames spread evenly over its states, for a flat start.

    Returns [frame] transition-ids, or NO_ALIGNMENT if no path of that length was found.
    """
    random = np.random.default_rng(seed)
    for _ in range(_MAX_WALKS):
        ids, loops = _walk(graph, random.random(2 * num_frames + len(graph.states)), num_frames)
        if len(ids) == num_frames or loops.any():
            spare_frames = num_frames - len(ids)
            loops_so_far = np.cumsum(loops > 0) * spare_frames // max((loops > 0).sum(), 1)
            repeats = np.column_stack([np.ones_like(loops_so_far), np.diff(loops_so_far, prepend=0)])
            return np.repeat(np.column_stack([ids, loops]).ravel(), repeats.ravel())
    return NO_ALIGNMENT


@kernel
def _walk(graph: Graph, draws: Array, max_frames: int) -> tuple[Array, Array]:
    """The transition-ids of a random path and the self-loop after each. Both are empty if the path is too long."""
    ids = np.empty(max_frames, np.int32)
    loops = np.zeros(max_frames, np.int32)
    state = int64(graph.start)
    count = 0
    for draw in draws:
        first = graph.states[state]["first"]
        end = graph.states[state]["end"]
        num_choices = int(graph.finals[state] < np.inf)
        for arc in range(first, end):
            if graph.arcs[arc]["dst"] != state:
                num_choices += 1
            elif count:
                loops[count - 1] = graph.transition_ids[arc]
        choice = int(draw * num_choices)
        taken = -1
        for arc in range(first, end):
            if graph.arcs[arc]["dst"] != state:
                if choice == 0:
                    taken = int64(arc)
                choice -= 1
        if taken < 0:
            if num_choices == 0:  # The state is a dead end.
                break
            return ids[:count], loops[:count]
        if graph.transition_ids[taken]:
            if count == max_frames:
                break
            ids[count] = graph.transition_ids[taken]
            count += 1
        state = int64(graph.arcs[taken]["dst"])
    return ids[:0], loops[:0]
