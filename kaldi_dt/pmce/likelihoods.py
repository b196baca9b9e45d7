"""Total likelihoods and state occupancies of a reference and its competitors.

A competitor shares all HMMs with the reference except in a window: the changed phones and the
neighbours whose context they are. So the reference gets one forward and one backward pass, and a
competitor only a pass over its window, from the reference's forward values to its backward values.
Outside its window a competitor's occupancy differs a little too; further passes over the reference
give those parts for all competitors at once.
"""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.compiled.kernels import inlined, inner, int64, kernel, uint64
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.pmce.competitors import Competitors, growth_of, spell_window, window_of
from kaldi_dt.search.chains import PhoneHmms, build_chain, empty_chain
from kaldi_dt.search.emissions import EmissionCache, take_occupancy
from kaldi_dt.search.trellis import SPAN, Trellis, backward, forward, forward_backward, open_span

# A competitor whose likelihood ratio is outside these limits is dropped, so that dividing by it is safe.
_MIN_RATIO = 1e-200
_MAX_RATIO = 1e200
_MAX_LOG_PRIOR = 60.0
_NEVER = 1 << 40  # A row after the end of any utterance.
_FAINT = 1e-3  # Times `min_crossing`: the posterior under which the reference's cells are left out of the gradient.


class WindowPruning(NamedTuple):
    """How closely the passes keep to the alignment and to the reference."""

    reach: int = 1  # How many phones the reference may stray from its alignment.
    beam: float = 20.0  # How far a competitor's partial path, with its prior, may fall behind the reference's.
    min_crossing: float = 1e-3  # A window opens and closes only where the reference does with this posterior.


class ReferenceTrellis(NamedTuple):
    """Both passes over the reference, scaled so that alpha * beta is a posterior.

    `total` is the log-likelihood, or -inf if there is no path.
    """

    phones: Array
    total: float
    trellis: Trellis
    emissions: EmissionCache
    floor: Array  # [row]: the forward value under which a competitor's path is pruned.
    crossings: Array  # [phone]: the first and last row at which it may begin.


class _Window(NamedTuple):
    """Work space for one competitor's window, large enough for any of them."""

    phones: Array
    trellis: Trellis


class _Sources(NamedTuple):
    """The weighted mass of all competitors where their windows meet the reference, by the reference's cells."""

    leaving: Array  # Backward values where windows open.
    rejoining: Array  # Forward values where they close.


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
    trellis, emissions, scaled_likelihood = forward_backward(
        hmms, scores, phones, bounds, aligned, scale, pruning.reach, 0.0
    )
    total = -np.inf
    if scaled_likelihood > 0:
        total = np.log(scaled_likelihood) + scale * aligned.sum(dtype=np.float64) - np.log(emissions.rescale).sum()
    floor, crossings = _limits(trellis, scores.num_frames, float(pruning.beam), float(pruning.min_crossing))
    return ReferenceTrellis(phones, float(total), trellis, emissions, floor, crossings)


@kernel
def _limits(trellis: Trellis, frames: int, beam: float, min_crossing: float) -> tuple[Array, Array]:
    """The `floor` and `crossings` of the reference. Its spans are narrowed to what the gradient needs."""
    crossings = np.empty((len(trellis.chain.boundaries), 2), np.int64)
    for p in range(len(crossings)):
        crossings[p, 0], crossings[p, 1] = _likely_rows(trellis, trellis.chain.boundaries[p], min_crossing)
    floor = _floor(trellis, frames, beam)
    _narrow(trellis, _FAINT * min_crossing)
    return floor, crossings


@inner
def _likely_rows(trellis: Trellis, node: int, least: float) -> tuple[int, int]:
    """The first and last row in which a node's posterior is above `least`. If there is none, the last is -1."""
    span = trellis.spans[trellis.chain.nodes[node]["group"]]
    at = trellis.cells[node]
    first, last = span["first"], span["end"] - 1
    while first <= last and not trellis.alpha[at + first] * trellis.beta[at + first] > least:
        first += 1
    while first <= last and not trellis.alpha[at + last] * trellis.beta[at + last] > least:
        last -= 1
    return (first, last) if first <= last else (_NEVER, -1)


