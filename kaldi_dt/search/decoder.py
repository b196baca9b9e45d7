"""Viterbi beam search over an HCLG graph, keeping every path within a beam of the best.

Pruning follows Kaldi's lattice decoder, so that equal beams give equal lattices. Tokens and the
links between them sit in two flat arrays, with every link into a token before any link out of it:
one backward sweep then finds what is worth keeping.
"""

import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, score_block
from kaldi_dt.arrays import Array, offsets_of
from kaldi_dt.errors import InputError
from kaldi_dt.kernels import float32, inner, int64, kernel, uint32, uint64
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.search.layout import Graph
from kaldi_dt.simd import LANES

_TOKEN = np.dtype([("state", "u4"), ("cost", "f4")])
_LINK = np.dtype([("src", "u4"), ("dst", "u4"), ("arc", "i4"), ("arrival", "f4"), ("loglike", "f4")])
_SWEEP_EVERY = 1 << 16  # New links between sweeps: few enough to stay in the processor's cache.
_BEAM_SLACK = 0.5  # Added to a beam that was derived from a count of tokens.
_OUT_OF_ROOM = -1


@dataclass(frozen=True)
class Beams:
    acwt: float = 0.1
    beam: float = 13.0
    lattice_beam: float = 6.0
    max_active: int = 7000
    min_active: int = 200


class _Work(NamedTuple):
    tokens: Array
    links: Array
    slack: Array  # [token]: how much worse than the best path its best path is.
    renumbered: Array  # [token]
    token_of: Array  # [state]: right only if that token is of this frame and has that state.
    scratch: Array  # [state]
    pending: Array  # [state]: this frame's tokens that have epsilon arcs.
    loglikes: Array  # [pdf, lane]
    scored_block: Array  # [pdf]


class Decoded(NamedTuple):
    lattice: Lattice  # With at most one frame an arc, and not determinised.
    reached_final: bool


class Decoder:
    """Safe to share between threads: each gets a work space of its own."""

    def __init__(self, beams: Beams) -> None:
        self.beams = beams
        self._local = threading.local()

    def decode(self, graph: Graph, scores: FrameScores, beams: Beams | None = None) -> Decoded:
        if scores.num_pdfs != graph.num_pdfs:
            raise InputError(
                f"the graph is for {graph.num_pdfs} pdfs, but the model has {scores.num_pdfs}",
                "Make the graph from this model's directory",
            )
        beams, room = beams or self.beams, 8 * _SWEEP_EVERY
        limits = (
            float(beams.beam),
            float(beams.lattice_beam),
            beams.max_active,
            min(beams.min_active, beams.max_active),
        )
        while True:
            work = self._work(graph, room)
            num_tokens, num_links, reached_final = _search(graph, scores, work, float32(beams.acwt), *limits)
            if num_tokens != _OUT_OF_ROOM:
                break
            room = 2 * len(work.links)
        src, dst, words, graph_costs, acoustic_costs, ids = _as_arcs(
            graph, work, scores.frame_weights, num_tokens, num_links, reached_final
        )
        offsets = offsets_of(ids != 0)
        lattice = Lattice(max(num_tokens - 1, 0), src, dst, words, graph_costs, acoustic_costs, offsets, ids[ids != 0])
        return Decoded(lattice, reached_final)

    def _work(self, graph: Graph, room: int) -> _Work:
        work, states = getattr(self._local, "work", None), len(graph.states)
        if (
            work is None
            or len(work.links) < room
            or len(work.token_of) < states
            or len(work.loglikes) != graph.num_pdfs
        ):
            work = self._local.work = _Work(
                np.empty(room + 2, _TOKEN),
                np.empty(room, _LINK),
                np.empty(room + 2, np.float32),
                np.empty(room + 2, np.uint32),
                np.zeros(states, np.uint32),
                np.empty(states, np.float32),
                np.empty(states, np.uint32),
                np.empty((graph.num_pdfs, LANES), np.float32),
                np.empty(graph.num_pdfs, np.int32),
            )
        return work


