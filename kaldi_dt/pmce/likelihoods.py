"""Total likelihoods and state occupancies of a reference and its competitors.

A competitor shares all HMMs with the reference except in a window: the changed phones and the
neighbours whose context they are. So the reference gets one forward and one backward pass, and a
competitor only a pass over its window, from the reference's forward values to its backward values.
"""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.arrays import Array
from kaldi_dt.kernels import boolean, inner, int64, kernel, subkernel, uint64
from kaldi_dt.pmce.competitors import Competitors
from kaldi_dt.search.chains import Chain, PhoneHmms, build_chain, empty_chain
from kaldi_dt.search.trellis import (
    Band,
    Emissions,
    add_occupancy,
    aligned_band,
    backward,
    empty_emissions,
    forward,
    occupancy_entries,
    row_start,
)
from kaldi_dt.simd import LANES


class Pruning(NamedTuple):
    reach: int = 1  # How many phones the reference may stray from its alignment.
    beam: float = 20.0  # How far a competitor's partial path may fall behind the reference's.
    least_crossing: float = 1e-3  # A window opens and closes where the reference does at least this often.


class Reference(NamedTuple):
    """Scaled so that alpha * beta is a posterior. `total` is the log-likelihood, -inf if there is no path."""

    phones: Array
    total: float
    chain: Chain
    emissions: Emissions
    band: Band
    alpha: Array
    beta: Array
    floor: Array  # [row]
    crossings: Array  # [phone]: the first and last row at which it may begin.


class _Window(NamedTuple):
    phones: Array
    chain: Chain
    alpha: Array
    beta: Array
    zeros: Array


@kernel
def reference_pass(
    hmms: PhoneHmms,
    scores: FrameScores,
    phones: Array,
    bounds: Array,
    aligned: Array,
    scale: float,
    pruning: Pruning,
) -> Reference:
    """`aligned` has each frame's log-likelihood under the alignment, `scale` weights log-likelihoods."""
    count, frames = len(phones), scores.num_frames
    chain, emissions = empty_chain(hmms, count), empty_emissions(scores, scale, aligned)
    num_nodes = build_chain(hmms, phones, 0, count, chain)
    band = aligned_band(chain, num_nodes, bounds, pruning.reach)
    low, width = band.low, band.width
    alpha, beta, floor = np.zeros((frames + 1) * width), np.zeros((frames + 1) * width), np.zeros(frames + 1)
    alpha[0] = 1.0
    forward(chain, emissions, band, alpha, int64(0), floor, boolean(True))
    end = row_start(band, frames) + num_nodes - 1
    total = np.log(alpha[end])
    beta[end] = 1 / alpha[end] if alpha[end] > 0 else 0.0
    backward(chain, emissions, band, alpha, beta)
    crossings, p_low = np.zeros((count + 1, 2), np.int64), 0
    for p in range(count + 1):
        crossings[p, 0] = frames + 1
    for t in range(frames + 1):
        total += scale * aligned[t] - np.log(emissions.rescale[t]) if t < frames else 0.0
        best, here = 0.0, row_start(band, t)
        for at in range(t * width, (t + 1) * width):
            if alpha[at] * beta[at] > best:
                best, floor[t] = alpha[at] * beta[at], alpha[at] * np.exp(-pruning.beam)
        while chain.boundaries[p_low] < low[t]:
            p_low += 1
        for p in range(p_low, count + 1):
            if chain.boundaries[p] >= low[t] + width:
                break
            if alpha[here + chain.boundaries[p]] * beta[here + chain.boundaries[p]] > pruning.least_crossing:
                crossings[p, 0], crossings[p, 1] = min(crossings[p, 0], t), t
    return Reference(phones, total, chain, emissions, band, alpha, beta, floor, crossings)


@inner
def _window_ends(hmms: PhoneHmms, reference: Reference, found: Competitors, c: int) -> tuple[int, int]:
    """At least one neighbour on each side is inside, so that it can give or take frames."""
    opens = max(found.first[c] - max(hmms.context.right, 1), 0)
    return opens, min(found.end[c] + max(hmms.context.left, 1), len(reference.phones))


@subkernel
def _empty_window(hmms: PhoneHmms, reference: Reference, found: Competitors) -> _Window:
    most_phones = most_cells = 0
    for c in range(len(found.first)):
        opens, closes = _window_ends(hmms, reference, found, c)
        size = closes - opens - (found.end[c] - found.first[c]) + found.offsets[c + 1] - found.offsets[c]
        rows = reference.crossings[closes, 1] - reference.crossings[opens, 0] + 1
        most_phones = max(most_phones, size)
        most_cells = max(most_cells, rows * (size * hmms.moving.shape[1] + 1))
    phones = np.empty(most_phones + hmms.context.left + hmms.context.right, np.int32)
    zeros = np.zeros(len(reference.floor), np.int64)
    return _Window(phones, empty_chain(hmms, most_phones), np.empty(most_cells), np.empty(most_cells), zeros)


