"""Forward-backward over a chain, in plain probabilities.

Row t of a trellis stands between frames t - 1 and t: a state's cell has emitted frame t - 1, and
a boundary's cell is the mass that crosses it there. Both passes add to what the caller has put
on boundary nodes, so they can start anywhere and, being linear, serve many paths at once.

They take one group of nodes through all its rows before the next. That is several times faster
than going row by row, because every branch then goes the same way for many cells on end.
"""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.compiled.kernels import inlined, inner, int64, kernel, uint64
from kaldi_dt.compiled.simd import LANES
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.chains import HmmChain, PhoneHmms, build_chain, empty_chain
from kaldi_dt.search.emissions import EmissionCache, empty_emissions, row_for, take_occupancy

u = uint64  # Unsigned indices spare numba its check for negative ones.

# A path whose scaled likelihood is smaller counts as none, because sums over its reciprocal could overflow.
_MIN_SCALED_LIKELIHOOD = 1e-280
_RESCALE_EVERY = 8  # Rows. The product of so many of the largest emissions is still finite.

# A group may use the rows from `first` to before `end`. Mass has reached none but those from `low` to before `high`.
SPAN = np.dtype([("first", "i8"), ("end", "i8"), ("low", "i8"), ("high", "i8")])


class Trellis(NamedTuple):
    """The cells of a chain. A node has one for each row that an arc can reach, and one more at the end."""

    chain: HmmChain
    spans: Array  # [group]: a SPAN.
    cells: Array  # [node]: its cell in row t is at this offset plus t.
    alpha: Array  # [cell]
    beta: Array  # [cell]
    entering: Array  # [cell]: beta, times the emission with which a path enters the cell from another node.


class UtteranceTrellis(NamedTuple):
    """Both passes over a whole utterance, scaled so that alpha * beta is a posterior."""

    trellis: Trellis
    emissions: EmissionCache
    scaled_likelihood: float  # The forward value of the last node, or 0 if there is no path.


@inner
def forward(
    trellis: Trellis, emissions: EmissionCache, groups: tuple[int, int], rows: tuple[int, int], floor: Array
) -> None:
    """Complete `alpha` for a range of groups and of rows. Earlier groups and rows must be complete.

    It starts as zero but for sources, which `low` and `high` must take in. A cell that is not above `floor` [row] is
    pruned.
    """
    nodes, arcs, starts = trellis.chain.nodes, trellis.chain.arcs, trellis.chain.groups
    for group in range(u(groups[0]), u(groups[1])):
        span = trellis.spans[group]
        start, stop = max(span["low"], span["first"], rows[0]), min(span["end"], rows[1])
        if start >= stop:
            continue
        members = range(u(starts[group]), u(starts[group + u(1)]))
        if _is_plain(trellis.chain, group):
            first, last = _forward_plain(trellis, emissions, group, start, stop, floor)
        else:
            first, last = _forward_any(trellis, emissions, group, start, stop, floor)
        if first > last:
            continue
        span["high"] = max(span["high"], last + 1)
        for n in members:
            for index in range(nodes[n]["first"], nodes[n]["end"]):
                reached = trellis.spans[nodes[arcs[index]["dst"]]["group"]]
                reached["low"] = min(reached["low"], first + arcs[index]["frames"])
                reached["high"] = max(reached["high"], last + arcs[index]["frames"] + 1)


@inlined
def _is_plain(chain: HmmChain, group: int) -> bool:
    """Whether a group is like nearly all: a single node with at most one pdf, and one arc, which leads on."""
    n = u(chain.groups[group])
    node = chain.nodes[n]
    return (
        chain.groups[group + u(1)] == n + u(1)
        and node["pdf"] == node["self_loop_pdf"]
        and node["end"] - node["first"] == 1
        and chain.arcs[node["first"]]["dst"] != n
    )


