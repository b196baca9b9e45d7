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
_ROUNDING_SLACK = 1e-4  # Added to the lattice beam, so that rounding cannot drop the best path.
_FIRST_CAPACITY = 8 * _SWEEP_EVERY  # Links that a new work space holds. It doubles whenever it is too small.
_OUT_OF_ROOM = -1  # Returned in place of a count of tokens when the work space is too small.
_NO_LEVEL = 1 << 30  # Higher than the level of any state.


@dataclass(frozen=True)
class Beams:
    """The acoustic scale and the pruning limits of a search. They mean what Kaldi's options of these names mean."""

    acwt: float = 0.1
    beam: float = 13.0
    lattice_beam: float = 6.0
    max_active: int = 7000
    min_active: int = 200


class _DecoderBuffers(NamedTuple):
    """One thread's work space, which is kept from one utterance to the next."""

    tokens: Array
    links: Array
    slack: Array  # [token]: how much link_slack than the best path its best path is.
    renumbered: Array  # [token]: its number after a sweep.
    token_of: Array  # [state]: its token, valid only if that token is of this frame and has that state.
    scratch: Array  # [state]: room for the costs of one frame's tokens.
    pending: Array  # [state]: this frame's tokens that have epsilon arcs.
    loglikes: Array  # [pdf, lane]
    scored_block: Array  # [pdf]: the block of frames that its row of `loglikes` is for.


class Decoded(NamedTuple):
    """The lattice of one utterance, and whether any of its paths ends in a final state of the graph."""

    lattice: Lattice  # With at max_active one frame an arc, and not determinised.
    reached_final: bool


class Decoder:
    """A lattice decoder. It is safe to share between threads, because each gets a work space of its own."""

    def __init__(self, beams: Beams) -> None:
        self.beams = beams
        self._local = threading.local()

    def decode(self, graph: Graph, scores: FrameScores, beams: Beams | None = None) -> Decoded:
        """Search one utterance. `beams` overrides the decoder's own. The lattice is empty if no token survives."""
        if scores.num_pdfs != graph.num_pdfs:
            raise InputError(
                f"the graph is for {graph.num_pdfs} pdfs, but the model has {scores.num_pdfs}",
                "Make the graph from this model's directory",
            )
        beams = beams or self.beams
        capacity = _FIRST_CAPACITY
        limits = (
            float(beams.beam),
            float(beams.lattice_beam),
            beams.max_active,
            min(beams.min_active, beams.max_active),
        )
        while True:
            work = self._buffers(graph, capacity)
            num_tokens, num_links, reached_final = _search(graph, scores, work, float32(beams.acwt), *limits)
            if num_tokens != _OUT_OF_ROOM:
                break
            capacity = 2 * len(work.links)
        src, dst, words, graph_costs, acoustic_costs, ids = _as_arcs(
            graph, work, scores.frame_weights, num_tokens, num_links, reached_final
        )
        offsets = offsets_of(ids != 0)
        lattice = Lattice(max(num_tokens - 1, 0), src, dst, words, graph_costs, acoustic_costs, offsets, ids[ids != 0])
        return Decoded(lattice, reached_final)

    def _buffers(self, graph: Graph, capacity: int) -> _DecoderBuffers:
        """This thread's work space, made anew unless it fits `graph` and holds `capacity` links."""
        work = getattr(self._local, "work", None)
        states = len(graph.states)
        if (
            work is None
            or len(work.links) < capacity
            or len(work.token_of) < states
            or len(work.loglikes) != graph.num_pdfs
        ):
            work = self._local.work = _DecoderBuffers(
                np.empty(capacity + 2, _TOKEN),
                np.empty(capacity, _LINK),
                np.empty(capacity + 2, np.float32),
                np.empty(capacity + 2, np.uint32),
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
    work: _DecoderBuffers,
    acwt: float,
    beam: float,
    lattice_beam: float,
    max_active: int,
    min_active: int,
) -> tuple[int, int, bool]:
    """Leave the surviving tokens and links in `work`, with a last token that stands for the end.

    Returns the numbers of tokens and links, and whether a final state was reached. Throughout, the tokens of the
    current frame are `tokens[first:end]`, and `keep` is the lattice beam.
    """
    tokens = work.tokens
    links = work.links
    for pdf in range(graph.num_pdfs):
        work.scored_block[pdf] = -1
    tokens[0]["state"] = graph.start
    tokens[0]["cost"] = 0.0
    work.token_of[graph.start] = 0
    keep = float32(lattice_beam + _ROUNDING_SLACK)
    first = 0
    next_sweep = _SWEEP_EVERY
    end, num_links = _follow_epsilons(graph, work, 0, 1, 0, float32(beam), keep)
    for frame in range(scores.num_frames):
        if end <= first:
            break
        if num_links > next_sweep:
            for token in range(first, end):
                work.slack[token] = 0.0
            active = end - first
            end, num_links = _sweep(work, first, end, num_links, keep)
            first = end - active
            next_sweep = 2 * num_links + _SWEEP_EVERY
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
    tokens[end]["cost"] = np.inf
    work.slack[end] = 0.0
    for token in range(first, end):
        link = links[num_links]
        state = tokens[token]["state"]
        # A negative arc number stands for the final cost of a state.
        link["src"] = token
        link["dst"] = end
        link["arc"] = -1 - state
        link["loglike"] = 0.0
        link["arrival"] = tokens[token]["cost"] + (graph.finals[state] if reached_final else float32(0))
        tokens[end]["cost"] = min(tokens[end]["cost"], link["arrival"])
        num_links += 1
    end, num_links = _sweep(work, end, end + 1, num_links, keep)
    return end, num_links, reached_final


