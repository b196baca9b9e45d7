"""A lattice as flat arrays."""

from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.arrays import Array, select_rows
from kaldi_dt.errors import InputError
from kaldi_dt.kernels import kernel


class Lattice(NamedTuple):
    """An acyclic graph with one array element for each arc.

    State 0 is the start, arcs are sorted by `src`, every `src < dst`, and every arc lies on a
    complete path. A final weight is an arc to the state numbered `num_states`. Costs are negated
    natural logs, the acoustic ones unscaled. Arc a covers one frame for each of
    `transition_ids[offsets[a]:offsets[a + 1]]`. A lattice without a path has no states.
    """

    num_states: int
    src: Array
    dst: Array
    words: Array
    graph_costs: Array
    acoustic_costs: Array
    offsets: Array
    transition_ids: Array

    @property
    def num_arcs(self) -> int:
        return len(self.src)

    @property
    def num_frames(self) -> int:
        return int(self.state_times()[-1])

    def state_times(self) -> Array:
        """The frame at which each state stands, and lastly the number of frames."""
        times = _state_times(self)
        if times[-1] < 0:
            raise InputError("the lattice's paths differ in length", "Make it again with transition-ids")
        return times

    def frames(self) -> Array:
        """The frame of each element of `transition_ids`."""
        shift = np.repeat(self.state_times()[self.src] - self.offsets[:-1], np.diff(self.offsets))
        return (np.arange(len(shift)) + shift).astype(np.int32)

    def costs(self, acwt: float, lm_scale: float = 1.0, word_penalty: float = 0.0) -> Array:
        """Each arc's total cost."""
        costs = lm_scale * self.graph_costs.astype(np.float64) + acwt * self.acoustic_costs.astype(np.float64)
        return costs + word_penalty * (self.words != 0) if word_penalty else costs

    def with_arcs(self, arcs: Array) -> "Lattice":
        """The given arcs in the given order. Only `tidy` makes that a proper lattice again."""
        offsets, elements = select_rows(self.offsets, arcs)
        src, dst, words, graph_costs, acoustic_costs = (column[arcs] for column in self[1:6])
        ids = self.transition_ids[elements]
        return Lattice(self.num_states, src, dst, words, graph_costs, acoustic_costs, offsets, ids)


def checked(lattice: Lattice) -> Lattice:
    """For one that a caller built: the kernels trust what `Lattice` promises."""
    kinds = (np.int32, np.int32, np.int32, np.float32, np.float32, np.int64, np.int32)
    lattice = Lattice._make([int(lattice.num_states), *map(np.ascontiguousarray, lattice[1:], kinds)])
    count, offsets = lattice.num_arcs, lattice.offsets
    shapes = [(count,)] * 5 + [(count + 1,), (lattice.transition_ids.size,)]
    sound: Any = [column.shape for column in lattice[1:]] == shapes and 0 <= lattice.num_states <= count
    sound = sound and offsets[0] == 0 and offsets[-1] == len(lattice.transition_ids) and (np.diff(offsets) >= 0).all()
    if sound and count:
        sound = lattice.src.min() >= 0 and lattice.dst.max() <= lattice.num_states and _is_tidy(lattice)
        sound = sound and lattice.words.min() >= 0 and lattice.transition_ids.min(initial=1) > 0
        sound = sound and np.isfinite(lattice.graph_costs).all() and np.isfinite(lattice.acoustic_costs).all()
    if not sound:
        raise InputError(
            "the arrays are not a sorted, acyclic, connected lattice with finite costs", "See help(kaldi_dt.Lattice)"
        )
    return lattice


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
    reached = np.zeros(lattice.num_states + 1, np.bool_)
    reached[0] = True
    before = -1
    for arc in range(len(lattice.src)):
        src = lattice.src[arc]
        if not 0 <= src - before <= 1 or src >= lattice.dst[arc] or not reached[src]:
            return False
        reached[lattice.dst[arc]], before = True, src
    return before == lattice.num_states - 1


@kernel
def _useful_states(first_arc: Array, dst: Array, start: int) -> Array:
    """The states between `start` and the last one, in topological order; [-1] if there is a cycle."""
    count = len(first_arc) - 1
    next_arc = first_arc.copy()
    visit = np.zeros(count, np.int8)  # 1 on the stack, 2 a dead end, 3 leads to the last state.
    stack, order = np.empty(count, np.int32), np.empty(count, np.int32)
    stack[0], visit[start], depth, filled = start, 1, 1, count
    while depth:
        state = stack[depth - 1]
        if next_arc[state] < first_arc[state + 1]:
            target = dst[next_arc[state]]
            next_arc[state] += 1
            if visit[target] == 1:
                order[0] = -1
                return order[:1]
            if visit[target] == 0:
                stack[depth], visit[target] = target, 1
                depth += 1
            continue
        depth -= 1
        useful = state == count - 1
        for arc in range(first_arc[state], first_arc[state + 1]):
            useful = useful or visit[dst[arc]] == 3
        visit[state] = 3 if useful else 2
        if useful:
            filled -= 1
            order[filled] = state
    return order[filled:]


@kernel
def _state_times(lattice: Lattice) -> Array:
    times = np.zeros(lattice.num_states + 1, np.int32)
    known = np.zeros(lattice.num_states + 1, np.bool_)
    for arc in range(len(lattice.src)):
        dst = lattice.dst[arc]
        time = times[lattice.src[arc]] + lattice.offsets[arc + 1] - lattice.offsets[arc]
        if known[dst] and times[dst] != time:
            times[-1] = -1
            break
        times[dst], known[dst] = time, True
    return times
