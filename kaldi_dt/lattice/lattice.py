"""A lattice as flat arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kaldi_dt.acoustic.arguments import as_integers, as_number, as_reals, check_type
from kaldi_dt.compiled.kernels import kernel
from kaldi_dt.errors import InputError
from kaldi_dt.numeric.arrays import Array, select_rows

_MALFORMED = ("the arrays are not a sorted, acyclic, connected lattice with finite costs", "See help(kaldi_dt.Lattice)")
# What `_state_times` gives in place of the number of frames when it fails.
_UNEQUAL_PATHS = -1
_BAD_ARC = -2
# How far the depth-first search has got with a state.
_UNVISITED, _ON_STACK, _DEAD_END, _USEFUL = range(4)


class Lattice(NamedTuple):
    """A word lattice: an acyclic graph with one array element for each arc.

    State 0 is the start, arcs are sorted by `src`, every `src < dst`, and every arc lies on a complete path.
    A final weight is an arc to the state numbered `num_states`. A lattice without a path has no states.

    Attributes
    ----------
    num_states : int
        The number of states, not counting the one that final weights lead to.
    src, dst : array of int32, shape (num_arcs,)
        The state that each arc leaves, and the one that it enters.
    words : array of int32, shape (num_arcs,)
        Word ids; 0 is no word.
    graph_costs, acoustic_costs : array of float32, shape (num_arcs,)
        Negated natural logs. The acoustic costs are unscaled.
    offsets : array of int64, shape (num_arcs + 1,)
        Arc a covers one frame for each of `transition_ids[offsets[a]:offsets[a + 1]]`.
    transition_ids : array of int32, shape (offsets[-1],)
        The alignments of all arcs, laid end to end.
    """

    num_states: int
    src: Array
    dst: Array
    words: Array
    graph_costs: Array
    acoustic_costs: Array
    offsets: Array
    transition_ids: Array

    def __repr__(self) -> str:
        return f"Lattice({self.num_states} states, {self.num_arcs} arcs)"

    @property
    def num_arcs(self) -> int:
        """The number of arcs, including final weights."""
        return len(self.src)

    @property
    def num_frames(self) -> int:
        """The number of frames that every complete path covers."""
        return int(self.state_times()[-1])

    def state_times(self) -> Array:
        """Find the frame at which each state stands.

        Returns
        -------
        array of int32, shape (num_states + 1,)
            The last element is the number of frames.

        Raises
        ------
        InputError
            If paths differ in length, as when only some arcs have transition-ids.
        """
        src = as_integers(self.src, "src")
        dst = as_integers(self.dst, "dst")
        offsets = as_integers(self.offsets, "offsets", np.int64)
        if self.num_states < 0 or not len(src) == len(dst) == len(offsets) - 1:
            raise InputError(*_MALFORMED)
        times = _state_times(int(self.num_states), src, dst, offsets)
        if times[-1] == _BAD_ARC:
            raise InputError(*_MALFORMED)
        if times[-1] == _UNEQUAL_PATHS:
            raise InputError("the lattice's paths differ in length", "Make it again with transition-ids")
        return times

    def frames(self) -> Array:
        """Find the frame of each element of `transition_ids`.

        Returns
        -------
        array of int32, shape (len(transition_ids),)
            Frames, counted from 0.
        """
        offsets = as_integers(self.offsets, "offsets", np.int64)
        arc_starts = self.state_times()[as_integers(self.src, "src")]
        shift = np.repeat(arc_starts - offsets[:-1], np.diff(offsets))
        return (np.arange(len(shift)) + shift).astype(np.int32)

    def costs(self, acwt: float, lm_scale: float = 1.0, word_penalty: float = 0.0) -> Array:
        """Combine each arc's graph and acoustic cost.

        Parameters
        ----------
        acwt, lm_scale : float
            The scales on the acoustic costs and on the graph costs.
        word_penalty : float
            A cost added to each arc that has a word.

        Returns
        -------
        array of float64, shape (num_arcs,)
            The total costs.
        """
        graph_costs = as_number(lm_scale, "lm_scale") * as_reals(self.graph_costs, "graph_costs", np.float64)
        acoustic_costs = as_number(acwt, "acwt") * as_reals(self.acoustic_costs, "acoustic_costs", np.float64)
        costs = graph_costs + acoustic_costs
        if word_penalty:
            costs[np.flatnonzero(self.words)] += as_number(word_penalty, "word_penalty")
        return costs

    def with_arcs(self, arcs: ArrayLike) -> "Lattice":
        """Select arcs, keeping the numbers of the states.

        Parameters
        ----------
        arcs : array_like of int, shape (n,)
            Indices of arcs, in the order wanted.

        Returns
        -------
        Lattice
            The functions of `kaldi_dt.lattice` accept it only if it is still sorted and connected.
        """
        arcs = as_integers(arcs, "arcs", np.int64)
        if len(arcs) and not 0 <= arcs.min() <= arcs.max() < self.num_arcs:
            raise InputError("the lattice has no such arc", f"Give indices from 0 to {self.num_arcs - 1}")
        offsets, elements = select_rows(as_integers(self.offsets, "offsets", np.int64), arcs)
        columns = (self.src, self.dst, self.words, self.graph_costs, self.acoustic_costs)
        src, dst, words, graph_costs, acoustic_costs = (np.asarray(column)[arcs] for column in columns)
        ids = np.asarray(self.transition_ids)[elements]
        return Lattice(self.num_states, src, dst, words, graph_costs, acoustic_costs, offsets, ids)


def checked(lattice: Lattice) -> Lattice:
    """A caller's lattice with the array types that kernels take, once it is seen to be what `Lattice` promises."""
    check_type(lattice, Lattice, "the second item of a pair from read_lattices")
    lattice = Lattice(
        int(lattice.num_states),
        as_integers(lattice.src, "src"),
        as_integers(lattice.dst, "dst"),
        as_integers(lattice.words, "words"),
        np.ascontiguousarray(as_reals(lattice.graph_costs, "graph_costs", np.float32)),
        np.ascontiguousarray(as_reals(lattice.acoustic_costs, "acoustic_costs", np.float32)),
        as_integers(lattice.offsets, "offsets", np.int64),
        as_integers(lattice.transition_ids, "transition_ids"),
    )
    if not _sizes_agree(lattice) or (lattice.num_arcs and not _arcs_are_valid(lattice)):
        raise InputError(*_MALFORMED)
    return lattice