@kernel
def _search(
    graph: Graph,
    scores: FrameScores,
    work: _Work,
    acwt: float,
    beam: float,
    lattice_beam: float,
    max_active: int,
    min_active: int,
) -> tuple[int, int, bool]:
    """Leave the surviving tokens and links in `work`, the last token standing for the end."""
    tokens, links = work.tokens, work.links
    for pdf in range(graph.num_pdfs):
        work.scored_block[pdf] = -1
    tokens[0]["state"], tokens[0]["cost"], work.token_of[graph.start] = graph.start, 0.0, 0
    keep = float32(lattice_beam + 1e-4)
    first, next_sweep = 0, _SWEEP_EVERY
    end, num_links = _follow_epsilons(graph, work, 0, 1, 0, float32(beam), keep)
    for frame in range(scores.num_frames):
        if end <= first:
            break
        if num_links > next_sweep:
            for token in range(first, end):
                work.slack[token] = 0.0
            active = end - first
            end, num_links = _sweep(work, first, end, num_links, keep)
            first, next_sweep = end - active, 2 * num_links + _SWEEP_EVERY
        best, cutoff, next_beam = _cutoff(work, first, end, beam, max_active, min_active)
        new_end, num_links, cutoff = _emit(
            graph, scores, work, frame, first, end, num_links, best, cutoff, next_beam, acwt, keep
        )
        first = end
        end, num_links = _follow_epsilons(graph, work, first, new_end, num_links, cutoff, keep)
    if end == _OUT_OF_ROOM or num_links + end - first > len(links):
        return _OUT_OF_ROOM, 0, False
    if end == first:
        return 0, 0, False
    reached_final = False
    for token in range(first, end):
        reached_final = reached_final or graph.finals[tokens[token]["state"]] < np.inf
    tokens[end]["cost"], work.slack[end] = np.inf, 0.0
    for token in range(first, end):
        link, state = links[num_links], tokens[token]["state"]
        link["src"], link["dst"], link["arc"], link["loglike"] = token, end, -1 - state, 0.0
        link["arrival"] = tokens[token]["cost"] + (graph.finals[state] if reached_final else float32(0))
        tokens[end]["cost"] = min(tokens[end]["cost"], link["arrival"])
        num_links += 1
    end, num_links = _sweep(work, end, end + 1, num_links, keep)
    return end, num_links, reached_final


@inner
def _cutoff(work: _Work, first: int, end: int, beam: float, most: int, fewest: int) -> tuple[int, float, float]:
    """The best token, the cost above which tokens are dropped, and the beam for the next frame."""
    costs, count, best = work.scratch, end - first, 0
    for i in range(count):
        costs[i] = work.tokens[first + i]["cost"]
        if costs[i] < costs[best]:
            best = i
    lowest = costs[best]
    cutoff, inside = float32(lowest + beam), 0
    for i in range(count):
        inside += costs[i] <= cutoff
    if fewest < inside <= most:
        return first + best, cutoff, float32(beam)
    cutoff = _nth_lowest(costs, count, most if inside > most else fewest) if count > fewest else float32(np.inf)
    return first + best, cutoff, float32(cutoff - lowest + _BEAM_SLACK)