@inlined
def _narrow(trellis: Trellis, least: float) -> None:
    """Shorten each group's span to the rows in which one of its posteriors is above `least`."""
    for group in range(len(trellis.spans)):
        first, end = _NEVER, 0
        for node in range(trellis.chain.groups[group], trellis.chain.groups[group + 1]):
            rows = _likely_rows(trellis, node, least)
            first, end = min(first, rows[0]), max(end, rows[1] + 1)
        span = trellis.spans[group]
        span["first"] = span["low"] = first
        span["end"] = span["high"] = end


@inlined
def _floor(trellis: Trellis, frames: int, beam: float) -> Array:
    """[row]: the forward value that is `beam` behind that of the row's most probable cell."""
    floor = np.zeros(frames + 1)
    best = np.zeros(frames + 1)
    factor = np.exp(-beam)
    for node in range(len(trellis.cells)):
        span = trellis.spans[trellis.chain.nodes[node]["group"]]
        for t in range(span["first"], span["end"]):
            cell, row = uint64(trellis.cells[node] + t), uint64(t)
            posterior = trellis.alpha[cell] * trellis.beta[cell]
            if posterior > best[row]:
                best[row] = posterior
                floor[row] = trellis.alpha[cell] * factor
    return floor


@inner
def _head_start(competitors: Competitors, c: int) -> float:
    """Competitor c's prior, by which its forward values are scaled so that the beam applies to its whole score."""
    return np.exp(min(max(np.float64(competitors.priors[c]), -_MAX_LOG_PRIOR), _MAX_LOG_PRIOR))


@inlined
def _empty_window(hmms: PhoneHmms, reference: ReferenceTrellis, competitors: Competitors) -> _Window:
    max_phones = max_cells = 0
    for c in range(len(competitors.first)):
        opens, closes = window_of(hmms.context, competitors, c, len(reference.phones))
        size = closes - opens + growth_of(competitors, c)
        rows = reference.crossings[closes, 1] - reference.crossings[opens, 0] + 2
        max_phones = max(max_phones, size)
        max_cells = max(max_cells, rows * (size * hmms.moving.shape[1] + 1))
    chain = empty_chain(hmms, max_phones)
    spans, cells = np.empty(len(chain.nodes), SPAN), np.empty(len(chain.nodes), np.int64)
    trellis = Trellis(chain, spans, cells, np.empty(max_cells), np.empty(max_cells), np.empty(max_cells))
    phones = np.empty(max_phones + hmms.context.left + hmms.context.right, np.int32)
    return _Window(phones, trellis)


@inlined
def _window_forward(
    hmms: PhoneHmms, reference: ReferenceTrellis, competitors: Competitors, c: int, window: _Window
) -> tuple[int, float]:
    """Returns the window's number of groups, and the competitor's likelihood over the reference's times its prior."""
    opens, closes = window_of(hmms.context, competitors, c, len(reference.phones))
    rows = reference.crossings
    first_row, end_row = rows[opens, 0], rows[closes, 1] + 1
    if first_row >= end_row:
        return int64(0), 0.0
    length, (first, end) = spell_window(hmms.context, competitors, c, reference.phones, window.phones)
    inside, outside = window.trellis, reference.trellis
    num_groups = build_chain(hmms, window.phones[:length], first, end, inside.chain)
    num_nodes = inside.chain.groups[num_groups]
    for group in range(num_groups):
        open_span(inside, group, first_row, end_row)
    for node in range(num_nodes):
        inside.cells[node] = node * (end_row + 1 - first_row) - first_row
    for cell in range(uint64(num_nodes * (end_row + 1 - first_row))):
        inside.alpha[cell] = 0.0
    opening, closing = outside.cells[outside.chain.boundaries[opens]], outside.cells[outside.chain.boundaries[closes]]
    inside.spans[0]["low"] = first_row
    inside.spans[0]["high"] = min(rows[opens, 1] + 1, end_row)
    head_start = _head_start(competitors, c)
    for t in range(first_row, inside.spans[0]["high"]):
        inside.alpha[t - first_row] = head_start * outside.alpha[opening + t]
    forward(inside, reference.emissions, (int64(0), num_groups), (first_row, end_row), reference.floor)
    ratio = 0.0
    for t in range(max(rows[closes, 0], first_row), end_row):
        ratio += inside.alpha[inside.cells[num_nodes - 1] + t] * outside.beta[closing + t]
    return num_groups, ratio if _MIN_RATIO < ratio < _MAX_RATIO else 0.0