def _sizes_agree(lattice: Lattice) -> bool:
    columns = (lattice.dst, lattice.words, lattice.graph_costs, lattice.acoustic_costs)
    offsets = lattice.offsets
    return bool(
        0 <= lattice.num_states <= lattice.num_arcs
        and all(column.shape == lattice.src.shape for column in columns)
        and len(offsets) == lattice.num_arcs + 1
        and offsets[0] == 0
        and offsets[-1] == len(lattice.transition_ids)
        and (np.diff(offsets) >= 0).all()
    )


def _arcs_are_valid(lattice: Lattice) -> bool:
    return bool(
        lattice.src.min() >= 0
        and lattice.dst.max() <= lattice.num_states
        and _is_tidy(lattice)
        and lattice.words.min() >= 0
        and lattice.transition_ids.min(initial=1) > 0
        and np.isfinite(lattice.graph_costs).all()
        and np.isfinite(lattice.acoustic_costs).all()
    )


def tidy(raw: Lattice, start: int = 0) -> Lattice:
    """Sort, renumber and trim arcs in any order into what `Lattice` promises."""
    end = raw.num_states
    if raw.num_arcs and not (
        0 <= start < end and 0 <= raw.src.min() <= raw.src.max() < end and 0 <= raw.dst.min() <= raw.dst.max() <= end
    ):
        raise InputError("an arc of the lattice leads to a state that it does not have", "Make it again")
    if not raw.num_arcs:
        return raw._replace(num_states=0)
    if start == 0 and _is_tidy(raw):
        return raw
    raw = raw.with_arcs(np.argsort(raw.src, kind="stable"))
    order = _useful_states(np.searchsorted(raw.src, np.arange(end + 2)), raw.dst, start)
    if len(order) and order[0] < 0:
        raise InputError("the lattice has a cycle", "Make it again with a decoder")
    number = np.full(end + 1, -1, np.int32)
    number[order] = np.arange(len(order))
    raw = raw._replace(num_states=max(len(order) - 1, 0), src=number[raw.src], dst=number[raw.dst])
    useful = np.flatnonzero((raw.src >= 0) & (raw.dst >= 0))
    return raw.with_arcs(useful[np.argsort(raw.src[useful], kind="stable")])


@kernel
def _is_tidy(lattice: Lattice) -> bool:
    """Whether the arcs are sorted and lead forward, and every state is reached and has an arc that leaves it."""
    reached = np.zeros(lattice.num_states + 1, np.bool_)
    reached[0] = True
    before = -1
    for arc in range(len(lattice.src)):
        src = lattice.src[arc]
        if not 0 <= src - before <= 1 or src >= lattice.dst[arc] or not reached[src]:
            return False
        reached[lattice.dst[arc]] = True
        before = src
    return before == lattice.num_states - 1


@kernel
def _useful_states(first_arc: Array, dst: Array, start: int) -> Array:
    """The states between `start` and the last one, in topological order; [-1] if there is a cycle."""
    count = len(first_arc) - 1
    next_arc = first_arc.copy()
    visit = np.zeros(count, np.int8)
    stack = np.empty(count, np.int32)
    order = np.empty(count, np.int32)
    stack[0] = start
    visit[start] = _ON_STACK
    depth = 1
    filled = count
    while depth:
        state = stack[depth - 1]
        if next_arc[state] < first_arc[state + 1]:
            target = dst[next_arc[state]]
            next_arc[state] += 1
            if visit[target] == _ON_STACK:
                order[0] = -1
                return order[:1]
            if visit[target] == _UNVISITED:
                stack[depth] = target
                visit[target] = _ON_STACK
                depth += 1
            continue
        depth -= 1
        useful = state == count - 1
        for arc in range(first_arc[state], first_arc[state + 1]):
            useful = useful or visit[dst[arc]] == _USEFUL
        visit[state] = _USEFUL if useful else _DEAD_END
        if useful:
            filled -= 1
            order[filled] = state
    return order[filled:]


@kernel
def _state_times(num_states: int, src: Array, dst: Array, offsets: Array) -> Array:
    """This kernel checks its own indices, because users reach it through the methods of any lattice."""
    times = np.zeros(num_states + 1, np.int32)
    known = np.zeros(num_states + 1, np.bool_)
    known[0] = True
    for arc in range(len(src)):
        source, target = src[arc], dst[arc]
        length = offsets[arc + 1] - offsets[arc]
        if not 0 <= source < target <= num_states or not known[source] or length < 0:
            times[-1] = _BAD_ARC
            break
        if known[target] and times[target] != times[source] + length:
            times[-1] = _UNEQUAL_PATHS
            break
        times[target] = times[source] + length
        known[target] = True
    return times