@inner
def _nth_lowest(values: Array, count: int, rank: int) -> float:
    """Quickselect, partitioning without branches: their outcome here cannot be predicted."""
    low, high = 0, count
    while high - low > 1:
        a, b, c = values[low], values[(low + high) // 2], values[high - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        below = _move_to_front(values, low, high, pivot)
        if rank < below:
            high = below
        elif below > low:
            low = below
        else:
            low = _move_to_front(values, low, high, np.nextafter(pivot, float32(np.inf)))
            if rank < low or low == below:
                return pivot
    return values[rank]


@inner
def _move_to_front(values: Array, low: int, high: int, limit: float) -> int:
    front = uint64(low)
    for i in range(uint64(low), uint64(high)):
        value = values[i]
        values[i], values[front] = values[front], value
        front += uint64(value < limit)
    return int64(front)


@inner
def _arrive(tokens: Array, token_of: Array, first: int, end: int, state: int, cost: float) -> int:
    """The token of `state` on this frame, lowered to `cost`. It is `end` if it is new."""
    token = token_of[state]
    if first <= token < end and tokens[token]["state"] == state:
        tokens[token]["cost"] = min(tokens[token]["cost"], cost)
        return token
    token = token_of[state] = uint32(end)
    tokens[token]["state"], tokens[token]["cost"] = state, cost
    return token


@inner
def _paced_cost(cost: float, stays: bool, share: float, leaving: float) -> float:
    """An emitting arc's cost on a frame that lasts `share` of the mean one; `leaving` is from `_leaving_cost`."""
    return cost * share if stays else cost + leaving


@inner
def _leaving_cost(graph: Graph, share: float) -> float:
    """The chance of leaving a state is in proportion to the time, or short frames would invite insertions."""
    return float32(-graph.self_loop_scale * np.log(share))


@inner
def _emit(
    graph: Graph,
    scores: FrameScores,
    work: _Work,
    frame: int,
    first: int,
    end: int,
    num_links: int,
    best: int,
    cutoff: float,
    beam: float,
    acwt: float,
    keep: float,
) -> tuple[int, int, float]:
    """Take the tokens across one frame. Costs restart from zero, which keeps float32 exact enough."""
    tokens, links, loglikes, arcs = work.tokens, work.links, work.loglikes, graph.arcs
    block, lane = frame // LANES, uint32(frame % LANES)
    offset, next_cutoff, new_end = tokens[best]["cost"], float32(np.inf), end
    share = scores.frame_weights[frame] if len(scores.frame_weights) else float32(1)
    leaving = _leaving_cost(graph, share)
    for turn in range(first - 1, end):  # The best token goes first, to set a tight cutoff early.
        token = uint32(best if turn < first else turn)
        if turn == best or tokens[token]["cost"] > cutoff:
            continue
        state, cost = graph.states[tokens[token]["state"]], tokens[token]["cost"] - offset
        if num_links + state["end"] - state["first"] > len(links):
            return _OUT_OF_ROOM, 0, next_cutoff
        for index in range(state["first_emitting"], state["end"]):
            arc = arcs[index]
            if work.scored_block[arc["pdf"]] != block:
                score_block(scores, block, int64(arc["pdf"]), loglikes, int64(arc["pdf"]))
                work.scored_block[arc["pdf"]] = block
            loglike = loglikes[arc["pdf"], lane]
            step = arc["cost"]
            if share != 1:
                step = _paced_cost(step, arc["dst"] == tokens[token]["state"], share, leaving)
            arrival = cost + step - acwt * loglike
            if arrival < next_cutoff:
                next_cutoff = min(next_cutoff, arrival + beam)
                dst = _arrive(tokens, work.token_of, end, new_end, arc["dst"], arrival)
                new_end += dst == new_end
                link = links[uint32(num_links)]
                link["src"], link["dst"], link["arc"] = token, dst, index
                link["arrival"], link["loglike"] = arrival, loglike
                num_links += arrival <= tokens[dst]["cost"] + keep
    return new_end, num_links, next_cutoff


@inner
def _follow_epsilons(
    graph: Graph, work: _Work, first: int, end: int, num_links: int, cutoff: float, keep: float
) -> tuple[int, int]:
    """Level by level, so that each token is expanded once and with its final cost."""
    tokens, pending, count, level = work.tokens, work.pending, 0, 1 << 30
    for token in range(first, end):
        state = graph.states[tokens[token]["state"]]
        if state["first"] < state["first_emitting"]:
            pending[count], count, level = token, count + 1, min(level, state["level"])
    while count:
        i, left, next_level = 0, 0, 1 << 30
        while i < count:
            token, i = pending[i], i + 1
            state = graph.states[tokens[token]["state"]]
            if state["level"] > level:
                pending[left], left, next_level = token, left + 1, min(next_level, state["level"])
                continue
            if num_links + state["first_emitting"] - state["first"] > len(work.links):
                return _OUT_OF_ROOM, 0
            for index in range(state["first"], state["first_emitting"]):
                arc = graph.arcs[index]
                arrival = tokens[token]["cost"] + arc["cost"]
                if arrival < cutoff:
                    dst = _arrive(tokens, work.token_of, first, end, arc["dst"], arrival)
                    if dst == end:
                        end += 1
                        if graph.states[arc["dst"]]["first"] < graph.states[arc["dst"]]["first_emitting"]:
                            pending[count], count = dst, count + 1
                    link = work.links[num_links]
                    link["src"], link["dst"], link["arc"] = token, dst, index
                    link["arrival"], link["loglike"] = arrival, 0.0
                    num_links += arrival <= tokens[dst]["cost"] + keep
        count, level = left, next_level
    return end, num_links


@inner
def _sweep(work: _Work, first: int, end: int, num_links: int, keep: float) -> tuple[int, int]:
    """Drop what lies on no good path to the tokens from `first` on, whose slack is set."""
    tokens, links, slack, renumbered = work.tokens, work.links, work.slack, work.renumbered
    for token in range(uint32(first)):
        slack[token] = np.inf
    kept = num_links
    for index in range(num_links - 1, -1, -1):
        link = links[uint32(index)]
        if slack[link["dst"]] <= keep:
            worse = slack[link["dst"]] + (link["arrival"] - tokens[link["dst"]]["cost"])
            if worse <= keep:
                slack[link["src"]] = min(slack[link["src"]], worse)
                kept -= 1
                links[kept] = link
    count = 0
    for token in range(uint32(end)):
        if slack[token] <= keep:
            tokens[count], renumbered[token] = tokens[token], count
            count += 1
    for index in range(num_links - kept):
        links[index] = links[kept + index]
        link = links[index]
        link["src"], link["dst"] = renumbered[link["src"]], renumbered[link["dst"]]
    return count, num_links - kept


@kernel
def _as_arcs(
    graph: Graph, work: _Work, shares: Array, num_tokens: int, num_links: int, reached_final: bool
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Number the tokens by their first outgoing link, which is a topological order, and sort the links."""
    number, next_place = np.zeros(num_tokens, np.int32), np.zeros(num_tokens + 1, np.int64)
    count = 0
    for index in range(num_links):
        token = work.links[index]["src"]
        if number[token] == 0:
            number[token] = count = count + 1
        next_place[number[token]] += 1
    for state in range(num_tokens):
        next_place[state + 1] += next_place[state]
    labels, costs = np.zeros((4, num_links), np.int32), np.zeros((2, num_links), np.float32)
    frame_of = np.zeros(num_tokens if len(shares) else 0, np.int32)
    for index in range(num_links):
        link = work.links[index]
        src, arc = number[link["src"]] - 1, link["arc"]
        place = next_place[src]
        next_place[src] += 1
        labels[0, place], labels[1, place] = src, number[link["dst"]] - 1 if arc >= 0 else count
        if arc >= 0:
            labels[2, place], labels[3, place] = graph.words[arc], graph.transition_ids[arc]
            costs[0, place], costs[1, place] = graph.arcs[arc]["cost"], -link["loglike"]
            if len(shares):
                frame_of[link["dst"]] = frame_of[link["src"]] + (labels[3, place] != 0)
                if labels[3, place]:
                    share = shares[frame_of[link["src"]]]
                    stays = graph.arcs[arc]["dst"] == work.tokens[link["src"]]["state"]
                    costs[0, place] = _paced_cost(costs[0, place], stays, share, _leaving_cost(graph, share))
        elif reached_final:
            costs[0, place] = graph.finals[-1 - arc]
    return labels[0], labels[1], labels[2], costs[0], costs[1], labels[3]
