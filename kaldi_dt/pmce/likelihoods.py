"""Total likelihoods and state occupancies of a reference and its competitors.

A competitor shares all HMMs with the reference except in a window: the changed phones and the
neighbours whose context they are. So the reference gets one forward and one backward pass, and a
competitor only a pass over its window, from the reference's forward values to its backward values.
"""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.arrays import Array
from kaldi_dt.kernels import boolean, inner, kernel, subkernel, uint64
from kaldi_dt.pmce.competitors import Competitors
from kaldi_dt.search.chains import HmmChain, PhoneHmms, build_chain, empty_chain
from kaldi_dt.search.trellis import (
    Band,
    EmissionCache,
    add_occupancy,
    backward,
    forward,
    forward_backward,
    occupancy_entries,
    row_start,
)
from kaldi_dt.simd import LANES

# A competitor whose likelihood ratio is outside these limits is dropped, so that dividing by it is safe.
_MIN_RATIO = 1e-200
_MAX_RATIO = 1e200


class WindowPruning(NamedTuple):
    """How closely the passes keep to the alignment and to the reference."""

    reach: int = 1  # How many phones the reference may stray from its alignment.
    beam: float = 20.0  # How far a competitor's partial path may fall behind the reference's.
    min_crossing: float = 1e-3  # A window opens and closes only where the reference does with this posterior.


class ReferenceTrellis(NamedTuple):
    """Both passes over the reference, scaled so that alpha * beta is a posterior.

    `total` is the log-likelihood, or -inf if there is no path.
    """

    phones: Array
    total: float
    chain: HmmChain
    emissions: EmissionCache
    band: Band
    alpha: Array
    beta: Array
    floor: Array  # [row]: the forward value under which a competitor's path is pruned.
    crossings: Array  # [phone]: the first and last row at which it may begin.


class _Window(NamedTuple):
    """Work space for one competitor's window, large enough for any of them."""

    phones: Array
    chain: HmmChain
    alpha: Array
    beta: Array
    zeros: Array  # [row]: the `low` of a band that holds all nodes.


@kernel
def reference_pass(
    hmms: PhoneHmms,
    scores: FrameScores,
    phones: Array,
    bounds: Array,
    aligned: Array,
    scale: float,
    pruning: WindowPruning,
) -> ReferenceTrellis:
    """Run forward-backward over the reference `phones`, of which phone p was aligned from frame `bounds[p]`.

    `aligned` [frame] has the log-likelihoods of the alignment, and `scale` weights all log-likelihoods.
    """
    chain, emissions, band, alpha, beta, scaled_likelihood = forward_backward(
        hmms, scores, phones, bounds, aligned, scale, pruning.reach
    )
    count = len(phones)
    frames = scores.num_frames
    low = band.low
    width = band.width
    total = np.log(scaled_likelihood)
    for t in range(frames):
        total += scale * aligned[t] - np.log(emissions.rescale[t])
    floor = np.zeros(frames + 1)
    crossings = np.zeros((count + 1, 2), np.int64)
    first_phone = 0
    for p in range(count + 1):
        crossings[p, 0] = frames + 1
    for t in range(frames + 1):
        best = 0.0
        here = row_start(band, t)
        for at in range(t * width, (t + 1) * width):
            if alpha[at] * beta[at] > best:
                best = alpha[at] * beta[at]
                floor[t] = alpha[at] * np.exp(-pruning.beam)
        while chain.boundaries[first_phone] < low[t]:
            first_phone += 1
        for p in range(first_phone, count + 1):
            if chain.boundaries[p] >= low[t] + width:
                break
            if alpha[here + chain.boundaries[p]] * beta[here + chain.boundaries[p]] > pruning.min_crossing:
                crossings[p, 0] = min(crossings[p, 0], t)
                crossings[p, 1] = t
    return ReferenceTrellis(phones, total, chain, emissions, band, alpha, beta, floor, crossings)


