"""Viterbi beam search over an HCLG graph, keeping every path within a beam of the best.

Pruning follows Kaldi's lattice decoder, so that equal beams give equal lattices. Tokens and the
links between them sit in two flat arrays, with every link into a token before any link out of it:
one backward sweep then finds what is worth keeping.

Whether a token or an arc survives cannot be predicted, and a large graph is not in the processor's cache. So each step
is a loop of its own that writes every candidate, and counts it by a comparison in place of a branch. The processor
can then wait for many parts of the graph at once.
"""

import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, score_block
from kaldi_dt.compiled.kernels import float32, inner, int64, kernel, uint32, uint64
from kaldi_dt.compiled.prefetch import prefetch
from kaldi_dt.compiled.simd import LANES
from kaldi_dt.lattice.determinization import determinize
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.numeric.arrays import Array, offsets_of
from kaldi_dt.search.layout import Graph, check_pdfs
from kaldi_dt.search.pacing import leaving_cost, paced_cost
from kaldi_dt.search.pruning import frame_cutoff

_TOKEN = np.dtype([("state", "u4"), ("cost", "f4")])
_LINK = np.dtype([("src", "u4"), ("dst", "u4"), ("arc", "i4"), ("arrival", "f4"), ("loglike", "f4")])
_MOVE = np.dtype([("token", "u4"), ("arc", "u4")])
_USUAL_ARCS = 4  # Few states have more arcs than this.
_MOVES_A_PDF = 0.5  # A search that takes more arcs than this on a frame needs most pdfs within a block.
_MOVES_OF_ALIGNMENT = 500  # But this many may be those of a transcript's graph, which has few pdfs.
_CACHED_MODEL_VALUES = 1 << 18  # A model of up to a megabyte stays in the processor's cache.
_SWEEP_EVERY = 1 << 16  # New links between sweeps: few enough to stay in the processor's cache.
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
    moves: Array  # The arcs that one step may take, each with the token that it leaves.
    slack: Array  # [token]: how much worse than the best path its best path is.
    renumbered: Array  # [token]: its number after a sweep.
    token_of: Array  # [state]: its token, valid only if that token is of this frame and has that state.
    scratch: Array  # [state]: room for the costs of one frame's tokens.
    pending: Array  # [state]: the tokens whose arcs are yet to be taken.
    loglikes: Array  # [pdf, lane]
    scored_block: Array  # [pdf, and lastly all pdfs at once]: the block of frames that `loglikes` is for.


class Decoded(NamedTuple):
    """The lattice of one utterance, and whether any of its paths ends in a final state of the graph."""

    lattice: Lattice
    reached_final: bool


class Decoder:
    """A lattice decoder. It is safe to share between threads, because each gets a work space of its own."""

    def __init__(self, beams: Beams) -> None:
        self.beams = beams
        self._local = threading.local()

    def decode(self, graph: Graph, scores: FrameScores, beams: Beams | None = None) -> Decoded:
        """The state-level lattice of one utterance, which is empty if no token survives. `beams` replace its own."""
        check_pdfs(graph, scores.num_pdfs)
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

    def word_lattice(self, graph: Graph, scores: FrameScores, beams: Beams | None = None) -> Decoded:
        """The same, determinised: each sequence of words has only its best path."""
        beams = beams or self.beams
        lattice, reached_final = self.decode(graph, scores, beams)
        if lattice.num_states:
            lattice = determinize(lattice, beams.lattice_beam, beams.acwt)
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
                np.empty(capacity + _USUAL_ARCS, _MOVE),
                np.empty(capacity + 2, np.float32),
                np.empty(capacity + 2, np.uint32),
                np.zeros(states, np.uint32),
                np.empty(states, np.float32),
                np.empty(states + 1, np.uint32),
                np.empty((graph.num_pdfs, LANES), np.float32),
                np.empty(graph.num_pdfs + 1, np.int32),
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
    for pdf in range(graph.num_pdfs + 1):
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
        best, cutoff, next_beam = frame_cutoff(tokens, first, end, work.scratch, beam, max_active, min_active)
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
def _list_moves(work: _DecoderBuffers, count: int, token: int, first_arc: int, end_arc: int) -> int:
    """Append a range of arcs to the `count` moves, and return their new number. The caller has seen to the room."""
    for i in range(_USUAL_ARCS):  # A loop of a fixed length costs less than a wrong guess at its end.
        work.moves[uint64(count + i)]["token"] = token
        work.moves[uint64(count + i)]["arc"] = first_arc + i
    for i in range(_USUAL_ARCS, end_arc - first_arc):
        work.moves[uint64(count + i)]["token"] = token
        work.moves[uint64(count + i)]["arc"] = first_arc + i
    return count + end_arc - first_arc


@inner
def _arrive(
    graph: Graph, work: _DecoderBuffers, first: int, end: int, first_link: int, end_link: int, keep: float
) -> tuple[int, int]:
    """Lead new links, whose "dst" is still a state, to the tokens of this frame, `tokens[first:end]`.

    A state without a token gets one. Returns the new ends of the tokens and of the links.
    """
    tokens = work.tokens
    links = work.links
    for index in range(uint64(first_link), uint64(end_link)):
        prefetch(work.token_of, int64(links[index]["dst"]))
    kept = uint64(first_link)
    for index in range(uint64(first_link), uint64(end_link)):
        link = links[index]
        state = link["dst"]
        arrival = link["arrival"]
        tokens[uint64(end)]["state"] = state
        tokens[uint64(end)]["cost"] = np.inf
        known = min(int64(work.token_of[state]), end)
        is_current = (known >= first) & (tokens[uint64(known)]["state"] == state)
        token = uint64(end + (known - end) * is_current)
        cost = min(tokens[token]["cost"], arrival)
        tokens[token]["cost"] = cost
        work.token_of[state] = token
        prefetch(graph.states, int64(state))
        end += int64(token) == end
        links[kept] = link
        links[kept]["dst"] = token
        kept += uint64(arrival <= cost + keep)
    return end, int64(kept)


