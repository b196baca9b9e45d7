"""The best path through a small graph, by a beam search that keeps no lattice.

It prunes as the decoder does. A transcript's graph has few tokens on a frame and stays in the processor's cache, so
one plain loop over the arcs is quicker here than the decoder's many.
"""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, score_block
from kaldi_dt.compiled.kernels import float32, grown, inlined, inner, int64, kernel, subkernel, uint64
from kaldi_dt.compiled.simd import LANES
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.layout import Graph
from kaldi_dt.search.pacing import leaving_cost, paced_cost
from kaldi_dt.search.pruning import frame_cutoff

# `previous` is the token on the frame before, and `id` the transition-id that led from there.
_TOKEN = np.dtype([("state", "u4"), ("cost", "f4"), ("previous", "i4"), ("id", "i4")])
_NO_TOKEN = -1
_MIN_ACTIVE = 20  # Tokens that survive each frame, however narrow the beam.
_NO_MAX_ACTIVE = 2**31 - 1
_SPARE_TOKENS = 1 << 14  # New tokens between collections: few enough to stay in the processor's cache.


class _Work(NamedTuple):
    token_of: Array  # [state]: its latest token, which is of an earlier frame if its number is low.
    costs: Array  # [state]: room for the costs of one frame's tokens.
    loglikes: Array  # [pdf, lane]
    scored_block: Array  # [pdf]: the block of frames that `loglikes` is for.


@kernel
def best_transition_ids(graph: Graph, id_costs: Array, scores: FrameScores, acwt: float, beam: float) -> Array:
    """[frame]: the transition-ids of the best path to a final state, or an empty array if none survives.

    `id_costs` [transition-id] are added to the costs of the emitting arcs.
    """
    num_states = len(graph.states)
    work = _Work(
        np.empty(num_states, np.int32),
        np.empty(num_states, np.float32),
        np.empty((graph.num_pdfs, LANES), np.float32),
        np.empty(graph.num_pdfs, np.int32),
    )
    _fill(work.token_of, _NO_TOKEN)
    _fill(work.scored_block, -1)
    tokens = np.empty(2 * num_states + _SPARE_TOKENS, _TOKEN)
    first = int64(0)  # The tokens of the current frame are `tokens[first:end]`.
    end = _offer(tokens, work.token_of, first, first, int64(graph.start), float32(0), int64(_NO_TOKEN), int64(0))
    end = _follow_epsilons(graph, tokens, work.token_of, first, end, float32(beam))
    for frame in range(scores.num_frames):
        if end == first:
            break
        if end + num_states > len(tokens):
            first, end = _collect(tokens, first, end)
            _fill(work.token_of, _NO_TOKEN)
            if 2 * (end + num_states) > len(tokens):
                tokens = grown(tokens, end + num_states)
        new_end, cutoff = _emit(graph, id_costs, scores, work, tokens, frame, first, end, acwt, beam)
        first = end
        end = _follow_epsilons(graph, tokens, work.token_of, first, new_end, cutoff)

    last = _NO_TOKEN
    lowest = np.inf
    for token in range(first, end):
        cost = tokens[token]["cost"] + graph.finals[tokens[token]["state"]]
        if cost < lowest:
            last, lowest = token, cost
    ids = np.empty(0 if last == _NO_TOKEN else scores.num_frames, np.int32)
    for frame in range(len(ids) - 1, -1, -1):
        ids[frame] = tokens[last]["id"]
        last = tokens[last]["previous"]
    return ids


@inner
def _fill(values: Array, value: int) -> None:
    for i in range(len(values)):
        values[i] = value


@inlined
def _offer(
    tokens: Array, token_of: Array, first: int, end: int, state: int, cost: float, previous: int, id: int
) -> int:
    """Let a path reach `state`, unless a better one has among `tokens[first:end]`. Returns their new end."""
    token = int64(token_of[uint64(state)])
    if token < first:
        token = token_of[uint64(state)] = end
        end += 1
    elif tokens[uint64(token)]["cost"] <= cost:
        return end
    arrived = tokens[uint64(token)]
    arrived["state"], arrived["cost"], arrived["previous"], arrived["id"] = state, cost, previous, id
    return end