@inlined
def _forward_plain(
    trellis: Trellis, emissions: EmissionCache, group: int, start: int, stop: int, floor: Array
) -> tuple[int, int]:
    """`_forward_any` for a plain group, with all that stays the same from row to row kept in registers."""
    alpha, span = trellis.alpha, trellis.spans[group]
    n = u(trellis.chain.groups[group])
    node = trellis.chain.nodes[n]
    arc = trellis.chain.arcs[node["first"]]
    here, there = trellis.cells[n], trellis.cells[arc["dst"]] + arc["frames"]
    pdf, self_loop, probability, high = int64(node["pdf"]), node["self_loop"], arc["probability"], span["high"]
    t = start
    if pdf < 0:
        while t < min(high, stop):
            mass = alpha[u(here + t)] if alpha[u(here + t)] > floor[u(t)] else 0.0
            alpha[u(here + t)] = mass
            alpha[u(there + t)] += mass * probability
            t += 1
    else:
        mass = alpha[u(here + t - 1)] if t > span["first"] else 0.0
        t = max(t, 1)
        while t < stop and (t < high or mass > 0):
            block = (t - 1) // LANES
            emitted = emissions.values[u(row_for(emissions, block, pdf))]
            block_end = min(stop, (block + 1) * LANES + 1)
            while t < block_end and (t < high or mass > 0):
                emission = emitted[u(t - 1) % u(LANES)] * emissions.rescale[u(t - 1)]
                mass = alpha[u(here + t)] * emission + mass * (self_loop * emission)
                mass = mass if mass > floor[u(t)] else 0.0
                alpha[u(here + t)] = mass
                alpha[u(there + t)] += mass * probability
                t += 1
    first, last = start, t - 1
    while first <= last and alpha[u(here + last)] == 0:
        last -= 1
    while first < last and alpha[u(here + first)] == 0:
        first += 1
    return first, last


