"""Best paths, N-best lists, pruning and the oracle."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import grown, kernel
from kaldi_dt.errors import InputError
from kaldi_dt.lattice.heap import heap_pop, heap_push
from kaldi_dt.lattice.lattice import Lattice, tidy
from kaldi_dt.numeric.arrays import Array, select_rows

BEAM_SLACK = 1e-6  # Added to a beam, so that rounding never prunes the best path.
_UNREACHED = 1 << 30  # More errors than any path has.


class LatticePath(NamedTuple):
    """One complete path through a lattice.

    Attributes
    ----------
    arcs : array of int32, shape (num_path_arcs,)
        Indices of the lattice's arcs, ending with a final weight.
    words : array of int32, shape (num_words,)
        The word ids, without epsilons.
    transition_ids : array of int32, shape (num_frames,)
        The alignment.
    graph_cost, acoustic_cost : float
        The sums over the arcs. The acoustic cost is unscaled.
    """

    arcs: Array
    words: Array
    transition_ids: Array
    graph_cost: float
    acoustic_cost: float

    def __repr__(self) -> str:
        sizes = f"{len(self.words)} words, {len(self.transition_ids)} frames"
        return f"LatticePath({sizes}, graph cost {self.graph_cost:.2f}, acoustic cost {self.acoustic_cost:.2f})"


def path_of(lattice: Lattice, arcs: Array) -> LatticePath:
    """The words, alignment and costs of the path that consists of `arcs`."""
    words = lattice.words[arcs]
    return LatticePath(
        arcs,
        words[words != 0],
        lattice.transition_ids[select_rows(lattice.offsets, arcs)[1]],
        float(lattice.graph_costs[arcs].sum(dtype=np.float64)),
        float(lattice.acoustic_costs[arcs].sum(dtype=np.float64)),
    )


def best_path(lattice: Lattice, acwt: float = 0.1, word_penalty: float = 0.0) -> LatticePath:
    """The cheapest path under graph cost + acwt * acoustic cost + a penalty for each word."""
    if not lattice.num_states:
        raise InputError("the lattice is empty", "Decode with a wider beam")
    return path_of(lattice, cheapest_arcs(lattice, lattice.costs(acwt, 1.0, word_penalty)))


def nbest(lattice: Lattice, n: int, acwt: float = 0.1) -> list[LatticePath]:
    """The `n` cheapest paths, best first. In a determinised lattice their word sequences differ."""
    return [path_of(lattice, arcs) for arcs in cheapest_paths(lattice, lattice.costs(acwt), n)]


def cheapest_paths(lattice: Lattice, costs: Array, n: int) -> list[Array]:
    """The arcs of each of the `n` cheapest paths under `costs` (num_arcs,), best first."""
    if not lattice.num_states or n < 1:
        return []
    first_arc = np.searchsorted(lattice.src, np.arange(lattice.num_states + 2))
    arcs = _cheapest_paths(lattice, costs, best_suffixes(lattice, costs)[0], first_arc, n)
    arcs = arcs[::-1]  # Now each path runs forwards, and the best comes last.
    path_ends = np.flatnonzero(lattice.dst[arcs] == lattice.num_states) + 1
    return np.split(arcs, path_ends)[:-1][::-1]


def prune(lattice: Lattice, beam: float, acwt: float = 0.1) -> Lattice:
    """Keep the arcs that lie on a path within `beam` of the best one."""
    costs = lattice.costs(acwt)
    before = best_prefixes(lattice, costs)[0]
    after = best_suffixes(lattice, costs)[0]
    through = before[lattice.src] + costs + after[lattice.dst]
    return tidy(lattice.with_arcs(np.flatnonzero(through <= after[0] + beam + BEAM_SLACK)))


def oracle_errors(lattice: Lattice, reference: Sequence[int] | Array, ignore: Sequence[int] = ()) -> int:
    """The fewest word errors of any path. Words in `ignore` count on neither side."""
    wanted = np.asarray(reference, np.int32)
    wanted = wanted[~np.isin(wanted, ignore)]
    words = np.where(np.isin(lattice.words, ignore), 0, lattice.words).astype(np.int32)
    return int(_oracle_errors(lattice._replace(words=words), wanted))


def depth(lattice: Lattice) -> float:
    """The mean number of arcs that cross a frame."""
    return len(lattice.transition_ids) / max(lattice.num_frames, 1)


@kernel
def best_prefixes(lattice: Lattice, costs: Array) -> tuple[Array, Array]:
    """For each state the cheapest cost from the start, and the last arc of that way."""
    cost = np.zeros(lattice.num_states + 1)
    last_arc = np.zeros(lattice.num_states + 1, np.int32) - np.int32(1)
    for arc in range(len(costs)):
        dst = lattice.dst[arc]
        arrival = cost[lattice.src[arc]] + costs[arc]
        if last_arc[dst] < 0 or arrival < cost[dst]:
            cost[dst] = arrival
            last_arc[dst] = arc
    return cost, last_arc


@kernel
def best_suffixes(lattice: Lattice, costs: Array) -> tuple[Array, Array]:
    """For each state the cheapest cost to the end, and the first arc of that way."""
    cost = np.zeros(lattice.num_states + 1)
    next_arc = np.zeros(lattice.num_states + 1, np.int32) - np.int32(1)
    for arc in range(len(costs) - 1, -1, -1):
        src = lattice.src[arc]
        rest = costs[arc] + cost[lattice.dst[arc]]
        if next_arc[src] < 0 or rest <= cost[src]:
            cost[src] = rest
            next_arc[src] = arc
    return cost, next_arc


@kernel
def cheapest_arcs(lattice: Lattice, costs: Array) -> Array:
    """The arcs of the cheapest path under `costs` (num_arcs,)."""
    next_arc = best_suffixes(lattice, costs)[1]
    arcs = np.empty(lattice.num_states, np.int32)
    count = state = 0
    while state < lattice.num_states:
        arcs[count] = next_arc[state]
        state = lattice.dst[next_arc[state]]
        count += 1
    return arcs[:count]


@kernel
def _cheapest_paths(lattice: Lattice, costs: Array, rest: Array, first_arc: Array, n: int) -> Array:
    """A* with the exact rest cost. Returns the paths' arcs, best path first, each path backwards."""
    visits = np.zeros(lattice.num_states + 1, np.int64)
    parent = np.zeros(64, np.int64)
    arc_of = np.zeros(64, np.int64)
    priorities = np.zeros(64)
    waiting = np.zeros(64, np.int64)
    found = np.empty(64, np.int32)
    size = 1
    nodes = 1
    filled = 0
    while size and visits[-1] < n:
        excess_cost = priorities[0]
        node = waiting[0]
        size = heap_pop(priorities, waiting, size)
        state = lattice.dst[arc_of[node]] if node else 0
        visits[state] += 1
        if visits[state] > n:
            continue
        if state == lattice.num_states:
            if filled + state > len(found):
                found = grown(found, filled + state)
            while node:
                found[filled] = arc_of[node]
                node = parent[node]
                filled += 1
        needed = nodes + first_arc[state + 1] - first_arc[state]
        if needed > len(parent):
            parent = grown(parent, needed)
            arc_of = grown(arc_of, needed)
            priorities = grown(priorities, needed)
            waiting = grown(waiting, needed)
        for arc in range(first_arc[state], first_arc[state + 1]):
            parent[nodes] = node
            arc_of[nodes] = arc
            detour = costs[arc] + rest[lattice.dst[arc]] - rest[state]
            size = heap_push(priorities, waiting, size, excess_cost + detour, nodes)
            nodes += 1
    return found[:filled]


@kernel
def _oracle_errors(lattice: Lattice, reference: Array) -> int:
    """Edit distance: `errors[state, i]` is that between the first i reference words and the best way to `state`."""
    errors = np.empty((lattice.num_states + 1, len(reference) + 1), np.int32)
    errors[1:] = _UNREACHED
    for i in range(len(reference) + 1):
        errors[0, i] = i
    for arc in range(len(lattice.src)):
        before = errors[lattice.src[arc]]
        after = errors[lattice.dst[arc]]
        word = lattice.words[arc]
        after[0] = min(after[0], before[0] + (word != 0))
        for i in range(1, len(reference) + 1):
            kept = min(before[i] + 1, before[i - 1] + (word != reference[i - 1])) if word else before[i]
            after[i] = min(after[i], kept, after[i - 1] + 1)
    return errors[-1, -1]