@inner
def _cutoff(
    work: _DecoderBuffers, first: int, end: int, beam: float, max_active: int, min_active: int
) -> tuple[int, float, float]:
    """The best token, the cost above which tokens are dropped, and the beam for the next frame."""
    costs = work.scratch
    count = end - first
    best = 0
    for i in range(count):
        costs[i] = work.tokens[first + i]["cost"]
        if costs[i] < costs[best]:
            best = i
    lowest = costs[best]
    cutoff = float32(lowest + beam)
    inside = 0
    for i in range(count):
        inside += costs[i] <= cutoff
    if min_active < inside <= max_active:
        return first + best, cutoff, float32(beam)
    if count > min_active:
        cutoff = _nth_lowest(costs, count, max_active if inside > max_active else min_active)
    else:
        cutoff = float32(np.inf)
    return first + best, cutoff, float32(cutoff - lowest + _BEAM_SLACK)


@inner
def _nth_lowest(values: Array, count: int, rank: int) -> float:
    """The value of the given rank among `values[:count]`, by quickselect. It reorders `values`."""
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
    """Move the values below `limit` to the front of `values[low:high]`, and return where they end.

    It has no branch, because the processor could not predict it.
    """
    front = uint64(low)
    for i in range(uint64(low), uint64(high)):
        value = values[i]
        values[i] = values[front]
        values[front] = value
        front += uint64(value < limit)
    return int64(front)


@inner
def _arrive(tokens: Array, token_of: Array, first: int, end: int, state: int, cost: float) -> int:
    """The token of `state` on this frame, with its cost lowered to `cost`. A new token gets the number `end`."""
    token = token_of[state]
    if first <= token < end and tokens[token]["state"] == state:
        tokens[token]["cost"] = min(tokens[token]["cost"], cost)
        return token
    token = token_of[state] = uint32(end)
    tokens[token]["state"] = state
    tokens[token]["cost"] = cost
    return token


@inner
def _paced_cost(cost: float, stays: bool, share: float, leaving: float) -> float:
    """An emitting arc's cost on a frame that lasts `share` of the mean one; `leaving` is from `_leaving_cost`."""
    return cost * share if stays else cost + leaving


@inner
def _leaving_cost(graph: Graph, share: float) -> float:
    """The extra cost of leaving a state on a frame that lasts `share` of the mean one.

    The probability of leaving is in proportion to the time, or short frames would invite insertions.
    """
    return float32(-graph.self_loop_scale * np.log(share))


