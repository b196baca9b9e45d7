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
from kaldi_dt.search.chains import HmmChain, PhoneHmms, build_chain, empty_chain
from kaldi_dt.simd import LANES, exp, load, multiply, splat, store, subtract

# A path whose scaled likelihood is smaller counts as none, because sums over its reciprocal could overflow.
_MIN_SCALED_LIKELIHOOD = 1e-280


class EmissionCache(NamedTuple):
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


class ChainTrellis(NamedTuple):
    """Both passes over a whole utterance, scaled so that alpha * beta is a posterior."""

    chain: HmmChain
    emissions: EmissionCache
    band: Band
    alpha: Array  # [row * band.width]
    beta: Array  # [row * band.width]
    scaled_likelihood: float  # The forward value of the last node, or 0 if there is no path.


@subkernel
def empty_emissions(scores: FrameScores, scale: float, loglikes: Array) -> EmissionCache:
    """A cache in which nothing is scored yet, with `loglikes` [frame] as its baseline."""
    blocks = num_blocks(scores.num_frames)
    baseline = np.zeros(blocks * LANES, np.float32)
    rescale = np.empty(scores.num_frames)
    for t in range(scores.num_frames):
        baseline[t] = loglikes[t]
        rescale[t] = 1.0
    row_of = np.zeros((blocks + 1, scores.num_pdfs), np.uint32)
    values = np.empty((blocks * scores.num_pdfs + 1, LANES), np.float32)
    return EmissionCache(scores, scale, baseline, rescale, row_of, values)


@inner
def _add_row(emissions: EmissionCache, block: int, pdf: int) -> int:
    """Score one pdf on one block of frames, and return its row of `emissions.values`."""
    emissions.row_of[-1, -1] += 1
    row = emissions.row_of[block, pdf] = emissions.row_of[-1, -1]
    score_block(emissions.scores, block, pdf, emissions.values, int64(row))
    relative = subtract(load(emissions.values, row * LANES), load(emissions.baseline, block * LANES))
    store(emissions.values, row * LANES, exp(multiply(splat(emissions.scale), relative)))
    return row


@inner
def row_start(band: Band, t: int) -> int:
    """The offset of row t in a trellis: node n of that row is at this offset plus n."""
    return (t - band.first_row) * band.width - band.low[t]