@inner
def _emit(
    graph: Graph,
    id_costs: Array,
    scores: FrameScores,
    work: _Work,
    tokens: Array,
    frame: int,
    first: int,
    end: int,
    acwt: float,
    beam: float,
) -> tuple[int, float]:
    """Take the tokens across one frame, and return the end of the new ones and their cutoff.

    Costs restart from zero on each frame, which keeps float32 exact enough.
    """
    best, cutoff, next_beam = frame_cutoff(
        tokens, first, end, work.costs, beam, int64(_NO_MAX_ACTIVE), int64(_MIN_ACTIVE)
    )
    block, lane = frame // LANES, uint64(frame % LANES)
    share = scores.frame_weights[frame] if len(scores.frame_weights) else float32(1)
    leaving = leaving_cost(graph, share) if share != 1 else float32(0)
    offset = tokens[best]["cost"]
    next_cutoff = float32(np.inf)
    new_end = end
    for place in range(first - 1, end):
        token = best if place < first else place  # The best token goes first, to set a tight cutoff early.
        source = tokens[uint64(token)]
        if source["cost"] > cutoff or place == best:
            continue
        state = graph.states[source["state"]]
        for number in range(uint64(state["first_emitting"]), uint64(state["end"])):
            arc = graph.arcs[number]
            pdf = arc["pdf"]
            if work.scored_block[pdf] != block:
                score_block(scores, block, int64(pdf), work.loglikes, int64(pdf))
                work.scored_block[pdf] = block
            id = int64(graph.transition_ids[number])
            step = arc["cost"] + id_costs[uint64(id)]
            if share != 1:
                step = paced_cost(step, arc["dst"] == source["state"], share, leaving)
            arrival = (source["cost"] - offset) + step - acwt * work.loglikes[pdf, lane]
            if arrival < next_cutoff:
                new_end = _offer(tokens, work.token_of, end, new_end, int64(arc["dst"]), arrival, token, id)
                next_cutoff = min(next_cutoff, arrival + next_beam)
    return new_end, next_cutoff


@inner
def _follow_epsilons(graph: Graph, tokens: Array, token_of: Array, first: int, end: int, cutoff: float) -> int:
    """Extend this frame's tokens along epsilon arcs, and return their new end."""
    token = first
    while token < end:
        source = tokens[uint64(token)]
        state = graph.states[source["state"]]
        following = token + 1
        for number in range(uint64(state["first"]), uint64(state["first_emitting"])):
            dst = int64(graph.arcs[number]["dst"])
            arrival = source["cost"] + graph.arcs[number]["cost"]
            if arrival < cutoff:
                known = int64(token_of[uint64(dst)])
                if known >= first and arrival < tokens[uint64(known)]["cost"]:
                    following = min(following, known)  # What it has passed on is out of date.
                end = _offer(tokens, token_of, first, end, dst, arrival, int64(source["previous"]), int64(source["id"]))
        token = following
    return end


@subkernel
def _collect(tokens: Array, first: int, end: int) -> tuple[int, int]:
    """Keep only `tokens[first:end]` and those on the paths to them, and return where the former are now."""
    is_needed = np.zeros(end, np.bool_)
    for token in range(end - 1, -1, -1):
        is_needed[token] |= token >= first
        if is_needed[token] and tokens[token]["previous"] != _NO_TOKEN:
            is_needed[tokens[token]["previous"]] = True
    renumbered = np.empty(end, np.int32)
    count = 0
    for token in range(end):
        if is_needed[token]:
            tokens[count] = tokens[token]
            if tokens[count]["previous"] != _NO_TOKEN:
                tokens[count]["previous"] = renumbered[tokens[count]["previous"]]
            renumbered[token] = count
            count += 1
    return count - (end - first), count