@inner
def _emit(
    graph: Graph,
    scores: FrameScores,
    work: _DecoderBuffers,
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
    """Take the tokens across one frame, and return the new end of the tokens, the number of links and the cutoff.

    Costs restart from zero on each frame, which keeps float32 exact enough.
    """
    tokens = work.tokens
    links = work.links
    loglikes = work.loglikes
    arcs = graph.arcs
    block, lane = frame // LANES, uint32(frame % LANES)
    offset = tokens[best]["cost"]
    next_cutoff = float32(np.inf)
    new_end = end
    share = scores.frame_weights[frame] if len(scores.frame_weights) else float32(1)
    leaving = _leaving_cost(graph, share)
    for turn in range(first - 1, end):  # The best token goes first, to set a tight cutoff early.
        token = uint32(best if turn < first else turn)
        if turn == best or tokens[token]["cost"] > cutoff:
            continue
        state = graph.states[tokens[token]["state"]]
        cost = tokens[token]["cost"] - offset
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
                # Counting by a comparison, here and below, avoids branches that cannot be predicted.
                new_end += dst == new_end
                link = links[uint32(num_links)]
                link["src"] = token
                link["dst"] = dst
                link["arc"] = index
                link["arrival"] = arrival
                link["loglike"] = loglike
                num_links += arrival <= tokens[dst]["cost"] + keep
    return new_end, num_links, next_cutoff


@inner
def _follow_epsilons(
    graph: Graph, work: _DecoderBuffers, first: int, end: int, num_links: int, cutoff: float, keep: float
) -> tuple[int, int]:
    """Extend this frame's tokens along epsilon arcs, and return their new end and the number of links.

    States are taken level by level, so that each token is expanded once and with its final cost.
    """
    tokens = work.tokens
    pending = work.pending
    count = 0
    level = _NO_LEVEL
    for token in range(first, end):
        state = graph.states[tokens[token]["state"]]
        if state["first"] < state["first_emitting"]:
            pending[count] = token
            count += 1
            level = min(level, state["level"])
    while count:
        i = 0
        left = 0
        next_level = _NO_LEVEL
        while i < count:
            token = pending[i]
            i += 1
            state = graph.states[tokens[token]["state"]]
            if state["level"] > level:
                pending[left] = token
                left += 1
                next_level = min(next_level, state["level"])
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
                            pending[count] = dst
                            count += 1
                    link = work.links[num_links]
                    link["src"] = token
                    link["dst"] = dst
                    link["arc"] = index
                    link["arrival"] = arrival
                    link["loglike"] = 0.0
                    num_links += arrival <= tokens[dst]["cost"] + keep
        count = left
        level = next_level
    return end, num_links


@inner
def _sweep(work: _DecoderBuffers, first: int, end: int, num_links: int, keep: float) -> tuple[int, int]:
    """Drop the tokens and links that lie on no good path, and return how many of each are left.

    The paths end in the tokens from `first` on, whose slack the caller has set.
    """
    tokens = work.tokens
    links = work.links
    slack = work.slack
    renumbered = work.renumbered
    for token in range(uint32(first)):
        slack[token] = np.inf
    kept = num_links
    for index in range(num_links - 1, -1, -1):
        link = links[uint32(index)]
        if slack[link["dst"]] <= keep:
            link_slack = slack[link["dst"]] + (link["arrival"] - tokens[link["dst"]]["cost"])
            if link_slack <= keep:
                slack[link["src"]] = min(slack[link["src"]], link_slack)
                kept -= 1
                links[kept] = link
    count = 0
    for token in range(uint32(end)):
        if slack[token] <= keep:
            tokens[count] = tokens[token]
            renumbered[token] = count
            count += 1
    for index in range(num_links - kept):
        links[index] = links[kept + index]
        link = links[index]
        link["src"], link["dst"] = renumbered[link["src"]], renumbered[link["dst"]]
    return count, num_links - kept


@kernel
def _as_arcs(
    graph: Graph, work: _DecoderBuffers, shares: Array, num_tokens: int, num_links: int, reached_final: bool
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Number the tokens by their first outgoing link, which is a topological order, and sort the links."""
    number = np.zeros(num_tokens, np.int32)
    next_place = np.zeros(num_tokens + 1, np.int64)
    count = 0
    for index in range(num_links):
        token = work.links[index]["src"]
        if number[token] == 0:
            count += 1
            number[token] = count
        next_place[number[token]] += 1
    for state in range(num_tokens):
        next_place[state + 1] += next_place[state]
    sources = np.zeros(num_links, np.int32)
    destinations = np.zeros(num_links, np.int32)
    words = np.zeros(num_links, np.int32)
    transition_ids = np.zeros(num_links, np.int32)
    graph_costs = np.zeros(num_links, np.float32)
    acoustic_costs = np.zeros(num_links, np.float32)
    frame_of = np.zeros(num_tokens if len(shares) else 0, np.int32)
    for index in range(num_links):
        link = work.links[index]
        src = number[link["src"]] - 1
        arc = link["arc"]
        place = next_place[src]
        next_place[src] += 1
        sources[place] = src
        destinations[place] = number[link["dst"]] - 1 if arc >= 0 else count
        if arc >= 0:
            words[place] = graph.words[arc]
            transition_ids[place] = graph.transition_ids[arc]
            graph_costs[place] = graph.arcs[arc]["cost"]
            acoustic_costs[place] = -link["loglike"]
            if len(shares):
                frame_of[link["dst"]] = frame_of[link["src"]] + (transition_ids[place] != 0)
                if transition_ids[place]:
                    share = shares[frame_of[link["src"]]]
                    stays = graph.arcs[arc]["dst"] == work.tokens[link["src"]]["state"]
                    graph_costs[place] = _paced_cost(graph_costs[place], stays, share, _leaving_cost(graph, share))
        elif reached_final:
            graph_costs[place] = graph.finals[-1 - arc]
    return sources, destinations, words, graph_costs, acoustic_costs, transition_ids