@inner
def forward(
    chain: HmmChain,
    emissions: EmissionCache,
    band: Band,
    alpha: Array,
    last_source: int,
    floor: Array,
    set_rescale: bool,
) -> None:
    """Complete `alpha`, which is zero but for sources up to row `last_source`.

    Entries of row t that are not above `floor[t]` are pruned. With `set_rescale`, each row is normalised and its
    factor is kept in `emissions.rescale` for the later passes.
    """
    nodes = chain.nodes
    arcs = chain.arcs
    row_of = emissions.row_of
    values = emissions.values
    u = uint64  # Unsigned indices spare numba its check for negative ones.
    low = high = 0
    for t in range(band.first_row, band.last_row + 1):
        here = row_start(band, t)
        end = min(band.low[t] + band.width, band.num_nodes)
        is_last = t == band.last_row
        there = 0 if is_last else row_start(band, t + 1)
        next_first = band.num_nodes if is_last else band.low[t + 1]
        next_end = min(next_first + band.width, band.num_nodes)
        if t <= last_source:
            low, high = band.low[t], end
        next_low = next_end
        next_high = 0
        n = low
        least = floor[t]
        while n < high:
            mass = alpha[u(here + n)]
            if mass > least:
                node = nodes[u(n)]
                next_low, next_high = min(next_low, n), max(next_high, n + 1)
                for index in range(node["first"], node["end"]):
                    dst = arcs[index]["dst"]
                    moved = mass * arcs[index]["probability"]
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
        block = u(t // LANES)
        lane = u(t % LANES)
        rescale = emissions.rescale[t]
        total = 0.0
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
def backward(chain: HmmChain, emissions: EmissionCache, band: Band, alpha: Array, beta: Array) -> None:
    """Complete `beta`, which is zero but for sources, wherever `alpha` is not zero."""
    nodes = chain.nodes
    arcs = chain.arcs
    row_of = emissions.row_of
    values = emissions.values
    u = uint64  # Unsigned indices spare numba its check for negative ones.
    for t in range(band.last_row, band.first_row - 1, -1):
        here = row_start(band, t)
        end = min(band.low[t] + band.width, band.num_nodes)
        is_last = t == band.last_row
        there, rescale = (0, 0.0) if is_last else (row_start(band, t + 1), emissions.rescale[t])
        next_first = band.num_nodes if is_last else band.low[t + 1]
        next_end = next_first + band.width
        block = u(t // LANES)
        lane = u(t % LANES)
        for n in range(end - 1, band.low[t] - 1, -1):
            if alpha[u(here + n)] == 0:
                beta[u(here + n)] = 0.0
                continue
            node = nodes[u(n)]
            total = beta[u(here + n)]
            if node["pdf"] >= 0 and n >= next_first and beta[u(there + n)] != 0:
                emitted = values[row_of[block, u(node["self_loop_pdf"])], lane] * rescale
                total += node["self_loop"] * emitted * beta[u(there + n)]
            for index in range(node["first"], node["end"]):
                dst = arcs[index]["dst"]
                probability = arcs[index]["probability"]
                if nodes[u(dst)]["pdf"] < 0:
                    total += probability * beta[u(here + dst)] if dst < end else 0.0
                elif next_first <= dst < next_end and beta[u(there + dst)] != 0:
                    emitted = values[row_of[block, u(nodes[u(dst)]["pdf"])], lane] * rescale
                    total += probability * emitted * beta[u(there + dst)]
            beta[u(here + n)] = total


@inner
def add_occupancy(
    chain: HmmChain, emissions: EmissionCache, band: Band, alpha: Array, beta: Array, weight: float, occupancy: Array
) -> None:
    """Add weight * alpha * beta to `occupancy`, which is laid out as `emissions.values`."""
    u = uint64  # Unsigned indices spare numba its check for negative ones.
    for t in range(band.first_row, band.last_row):
        here = row_start(band, t)
        there = row_start(band, t + 1)
        block = u(t // LANES)
        lane = u(t % LANES)
        for n in range(band.low[t + 1], min(band.low[t + 1] + band.width, band.num_nodes)):
            node = chain.nodes[u(n)]
            mass = alpha[u(there + n)] * beta[u(there + n)]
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
def occupancy_entries(emissions: EmissionCache, occupancy: Array, least: float) -> tuple[Array, Array, Array]:
    """Frames, pdfs and weights of the entries whose size is above `least`."""
    room = len(occupancy) * LANES
    frames = np.empty(room, np.int32)
    pdfs = np.empty(room, np.int32)
    weights = np.empty(room, np.float32)
    count = 0
    for block in range(len(emissions.row_of) - 1):
        for pdf in range(emissions.row_of.shape[1]):
            row = emissions.row_of[block, pdf]
            if not 0 < row < len(occupancy):
                continue
            for lane in range(LANES):
                frames[count] = block * LANES + lane
                pdfs[count] = pdf
                weights[count] = occupancy[row, lane]
                # Counting by a comparison avoids a branch that cannot be predicted.
                count += abs(occupancy[row, lane]) > least
    return frames[:count], pdfs[:count], weights[:count]


@subkernel
def aligned_band(chain: HmmChain, num_nodes: int, bounds: Array, reach: int) -> Band:
    """Room for each phone to stray `reach` phones from an alignment, in which phone p begins at `bounds[p]`."""
    count = len(bounds) - 1
    frames = int64(bounds[-1])
    low = np.empty(frames + 1, np.int64)
    width = 0
    for p in range(count):
        start = chain.boundaries[max(p - reach, 0)]
        width = max(width, chain.boundaries[min(p + reach + 1, count)] + 1 - start)
        for t in range(bounds[p], bounds[p + 1] + 1):
            low[t] = start
    return Band(num_nodes, 0, frames, width, low)


@subkernel
def forward_backward(
    hmms: PhoneHmms, scores: FrameScores, phones: Array, bounds: Array, baseline: Array, scale: float, reach: int
) -> ChainTrellis:
    """Run both passes over the paths through `phones` that stay within `reach` phones of an alignment.

    Phone p of the alignment begins at frame `bounds[p]`. `baseline` [frame] has its log-likelihoods, and
    `scale` weights all log-likelihoods. If there is no path, beta is zero everywhere.
    """
    chain = empty_chain(hmms, len(phones))
    num_nodes = build_chain(hmms, phones, 0, len(phones), chain)
    emissions = empty_emissions(scores, scale, baseline)
    band = aligned_band(chain, num_nodes, bounds, reach)
    num_rows = band.last_row + 1
    alpha = np.zeros(num_rows * band.width)
    beta = np.zeros(num_rows * band.width)
    alpha[0] = 1.0
    forward(chain, emissions, band, alpha, int64(0), np.zeros(num_rows), boolean(True))
    end = row_start(band, band.last_row) + num_nodes - 1
    scaled_likelihood = 0.0
    if alpha[end] > _MIN_SCALED_LIKELIHOOD:
        scaled_likelihood = alpha[end]
        beta[end] = 1 / scaled_likelihood
    backward(chain, emissions, band, alpha, beta)
    return ChainTrellis(chain, emissions, band, alpha, beta, scaled_likelihood)


@kernel
def state_occupancies(
    hmms: PhoneHmms, scores: FrameScores, phones: Array, bounds: Array, baseline: Array, reach: int, least: float
) -> tuple[Array, Array, Array]:
    """Frames, pdfs and posteriors above `least`, of the paths near an alignment; none if there is no path."""
    chain, emissions, band, alpha, beta, _ = forward_backward(hmms, scores, phones, bounds, baseline, 1.0, reach)
    occupancy = np.zeros((emissions.row_of[-1, -1] + 1, LANES))
    add_occupancy(chain, emissions, band, alpha, beta, 1.0, occupancy)
    return occupancy_entries(emissions, occupancy, least)
