"""Forward-backward over a chain, in plain probabilities.

Row t of a trellis stands between frames t - 1 and t: a state's entry has emitted frame t - 1, and
a boundary's entry is the mass that crosses it there. Both passes add to what the caller has put
on boundary nodes, so they can start anywhere and, being linear, serve many paths at once.
"""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, num_blocks, score_block
from kaldi_dt.arrays import Array
from kaldi_dt.kernels import boolean, inner, int64, kernel, subkernel, uint64
from kaldi_dt.search.chains import Chain, PhoneHmms, build_chain, empty_chain
from kaldi_dt.simd import LANES, exp, load, multiply, splat, store, subtract


class Emissions(NamedTuple):
    """exp(scale * (log-likelihood - baseline)) of the (block, pdf) pairs asked for so far."""

    scores: FrameScores
    scale: float
    baseline: Array  # [frame]: a log-likelihood near the best, which keeps the values within float32.
    rescale: Array  # [frame]: a further factor that keeps forward probabilities near 1.
    row_of: Array  # [block, pdf]: 0 until it is scored. The last element counts the rows.
    values: Array  # [row, lane]


class Band(NamedTuple):
    """Row t of a trellis holds `width` nodes from `low[t]` on; its first row is `first_row`."""

    num_nodes: int
    first_row: int
    last_row: int
    width: int
    low: Array


@subkernel
def empty_emissions(scores: FrameScores, scale: float, loglikes: Array) -> Emissions:
    blocks = num_blocks(scores.num_frames)
    baseline, rescale = np.zeros(blocks * LANES, np.float32), np.empty(scores.num_frames)
    for t in range(scores.num_frames):
        baseline[t], rescale[t] = loglikes[t], 1.0
    row_of = np.zeros((blocks + 1, scores.num_pdfs), np.uint32)
    values = np.empty((blocks * scores.num_pdfs + 1, LANES), np.float32)
    return Emissions(scores, scale, baseline, rescale, row_of, values)


@inner
def _add_row(emissions: Emissions, block: int, pdf: int) -> int:
    emissions.row_of[-1, -1] += 1
    row = emissions.row_of[block, pdf] = emissions.row_of[-1, -1]
    score_block(emissions.scores, block, pdf, emissions.values, int64(row))
    relative = subtract(load(emissions.values, row * LANES), load(emissions.baseline, block * LANES))
    store(emissions.values, row * LANES, exp(multiply(splat(emissions.scale), relative)))
    return row


@inner
def row_start(band: Band, t: int) -> int:
    """Add a node to get its place in a trellis."""
    return (t - band.first_row) * band.width - band.low[t]