@inlined
def _forward_any(
    trellis: Trellis, emissions: EmissionCache, group: int, start: int, stop: int, floor: Array
) -> tuple[int, int]:
    """Complete a group's rows from `start` to before `stop`. Returns the first and the last that have any mass."""
    chain, cells, alpha, span = trellis.chain, trellis.cells, trellis.alpha, trellis.spans[group]
    first, last = stop, int64(-1)
    t = start
    while t < stop and t <= max(span["high"], last + 1):
        for n in range(u(chain.groups[group]), u(chain.groups[group + u(1)])):
            node = chain.nodes[n]
            cell = cells[n] + t
            mass = alpha[u(cell)]
            if node["pdf"] >= 0:
                staying = alpha[u(cell - 1)] * node["self_loop"] if t > span["first"] else 0.0
                if mass + staying == 0:
                    continue
                block, lane = int64(u(t - 1) // u(LANES)), u(t - 1) % u(LANES)
                mass *= emissions.values[u(row_for(emissions, block, int64(node["pdf"]))), lane]
                staying *= emissions.values[u(row_for(emissions, block, int64(node["self_loop_pdf"]))), lane]
                mass = (mass + staying) * emissions.rescale[u(t - 1)]
            if not mass > floor[u(t)]:
                alpha[u(cell)] = 0.0
                continue
            alpha[u(cell)] = mass
            first, last = min(first, t), t
            for index in range(node["first"], node["end"]):
                arc = chain.arcs[index]
                alpha[u(cells[arc["dst"]] + t + arc["frames"])] += mass * arc["probability"]
        t += 1
    return first, last


@inner
def backward(trellis: Trellis, emissions: EmissionCache, num_groups: int, weight: float) -> None:
    """Complete `beta` wherever `alpha` is not zero, and add weight * alpha * beta to the occupancy.

    `beta` starts as zero but for sources, and `entering` as zero.
    """
    nodes, arcs, starts = trellis.chain.nodes, trellis.chain.arcs, trellis.chain.groups
    cells, alpha, beta, entering = trellis.cells, trellis.alpha, trellis.beta, trellis.entering
    row_of, values, occupancy = emissions.row_of, emissions.values, emissions.occupancy
    for group in range(num_groups - 1, -1, -1):
        span = trellis.spans[group]
        members = range(u(starts[group]), u(starts[group + 1]))
        low = max(span["low"], span["first"])
        for t in range(min(span["high"], span["end"]) - 1, low - 1, -1):
            for n in members:
                node = nodes[n]
                cell = cells[n] + t
                if alpha[u(cell)] == 0:
                    beta[u(cell)] = 0.0
                    continue
                total = beta[u(cell)]
                for index in range(node["first"], node["end"]):
                    arc = arcs[index]
                    total += arc["probability"] * entering[u(cells[arc["dst"]] + t + arc["frames"])]
                beta[u(cell)] = total
                if node["pdf"] < 0:
                    entering[u(cell)] = total
                    continue
                block, lane = u(t - 1) // u(LANES), u(t - 1) % u(LANES)
                row, loop_row = row_of[block, u(node["pdf"])], row_of[block, u(node["self_loop_pdf"])]
                rescale = emissions.rescale[u(t - 1)]
                entering[u(cell)] = total * (values[row, lane] * rescale)
                mass = alpha[u(cell)] * total
                if t > low:
                    staying = total * (node["self_loop"] * values[loop_row, lane] * rescale)
                    beta[u(cell - 1)] = staying
                    if loop_row != row:
                        occupancy[loop_row, lane] += weight * alpha[u(cell - 1)] * staying
                        mass -= alpha[u(cell - 1)] * staying
                occupancy[row, lane] += weight * mass


@inner
def open_span(trellis: Trellis, group: int, first: int, end: int) -> None:
    """Let a group use the rows from `first` to before `end`, none of which has been reached."""
    span = trellis.spans[group]
    span["first"] = first
    span["end"] = end
    span["low"] = end
    span["high"] = first


@inlined
def _aligned_trellis(hmms: PhoneHmms, phones: Array, bounds: Array, reach: int) -> Trellis:
    """Room for each phone to stray `reach` phones from an alignment, in which phone p begins at `bounds[p]`."""
    count = len(phones)
    chain = empty_chain(hmms, count)
    num_groups = build_chain(hmms, phones, int64(0), count, chain)
    spans = np.empty(num_groups, SPAN)
    cells = np.empty(chain.groups[num_groups], np.int64)
    layout = Trellis(chain, spans, cells, np.zeros(0), np.zeros(0), np.zeros(0))
    size = p = 0
    for n in range(len(cells)):
        if p < count and n == chain.boundaries[p + 1]:
            p += 1
        first = int64(bounds[max(p - reach, 0)])
        end = bounds[min(p + reach + 1, count)] + 1
        open_span(layout, int64(chain.nodes[n]["group"]), first, end)
        if n == chain.boundaries[p]:  # The arcs of the phone before it reach earlier rows.
            first = bounds[max(p - reach - 1, 0)]
        cells[n] = size - first
        size += end + 1 - first
    return Trellis(chain, spans, cells, np.zeros(size), np.zeros(size), np.zeros(size))


@kernel
def forward_backward(
    hmms: PhoneHmms,
    scores: FrameScores,
    phones: Array,
    bounds: Array,
    baseline: Array,
    scale: float,
    reach: int,
    weight: float,
) -> UtteranceTrellis:
    """Run both passes over the paths through `phones` that stay within `reach` phones of an alignment.

    Phone p of the alignment begins at frame `bounds[p]`. `baseline` [frame] has its log-likelihoods, and
    `scale` weights all log-likelihoods. The occupancy is `weight` times the posteriors, or zero if there is no path.
    """
    trellis = _aligned_trellis(hmms, phones, bounds, reach)
    emissions = empty_emissions(scores, scale, baseline)
    spans, starts = trellis.spans, trellis.chain.groups
    frames = scores.num_frames
    no_floor = np.zeros(frames + 1)
    trellis.alpha[0] = 1.0
    spans[0]["low"] = 0
    spans[0]["high"] = 1
    low = high = int64(0)
    for start in range(0, frames + 1, _RESCALE_EVERY):
        last = min(start + _RESCALE_EVERY - 1, frames)
        while spans[low]["end"] <= start:
            low += 1
        while high < len(spans) and spans[high]["first"] <= last:
            high += 1
        forward(trellis, emissions, (low, high), (start, last + 1), no_floor)
        total = 0.0
        for n in range(starts[low], starts[high]):
            if last < spans[trellis.chain.nodes[n]["group"]]["end"]:
                total += trellis.alpha[trellis.cells[n] + last]
        if total > _MIN_SCALED_LIKELIHOOD and last < frames:
            emissions.rescale[last] = 1 / total
    end = trellis.cells[-1] + frames
    scaled_likelihood = 0.0
    if trellis.alpha[end] > _MIN_SCALED_LIKELIHOOD:
        scaled_likelihood = trellis.alpha[end]
        trellis.beta[end] = 1 / scaled_likelihood
    backward(trellis, emissions, len(spans), weight)
    return UtteranceTrellis(trellis, emissions, scaled_likelihood)


def state_occupancies(
    hmms: PhoneHmms, scores: FrameScores, phones: Array, bounds: Array, baseline: Array, reach: int, least: float
) -> tuple[Array, Array, Array]:
    """Frames, pdfs and posteriors above `least`, of the paths near an alignment; none if there is no path."""
    return take_occupancy(forward_backward(hmms, scores, phones, bounds, baseline, 1.0, reach, 1.0).emissions, least)
