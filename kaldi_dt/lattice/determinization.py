"""Pruned determinisation: one path, the best, for each word sequence.

A state of the result is a set of input states, each with the weight and the transition-ids that no
arc has output yet. These residual ids are paths in a tree of nodes, compared by an additive hash. Transitions
are made best first, so a state's cost from the start is final as soon as the state exists.
"""

from typing import NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import inner, int64, kernel, mix_bits, wrapping
from kaldi_dt.lattice.heap import heap_pop, heap_push
from kaldi_dt.lattice.lattice import Lattice, tidy
from kaldi_dt.lattice.paths import BEAM_SLACK, best_suffixes, prune
from kaldi_dt.numeric.arrays import Array

MAX_NODES = 1 << 22  # About 400 MB of work space. Past it the beam is narrowed, as with Kaldi's --max-mem.
_WEIGHT_TOLERANCE = 1 / 1024
_MIN_NODES = 1 << 14
_BEAM_FACTOR = 0.7  # By this the beam shrinks each time that the work space is too small.
_WIDEST_BEAM = 1e3  # An infinite beam shrinks from here.
_NARROWEST_BEAM = 0.1

_NODE = np.dtype([("hash", "i8"), ("parent", "i4"), ("id", "i4"), ("depth", "i4"), ("seen", "i4")])
_MEMBER = np.dtype([("graph", "f8"), ("acoustic", "f8"), ("state", "i4"), ("node", "i4")])
_REACHED = np.dtype([("graph", "f8"), ("acoustic", "f8"), ("node", "i4"), ("arc", "i4"), ("seen", "i8")])
_SUBSET = np.dtype([("cost", "f8"), ("hash", "i8"), ("first", "i4"), ("end", "i4"), ("depth", "i4"), ("next", "i4")])
_ARC = np.dtype([("graph", "f8"), ("acoustic", "f8"), ("src", "i4"), ("dst", "i4"), ("label", "i4"), ("node", "i4")])


class _Determinizer(NamedTuple):
    """The input and the work space. A field "seen" is current only if it equals the stamp of this step."""

    lattice: Lattice
    acwt: float
    first_arc: Array
    labels: Array  # [arc]: 0 for no word, 1 for a final weight, else the word's rank + 2.
    rest: Array  # [input state]: the cheapest cost to the end.
    reached: Array  # [input state]
    label_cost: Array  # [label]: scratch space of `_queue_arcs`, infinite between calls.
    nodes: Array  # The tree of residual transition-ids.
    members: Array  # The input states of all subsets, with their residual weights and ids.
    subsets: Array  # The output states, each a range of `members`.
    buckets: Array  # A hash table of subsets, chained through their field "next".
    arcs: Array  # The output arcs.
    priorities: Array  # With `waiting`, a heap of the arcs whose targets are yet to be made.
    waiting: Array


def determinize(lattice: Lattice, beam: float, acwt: float = 0.1) -> Lattice:
    """The word sequences within `beam` of the best, each with its best alignment and costs."""
    room = max(_MIN_NODES, 8 * (lattice.num_arcs + len(lattice.transition_ids)))
    limit = max(room, MAX_NODES)
    while lattice.num_states:
        result = _attempt(lattice, beam, acwt, room)
        if result is not None:
            return result
        if room < limit:
            room = min(4 * room, limit)
        else:
            beam = _BEAM_FACTOR * min(beam, _WIDEST_BEAM)
            lattice = prune(lattice, beam, acwt)
            if beam <= _NARROWEST_BEAM:  # What is left are ties, which no beam removes.
                limit *= 2
    return lattice