@inner
def _score_moves(graph: Graph, scores: FrameScores, work: _DecoderBuffers, frame: int, num_moves: int) -> None:
    """See that `work.loglikes` has this frame's block for the pdf of each move.

    A wide search scores every pdf of a large model, which is read far more quickly in order than at random.
    """
    block = frame // LANES
    everything = graph.num_pdfs
    if work.scored_block[everything] == block:
        return
    is_large = scores.groups.size > _CACHED_MODEL_VALUES
    is_wide = num_moves > _MOVES_OF_ALIGNMENT + _MOVES_A_PDF * graph.num_pdfs
    if is_large and is_wide and frame % LANES == 0:
        for pdf in range(graph.num_pdfs):
            score_block(scores, block, pdf, work.loglikes, pdf)
        work.scored_block[everything] = block
        return
    for i in range(uint64(num_moves)):
        needed = graph.arcs[work.moves[i]["arc"]]["pdf"]
        if work.scored_block[needed] != block:
            score_block(scores, block, int64(needed), work.loglikes, int64(needed))
            work.scored_block[needed] = block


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
    pending = work.pending
    pending[0] = best  # The best token goes first, to set a tight cutoff early.
    num_pending = uint64(1)
    for token in range(uint64(first), uint64(end)):
        pending[num_pending] = token
        num_pending += uint64((tokens[token]["cost"] <= cutoff) & (int64(token) != best))

    next_cutoff = float32(np.inf)
    num_moves = 0
    for i in range(num_pending):
        state = graph.states[tokens[pending[i]]["state"]]
        if num_links + num_moves + state["end"] - state["first"] > len(links):
            return _OUT_OF_ROOM, 0, next_cutoff
        num_moves = _list_moves(work, num_moves, pending[i], int64(state["first_emitting"]), int64(state["end"]))

    lane = uint32(frame % LANES)
    _score_moves(graph, scores, work, frame, num_moves)
    offset = tokens[best]["cost"]
    share = scores.frame_weights[frame] if len(scores.frame_weights) else float32(1)
    leaving = leaving_cost(graph, share)
    end_link = uint64(num_links)
    for i in range(uint64(num_moves)):
        move = work.moves[i]
        source = tokens[move["token"]]
        arc = graph.arcs[move["arc"]]
        loglike = loglikes[arc["pdf"], lane]
        step = arc["cost"]
        if share != 1:
            step = paced_cost(step, arc["dst"] == source["state"], share, leaving)
        arrival = (source["cost"] - offset) + step - acwt * loglike
        link = links[end_link]
        link["src"] = move["token"]
        link["dst"] = arc["dst"]
        link["arc"] = move["arc"]
        link["arrival"] = arrival
        link["loglike"] = loglike
        end_link += uint64(arrival < next_cutoff)
        if arrival + beam < next_cutoff:
            next_cutoff = arrival + beam
    new_end, num_links = _arrive(graph, work, end, end, num_links, int64(end_link), keep)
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
    num_pending = uint64(0)
    unseen = first
    while end != _OUT_OF_ROOM:
        for token in range(uint64(unseen), uint64(end)):
            state = graph.states[tokens[token]["state"]]
            prefetch(graph.arcs, int64(state["first"]))
            prefetch(graph.arcs, int64(state["end"]) - 1)
            pending[num_pending] = token
            num_pending += uint64(state["first"] < state["first_emitting"])
        unseen = end
        if not num_pending:
            break
        level = _NO_LEVEL
        for i in range(num_pending):
            level = min(level, graph.states[tokens[pending[i]]["state"]]["level"])

        num_moves = 0
        waiting = uint64(0)
        for i in range(num_pending):
            source = pending[i]
            state = graph.states[tokens[source]["state"]]
            is_due = state["level"] == level
            pending[waiting] = source
            waiting += uint64(not is_due)
            num_arcs = (int64(state["first_emitting"]) - int64(state["first"])) * is_due
            if num_links + num_moves + num_arcs > len(work.links):
                return _OUT_OF_ROOM, 0
            num_moves = _list_moves(work, num_moves, source, int64(state["first"]), int64(state["first"]) + num_arcs)
        num_pending = waiting

        end_link = uint64(num_links)
        for i in range(uint64(num_moves)):
            move = work.moves[i]
            arc = graph.arcs[move["arc"]]
            arrival = tokens[move["token"]]["cost"] + arc["cost"]
            link = work.links[end_link]
            link["src"] = move["token"]
            link["dst"] = arc["dst"]
            link["arc"] = move["arc"]
            link["arrival"] = arrival
            link["loglike"] = 0.0
            end_link += uint64(arrival < cutoff)
        end, num_links = _arrive(graph, work, first, end, num_links, int64(end_link), keep)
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
        link_slack = slack[link["dst"]] + (link["arrival"] - tokens[link["dst"]]["cost"])
        slack[link["src"]] = min(slack[link["src"]], link_slack)
        links[uint32(kept - 1)] = link
        kept -= link_slack <= keep
    count = 0
    for token in range(uint32(end)):
        tokens[uint32(count)] = tokens[token]
        renumbered[token] = count
        count += slack[token] <= keep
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
                    graph_costs[place] = paced_cost(graph_costs[place], stays, share, leaving_cost(graph, share))
        elif reached_final:
            graph_costs[place] = graph.finals[-1 - arc]
    return sources, destinations, words, graph_costs, acoustic_costs, transition_ids