@inner
def forward(
    chain: Chain,
    emissions: Emissions,
    band: Band,
    alpha: Array,
    last_source: int,
    floor: Array,
    set_rescale: bool,
) -> None:
    """Complete `alpha`, which is zero but for sources up to row `last_source`. Entries under `floor[t]` die."""
    nodes, arcs, row_of, values = chain.nodes, chain.arcs, emissions.row_of, emissions.values
    u = uint64
    low = high = 0
    for t in range(band.first_row, band.last_row + 1):
        here, end = row_start(band, t), min(band.low[t] + band.width, band.num_nodes)
        is_last = t == band.last_row
        there = 0 if is_last else row_start(band, t + 1)
        next_first = band.num_nodes if is_last else band.low[t + 1]
        next_end = min(next_first + band.width, band.num_nodes)
        if t <= last_source:
            low, high = band.low[t], end
        next_low, next_high, n, least = next_end, 0, low, floor[t]
        while n < high:
            mass = alpha[u(here + n)]
            if mass > least:
                node = nodes[u(n)]
                next_low, next_high = min(next_low, n), max(next_high, n + 1)
                for index in range(node["first"], node["end"]):
                    dst, moved = arcs[index]["dst"], mass * arcs[index]["probability"]
                    if nodes[u(dst)]["pdf"] < 0:
                        if dst < end:
                            alpha[u(here + dst)] += moved
                            high = max(high, dst + 1)
                    elif next_first <= dst < next_end:
                        alpha[u(there + dst)] += moved
                        next_low, next_high = min(next_low, dst), max(next_high, dst + 1)
            else:
                alpha[u(here + n)] = 0.0
            n += 1
        if is_last or (next_high == 0 and t >= last_source):
            return
        low, high = max(next_low, next_first), min(next_high, next_end)
        block, lane, rescale, total = u(t // LANES), u(t % LANES), emissions.rescale[t], 0.0
        for n in range(low, high):
            node = nodes[u(n)]
            if node["pdf"] >= 0:
                row = row_of[block, u(node["pdf"])]
                if row == 0:
                    row = _add_row(emissions, t // LANES, int64(node["pdf"]))
                staying = alpha[u(here + n)] * node["self_loop"] if n < end else 0.0
                if node["self_loop_pdf"] == node["pdf"]:
                    mass = (alpha[u(there + n)] + staying) * values[row, lane]
                else:
                    loop_row = row_of[block, u(node["self_loop_pdf"])]
                    if loop_row == 0:
                        loop_row = _add_row(emissions, t // LANES, int64(node["self_loop_pdf"]))
                    mass = alpha[u(there + n)] * values[row, lane] + staying * values[loop_row, lane]
                alpha[u(there + n)] = mass * rescale
                total += mass
        if set_rescale and total > 0:
            emissions.rescale[t] = 1 / total
            for n in range(low, high):
                alpha[u(there + n)] /= total


@inner
def backward(chain: Chain, emissions: Emissions, band: Band, alpha: Array, beta: Array) -> None:
    """Complete `beta`, which is zero but for sources, wherever `alpha` is alive."""
    nodes, arcs, row_of, values = chain.nodes, chain.arcs, emissions.row_of, emissions.values
    u = uint64
    for t in range(band.last_row, band.first_row - 1, -1):
        here, end = row_start(band, t), min(band.low[t] + band.width, band.num_nodes)
        is_last = t == band.last_row
        there, rescale = (0, 0.0) if is_last else (row_start(band, t + 1), emissions.rescale[t])
        next_first = band.num_nodes if is_last else band.low[t + 1]
        next_end, block, lane = next_first + band.width, u(t // LANES), u(t % LANES)
        for n in range(end - 1, band.low[t] - 1, -1):
            if alpha[u(here + n)] == 0:
                beta[u(here + n)] = 0.0
                continue
            node, total = nodes[u(n)], beta[u(here + n)]
            if node["pdf"] >= 0 and n >= next_first and beta[u(there + n)] != 0:
                emitted = values[row_of[block, u(node["self_loop_pdf"])], lane] * rescale
                total += node["self_loop"] * emitted * beta[u(there + n)]
            for index in range(node["first"], node["end"]):
                dst, probability = arcs[index]["dst"], arcs[index]["probability"]
                if nodes[u(dst)]["pdf"] < 0:
                    total += probability * beta[u(here + dst)] if dst < end else 0.0
                elif next_first <= dst < next_end and beta[u(there + dst)] != 0:
                    emitted = values[row_of[block, u(nodes[u(dst)]["pdf"])], lane] * rescale
                    total += probability * emitted * beta[u(there + dst)]
            beta[u(here + n)] = total


@inner
def add_occupancy(
    chain: Chain, emissions: Emissions, band: Band, alpha: Array, beta: Array, weight: float, occupancy: Array
) -> None:
    """Add weight * alpha * beta to `occupancy`, which is laid out as `emissions.values`."""
    u = uint64
    for t in range(band.first_row, band.last_row):
        here, there, block, lane = row_start(band, t), row_start(band, t + 1), u(t // LANES), u(t % LANES)
        for n in range(band.low[t + 1], min(band.low[t + 1] + band.width, band.num_nodes)):
            node, mass = chain.nodes[u(n)], alpha[u(there + n)] * beta[u(there + n)]
            if mass == 0 or node["pdf"] < 0:
                continue
            if node["self_loop_pdf"] != node["pdf"] and n < band.low[t] + band.width:
                row = emissions.row_of[block, u(node["self_loop_pdf"])]
                staying = alpha[u(here + n)] * node["self_loop"] * emissions.values[row, lane]
                staying *= emissions.rescale[t] * beta[u(there + n)]
                occupancy[row, lane] += weight * staying
                mass -= staying
            occupancy[emissions.row_of[block, u(node["pdf"])], lane] += weight * mass


@subkernel
def occupancy_entries(emissions: Emissions, occupancy: Array, least: float) -> tuple[Array, Array, Array]:
    """Frames, pdfs and weights of the entries whose size is above `least`."""
    room = len(occupancy) * LANES
    frames, pdfs, weights = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.float32)
    count = 0
    for block in range(len(emissions.row_of) - 1):
        for pdf in range(emissions.row_of.shape[1]):
            row = emissions.row_of[block, pdf]
            for lane in range(LANES if 0 < row < len(occupancy) else 0):
                frames[count], pdfs[count], weights[count] = block * LANES + lane, pdf, occupancy[row, lane]
                count += abs(occupancy[row, lane]) > least
    return frames[:count], pdfs[:count], weights[:count]


@subkernel
def aligned_band(chain: Chain, num_nodes: int, bounds: Array, reach: int) -> Band:
    """Room for each phone to stray `reach` phones from an alignment, in which phone p begins at `bounds[p]`."""
    count, frames = len(bounds) - 1, int64(bounds[-1])
    low, width = np.empty(frames + 1, np.int64), 0
    for p in range(count):
        start = chain.boundaries[max(p - reach, 0)]
        width = max(width, chain.boundaries[min(p + reach + 1, count)] + 1 - start)
        for t in range(bounds[p], bounds[p + 1] + 1):
            low[t] = start
    return Band(num_nodes, 0, frames, width, low)


@kernel
def state_occupancies(
    hmms: PhoneHmms, scores: FrameScores, phones: Array, bounds: Array, baseline: Array, reach: int, least: float
) -> tuple[Array, Array, Array]:
    """Frames, pdfs and posteriors above `least`, of the paths near an alignment; none if there is no path."""
    chain, emissions = empty_chain(hmms, len(phones)), empty_emissions(scores, 1.0, baseline)
    band = aligned_band(chain, build_chain(hmms, phones, 0, len(phones), chain), bounds, reach)
    rows = band.last_row + 1
    alpha, beta = np.zeros(rows * band.width), np.zeros(rows * band.width)
    alpha[0] = 1.0
    forward(chain, emissions, band, alpha, int64(0), np.zeros(rows), boolean(True))
    end = row_start(band, band.last_row) + band.num_nodes - 1
    beta[end] = 1 / alpha[end] if alpha[end] > 1e-280 else 0.0
    backward(chain, emissions, band, alpha, beta)
    occupancy = np.zeros((emissions.row_of[-1, -1] + 1, LANES))
    add_occupancy(chain, emissions, band, alpha, beta, 1.0, occupancy)
    return occupancy_entries(emissions, occupancy, least)