def _attempt(lattice: Lattice, beam: float, acwt: float, room: int) -> Lattice | None:
    """Determinise with space for `room` nodes; None if that is too little."""
    vocabulary = np.unique(np.append(lattice.words[lattice.words != 0], 0))
    labels = np.where(lattice.words != 0, np.searchsorted(vocabulary, lattice.words) + 1, 0).astype(np.int32)
    labels[lattice.dst == lattice.num_states] = 1
    max_arcs = room // 8
    work = _Determinizer(
        lattice,
        float(acwt),
        np.searchsorted(lattice.src, np.arange(lattice.num_states + 2)),
        labels,
        best_suffixes(lattice, lattice.costs(acwt))[0],
        np.zeros(lattice.num_states + 1, _REACHED),
        np.full(len(vocabulary) + 1, np.inf),
        np.empty(room, _NODE),
        np.empty(room, _MEMBER),
        np.empty(max_arcs, _SUBSET),
        np.zeros(1 << (max_arcs // 4).bit_length(), np.int32),
        np.empty(max_arcs, _ARC),
        np.empty(max_arcs),
        np.empty(max_arcs, np.int64),
    )
    num_subsets, num_arcs = _determinize(work, float(beam) + BEAM_SLACK)
    if num_subsets < 0:
        return None
    subsets = work.subsets[:num_subsets]
    arcs = work.arcs[:num_arcs]
    # A subset's first input state grows along every arc, and only the end's is the input's end.
    number = np.argsort(np.argsort(work.members["state"][subsets["first"]], kind="stable")).astype(np.int32)
    arcs = arcs[np.argsort(number[arcs["src"]], kind="stable")]
    offsets, ids = _arc_alignments(arcs, subsets, work.nodes)
    words = np.append(0, vocabulary).astype(np.int32)[arcs["label"]]
    graph, acoustic = arcs["graph"].astype(np.float32), arcs["acoustic"].astype(np.float32)
    return tidy(
        Lattice(num_subsets - 1, number[arcs["src"]], number[arcs["dst"]], words, graph, acoustic, offsets, ids)
    )


@kernel
def _determinize(work: _Determinizer, beam: float) -> tuple[int, int]:
    """Returns the numbers of subsets and arcs, or -1 if the work space is too small."""
    nodes = work.nodes
    subsets = work.subsets
    arcs = work.arcs
    nodes[0]["hash"] = nodes[0]["depth"] = nodes[0]["seen"] = 0
    work.reached[0]["seen"] = 1
    work.reached[0]["arc"] = -1
    num_nodes, num_members = _epsilon_closure(work, 0, 0, 1, 1, 0)
    start = subsets[0]
    start["cost"] = 0.0
    start["first"] = 0
    start["end"] = num_members
    start["depth"] = 0
    cutoff = work.rest[0] + beam
    num_subsets = 1
    done = 0
    size = 0
    num_arcs = _queue_arcs(work, 0, cutoff, 0, 0)
    while done < num_arcs:
        size = num_arcs - done
        arc = arcs[work.waiting[0]]
        size = heap_pop(work.priorities, work.waiting, size)
        done += 1
        stamp = done + 1
        low, high = _step(work, arc["src"], arc["label"], stamp)
        end_nodes, end = _epsilon_closure(work, low, high, stamp, num_nodes, num_members)
        if end < 0 or num_arcs + len(work.label_cost) > len(arcs) or num_subsets == len(subsets):
            return -1, -1
        arc["node"] = _shared_prefix(work, num_members, end, stamp)
        arc["graph"], arc["acoustic"] = _push_weight(work, num_members, end)
        new = subsets[num_subsets]
        new["first"] = num_members
        new["end"] = end
        new["depth"] = nodes[arc["node"]]["depth"]
        new["cost"] = subsets[arc["src"]]["cost"] + arc["graph"] + work.acwt * arc["acoustic"]
        arc["dst"] = _find_or_add(work, num_subsets, nodes[arc["node"]]["hash"])
        if arc["dst"] == num_subsets:
            num_nodes = end_nodes
            num_members = end
            num_arcs = _queue_arcs(work, num_subsets, cutoff, num_arcs, size)
            num_subsets += 1
        else:
            num_nodes = max(num_nodes, arc["node"] + 1)
    return num_subsets, num_arcs


@inner
def _queue_arcs(work: _Determinizer, source: int, cutoff: float, num_arcs: int, size: int) -> int:
    """Queue an arc for each label by which a subset reaches the end within the beam."""
    lattice = work.lattice
    subset = work.subsets[source]
    first_new = num_arcs
    for index in range(subset["first"], subset["end"]):
        member = work.members[index]
        for arc in range(work.first_arc[member["state"]], work.first_arc[member["state"] + 1]):
            label = work.labels[arc]
            cost = subset["cost"] + member["graph"] + lattice.graph_costs[arc] + work.rest[lattice.dst[arc]]
            cost += work.acwt * (member["acoustic"] + lattice.acoustic_costs[arc])
            if label and cost <= cutoff and cost < work.label_cost[label]:
                if work.label_cost[label] == np.inf:
                    work.arcs[num_arcs]["src"] = source
                    work.arcs[num_arcs]["label"] = label
                    num_arcs += 1
                work.label_cost[label] = cost
    for arc in range(first_new, num_arcs):
        label = work.arcs[arc]["label"]
        size = heap_push(work.priorities, work.waiting, size, work.label_cost[label], arc)
        work.label_cost[label] = np.inf
    return num_arcs


@inner
def _relax(work: _Determinizer, arc: int, graph: float, acoustic: float, node: int, stamp: int) -> None:
    """Record the way through an input arc, if it is this step's cheapest to the arc's target."""
    graph += work.lattice.graph_costs[arc]
    acoustic += work.lattice.acoustic_costs[arc]
    there = work.reached[work.lattice.dst[arc]]
    if there["seen"] != stamp or graph + work.acwt * acoustic < there["graph"] + work.acwt * there["acoustic"]:
        there["graph"], there["acoustic"] = graph, acoustic
        there["node"] = node
        there["arc"] = arc
        there["seen"] = stamp


@inner
def _step(work: _Determinizer, source: int, label: int, stamp: int) -> tuple[int, int]:
    """Follow one label from a subset; return the range of the input states reached."""
    low, high = work.lattice.num_states, 0
    for index in range(work.subsets[source]["first"], work.subsets[source]["end"]):
        member = work.members[index]
        for arc in range(work.first_arc[member["state"]], work.first_arc[member["state"] + 1]):
            if work.labels[arc] == label:
                _relax(work, arc, member["graph"], member["acoustic"], member["node"], stamp)
                low, high = min(low, work.lattice.dst[arc]), max(high, work.lattice.dst[arc])
    return low, high


@inner
def _epsilon_closure(
    work: _Determinizer, state: int, high: int, stamp: int, num_nodes: int, end: int
) -> tuple[int, int]:
    """Follow arcs without words, and append the states from which a label leads on as members."""
    lattice = work.lattice
    nodes = work.nodes
    while state <= high:
        here = work.reached[state]
        if here["seen"] == stamp:
            node = here["node"]
            came_by = here["arc"]
            first, last = (lattice.offsets[came_by], lattice.offsets[came_by + 1]) if came_by >= 0 else (0, 0)
            if num_nodes + last - first > len(nodes) or end == len(work.members):
                return -1, -1
            for element in range(first, last):
                new = nodes[num_nodes]
                tid = lattice.transition_ids[element]
                depth = nodes[node]["depth"]
                new["hash"] = wrapping(nodes[node]["hash"], int64(1), mix_bits(depth << 32 | tid))
                new["parent"] = node
                new["id"] = tid
                new["depth"] = depth + 1
                new["seen"] = 0
                node = num_nodes
                num_nodes = num_nodes + 1
            is_member = state == lattice.num_states
            for arc in range(work.first_arc[state], work.first_arc[state + 1]):
                if work.labels[arc]:
                    is_member = True
                else:
                    _relax(work, arc, here["graph"], here["acoustic"], node, stamp)
                    high = max(high, lattice.dst[arc])
            if is_member:
                member = work.members[end]
                member["graph"], member["acoustic"] = here["graph"], here["acoustic"]
                member["state"] = state
                member["node"] = node
                end += 1
        state += 1
    return num_nodes, end


@inner
def _shared_prefix(work: _Determinizer, first: int, end: int, stamp: int) -> int:
    """The node that ends the transition-ids which all members have in common."""
    nodes = work.nodes
    shared = work.members[first]["node"]
    for index in range(first + 1, end):
        node = work.members[index]["node"]
        while nodes[node]["seen"] != stamp and nodes[node]["hash"] != nodes[shared]["hash"]:
            if nodes[node]["depth"] >= nodes[shared]["depth"]:
                nodes[node]["seen"] = stamp
                node = nodes[node]["parent"]
            else:
                nodes[shared]["seen"] = stamp
                shared = nodes[shared]["parent"]
    return shared


@inner
def _push_weight(work: _Determinizer, first: int, end: int) -> tuple[float, float]:
    """Take the best member's weight from all members, and return it."""
    graph, acoustic = np.inf, 0.0
    for index in range(first, end):
        member = work.members[index]
        if member["graph"] + work.acwt * member["acoustic"] < graph + work.acwt * acoustic:
            graph, acoustic = member["graph"], member["acoustic"]
    for index in range(first, end):
        work.members[index]["graph"] -= graph
        work.members[index]["acoustic"] -= acoustic
    return graph, acoustic


@inner
def _find_or_add(work: _Determinizer, candidate: int, prefix_hash: int) -> int:
    """The index of an earlier subset that equals `candidate`; or else `candidate`, now in the hash table."""
    members = work.members
    new = work.subsets[candidate]
    size = new["end"] - new["first"]
    code = 0
    for index in range(new["first"], new["end"]):
        rest = wrapping(prefix_hash, int64(-1), work.nodes[members[index]["node"]]["hash"])
        code = wrapping(code, int64(1), mix_bits(rest + members[index]["state"]))
    bucket = code & (len(work.buckets) - 1)
    other = work.buckets[bucket]
    while other:
        old = work.subsets[other]
        same = old["hash"] == code and old["end"] - old["first"] == size
        for i in range(size if same else 0):
            a = members[old["first"] + i]
            b = members[new["first"] + i]
            distance = abs(a["graph"] - b["graph"]) + work.acwt * abs(a["acoustic"] - b["acoustic"])
            same = same and distance <= _WEIGHT_TOLERANCE
        if same:
            return other
        other = old["next"]
    new["hash"] = code
    new["next"] = work.buckets[bucket]
    work.buckets[bucket] = candidate
    return candidate


@kernel
def _arc_alignments(arcs: Array, subsets: Array, nodes: Array) -> tuple[Array, Array]:
    """The offsets and transition-ids of the output arcs, read back from the tree of nodes."""
    offsets = np.zeros(len(arcs) + 1, np.int64)
    for i in range(len(arcs)):
        offsets[i + 1] = offsets[i] + nodes[arcs[i]["node"]]["depth"] - subsets[arcs[i]["src"]]["depth"]
    ids = np.empty(offsets[-1], np.int32)
    for i in range(len(arcs)):
        node = arcs[i]["node"]
        for element in range(offsets[i + 1] - 1, offsets[i] - 1, -1):
            ids[element] = nodes[node]["id"]
            node = nodes[node]["parent"]
    return offsets, ids