@inner
def _window_forward(
    hmms: PhoneHmms, reference: Reference, found: Competitors, c: int, window: _Window
) -> tuple[int, float]:
    """Returns the window's number of nodes and the competitor's likelihood over the reference's."""
    opens, closes = _window_ends(hmms, reference, found, c)
    start, stop = max(opens - hmms.context.left, 0), min(closes + hmms.context.right, len(reference.phones))
    size = 0
    for i in range(start, found.first[c]):
        window.phones[size], size = reference.phones[i], size + 1
    for i in range(found.offsets[c], found.offsets[c + 1]):
        window.phones[size], size = found.phones[i], size + 1
    for i in range(found.end[c], stop):
        window.phones[size], size = reference.phones[i], size + 1
    width = build_chain(hmms, window.phones[:size], opens - start, size - (stop - closes), window.chain)
    rows = reference.crossings
    band = Band(width, rows[opens, 0], rows[closes, 1], width, window.zeros)
    if band.first_row > band.last_row:
        return width, 0.0
    for at in range(uint64((band.last_row - band.first_row + 1) * width)):
        window.alpha[at] = 0.0
    for t in range(band.first_row, min(rows[opens, 1], band.last_row) + 1):
        entry = row_start(reference.band, t) + reference.chain.boundaries[opens]
        window.alpha[row_start(band, t)] = reference.alpha[entry]
    forward(
        window.chain,
        reference.emissions,
        band,
        window.alpha,
        rows[opens, 1],
        reference.floor,
        boolean(False),
    )
    ratio = 0.0
    for t in range(max(rows[closes, 0], band.first_row), band.last_row + 1):
        leaving = row_start(reference.band, t) + reference.chain.boundaries[closes]
        ratio += window.alpha[row_start(band, t) + width - 1] * reference.beta[leaving]
    return width, ratio if 1e-200 < ratio < 1e200 else 0.0


@kernel
def log_ratios(hmms: PhoneHmms, reference: Reference, found: Competitors) -> Array:
    """Each competitor's log total likelihood minus the reference's: the acoustic part of eq. (2)."""
    window, ratios = _empty_window(hmms, reference, found), np.empty(len(found.first))
    for c in range(len(ratios)):
        ratios[c] = np.log(_window_forward(hmms, reference, found, c, window)[1])
    return ratios


@kernel
def occupancy_difference(
    hmms: PhoneHmms, reference: Reference, found: Competitors, weights: Array, extra: float, least: float
) -> tuple[Array, Array, Array]:
    """Eq. (4): the sum of weights[c] * (reference's occupancy - competitor's), plus `extra` * reference's.

    `log_ratios` must have seen these competitors. Outside its window a competitor's occupancy differs
    a little too; all those parts come from one more pass in each direction over the reference.
    """
    window, emissions, rows = _empty_window(hmms, reference, found), reference.emissions, reference.crossings
    occupancy = np.zeros((emissions.row_of[-1, -1] + 1, LANES))
    after, before = np.zeros(len(reference.alpha)), np.zeros(len(reference.beta))
    for c in range(len(weights)):
        if weights[c] <= least:
            continue
        width, ratio = _window_forward(hmms, reference, found, c, window)
        if ratio == 0:
            continue
        opens, closes = _window_ends(hmms, reference, found, c)
        band = Band(width, rows[opens, 0], rows[closes, 1], width, window.zeros)
        for at in range(uint64((band.last_row - band.first_row + 1) * band.width)):
            window.beta[at] = 0.0
        for t in range(max(rows[closes, 0], band.first_row), band.last_row + 1):
            inside = row_start(band, t) + band.width - 1
            outside = row_start(reference.band, t) + reference.chain.boundaries[closes]
            window.beta[inside] = reference.beta[outside]
            after[outside] += weights[c] / ratio * window.alpha[inside]
        backward(window.chain, emissions, band, window.alpha, window.beta)
        for t in range(band.first_row, min(rows[opens, 1], band.last_row) + 1):
            outside = row_start(reference.band, t) + reference.chain.boundaries[opens]
            before[outside] += weights[c] / ratio * window.beta[row_start(band, t)]
        add_occupancy(window.chain, emissions, band, window.alpha, window.beta, -weights[c] / ratio, occupancy)
        extra += weights[c]
    band = reference.band
    end = row_start(band, band.last_row) + band.num_nodes - 1
    before[end] -= extra * reference.beta[end]
    backward(reference.chain, emissions, band, reference.alpha, before)
    forward(
        reference.chain,
        emissions,
        band,
        after,
        band.last_row,
        np.zeros(len(reference.floor)),
        boolean(False),
    )
    add_occupancy(reference.chain, emissions, band, reference.alpha, before, -1.0, occupancy)
    add_occupancy(reference.chain, emissions, band, after, reference.beta, -1.0, occupancy)
    return occupancy_entries(emissions, occupancy, least)