@inlined
def _window_backward(
    reference: ReferenceTrellis,
    inside: Trellis,
    num_groups: int,
    ends: tuple[int, int],
    weight: float,
    head_start: float,
    sources: _Sources,
) -> None:
    """Subtract weight * alpha * beta of a window from the occupancy, and add its mass at both ends to `sources`."""
    outside = reference.trellis
    entry_rows, exit_rows = reference.crossings[ends[0]], reference.crossings[ends[1]]
    opening, closing = (
        outside.cells[outside.chain.boundaries[ends[0]]],
        outside.cells[outside.chain.boundaries[ends[1]]],
    )
    first_row, end_row = entry_rows[0], exit_rows[1] + 1
    last_node = inside.cells[inside.chain.groups[num_groups - 1]]
    for cell in range(uint64(last_node + end_row + 1)):
        inside.beta[cell] = inside.entering[cell] = 0.0
    for t in range(max(exit_rows[0], first_row), end_row):
        inside.beta[last_node + t] = outside.beta[closing + t]
        sources.rejoining[closing + t] += weight * inside.alpha[last_node + t]
    backward(inside, reference.emissions, num_groups, -weight)
    for t in range(first_row, min(entry_rows[1] + 1, end_row)):
        sources.leaving[opening + t] += weight * head_start * inside.beta[t - first_row]


@inlined
def _outside_windows(reference: ReferenceTrellis, sources: _Sources, weight: float) -> None:
    """Subtract the competitors' occupancy before and after their windows, and add `weight` times the reference's."""
    chain, spans, cells, alpha, beta, _ = reference.trellis
    num_rows = len(reference.floor)
    end = cells[-1] + num_rows - 1
    sources.leaving[end] -= weight * beta[end]
    before = Trellis(chain, spans, cells, alpha, sources.leaving, np.zeros(len(beta)))
    backward(before, reference.emissions, len(spans), -1.0)
    after = Trellis(chain, spans, cells, sources.rejoining, np.zeros(len(beta)), np.zeros(len(beta)))
    forward(after, reference.emissions, (int64(0), len(spans)), (int64(0), num_rows), np.zeros(num_rows))
    after.beta[end] = beta[end]
    backward(after, reference.emissions, len(spans), -1.0)


@kernel
def _window_passes(
    hmms: PhoneHmms,
    reference: ReferenceTrellis,
    competitors: Competitors,
    order: Array,
    weights: Array,
    extra: float,
    gradient: bool,
) -> Array:
    """[competitor]: its likelihood over the reference's if it is in `order`, or else 0.

    With `gradient`, eq. (4) is added to the occupancy. One kernel does both, as two would compile for longer.
    """
    window = _empty_window(hmms, reference, competitors)
    size = len(reference.trellis.alpha) if gradient else 0
    sources = _Sources(np.zeros(size), np.zeros(size))
    ratios = np.zeros(len(competitors.first))
    for c in order:
        num_groups, ratio = _window_forward(hmms, reference, competitors, c, window)
        head_start = _head_start(competitors, c)
        ratios[c] = ratio / head_start
        if gradient and ratio > 0:
            ends = window_of(hmms.context, competitors, c, len(reference.phones))
            _window_backward(reference, window.trellis, num_groups, ends, weights[c] / ratio, head_start, sources)
            extra += weights[c]
    if gradient:
        _outside_windows(reference, sources, extra)
    return ratios


def log_ratios(hmms: PhoneHmms, reference: ReferenceTrellis, competitors: Competitors) -> Array:
    """[competitor]: its log total likelihood minus the reference's, which is the acoustic part of eq. (2)."""
    order = np.argsort(competitors.first, kind="stable")  # Neighbours in time find their rows in the processor's cache.
    ratios = _window_passes(hmms, reference, competitors, order, np.empty(0), 0.0, False)
    return np.log(ratios, out=np.full_like(ratios, -np.inf), where=ratios > 0)


def occupancy_difference(
    hmms: PhoneHmms, reference: ReferenceTrellis, competitors: Competitors, weights: Array, extra: float, least: float
) -> tuple[Array, Array, Array]:
    """Eq. (4): the sum of weights[c] * (reference's occupancy - competitor's), plus `extra` * reference's.

    Returns the frames, pdfs and values of the entries whose size is above `least`. Competitors with no more weight
    than that are left out.
    """
    weights = np.ascontiguousarray(weights, np.float64)
    _window_passes(hmms, reference, competitors, np.flatnonzero(weights > least), weights, float(extra), True)
    return take_occupancy(reference.emissions, float(least))