@inner
def _window_ends(hmms: PhoneHmms, reference: ReferenceTrellis, competitors: Competitors, c: int) -> tuple[int, int]:
    """The first reference phone in competitor c's window, and the one after its last.

    At least one neighbour on each side is inside, so that it can give or take frames.
    """
    opens = max(competitors.first[c] - max(hmms.context.right, 1), 0)
    return opens, min(competitors.end[c] + max(hmms.context.left, 1), len(reference.phones))


@subkernel
def _empty_window(hmms: PhoneHmms, reference: ReferenceTrellis, competitors: Competitors) -> _Window:
    max_phones = max_cells = 0
    for c in range(len(competitors.first)):
        opens, closes = _window_ends(hmms, reference, competitors, c)
        size = (
            closes
            - opens
            - (competitors.end[c] - competitors.first[c])
            + competitors.offsets[c + 1]
            - competitors.offsets[c]
        )
        rows = reference.crossings[closes, 1] - reference.crossings[opens, 0] + 1
        max_phones = max(max_phones, size)
        max_cells = max(max_cells, rows * (size * hmms.moving.shape[1] + 1))
    phones = np.empty(max_phones + hmms.context.left + hmms.context.right, np.int32)
    zeros = np.zeros(len(reference.floor), np.int64)
    return _Window(phones, empty_chain(hmms, max_phones), np.empty(max_cells), np.empty(max_cells), zeros)


@inner
def _window_forward(
    hmms: PhoneHmms, reference: ReferenceTrellis, competitors: Competitors, c: int, window: _Window
) -> tuple[int, float]:
    """Returns the window's number of nodes and the competitor's likelihood over the reference's."""
    opens, closes = _window_ends(hmms, reference, competitors, c)
    start, stop = max(opens - hmms.context.left, 0), min(closes + hmms.context.right, len(reference.phones))
    size = 0
    for i in range(start, competitors.first[c]):
        window.phones[size] = reference.phones[i]
        size += 1
    for i in range(competitors.offsets[c], competitors.offsets[c + 1]):
        window.phones[size] = competitors.phones[i]
        size += 1
    for i in range(competitors.end[c], stop):
        window.phones[size] = reference.phones[i]
        size += 1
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
    return width, ratio if _MIN_RATIO < ratio < _MAX_RATIO else 0.0


@kernel
def log_ratios(hmms: PhoneHmms, reference: ReferenceTrellis, competitors: Competitors) -> Array:
    """[competitor]: its log total likelihood minus the reference's, which is the acoustic part of eq. (2)."""
    window = _empty_window(hmms, reference, competitors)
    ratios = np.empty(len(competitors.first))
    for c in range(len(ratios)):
        ratios[c] = np.log(_window_forward(hmms, reference, competitors, c, window)[1])
    return ratios


@kernel
def occupancy_difference(
    hmms: PhoneHmms, reference: ReferenceTrellis, competitors: Competitors, weights: Array, extra: float, least: float
) -> tuple[Array, Array, Array]:
    """Eq. (4): the sum of weights[c] * (reference's occupancy - competitor's), plus `extra` * reference's.

    Returns the frames, pdfs and values of the entries whose size is above `least`. `log_ratios` must have seen these
    competitors. Outside its window a competitor's occupancy differs a little too; all those parts come from one more
    pass in each direction over the reference.
    """
    window = _empty_window(hmms, reference, competitors)
    emissions = reference.emissions
    rows = reference.crossings
    occupancy = np.zeros((emissions.row_of[-1, -1] + 1, LANES))
    # The sources of the two passes over the reference: where competitors rejoin it, and where they leave it.
    after, before = np.zeros(len(reference.alpha)), np.zeros(len(reference.beta))
    for c in range(len(weights)):
        if weights[c] <= least:
            continue
        width, ratio = _window_forward(hmms, reference, competitors, c, window)
        if ratio == 0:
            continue
        opens, closes = _window_ends(hmms, reference, competitors, c)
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
