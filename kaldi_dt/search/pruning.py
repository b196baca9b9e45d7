"""Which tokens of a frame survive. The rule is that of Kaldi's decoders, so that equal beams give equal paths."""

import numpy as np

from kaldi_dt.compiled.kernels import float32, inner, int64, uint64
from kaldi_dt.compiled.simd import LANES, add, is_less, load, load_splat, splat, store
from kaldi_dt.numeric.arrays import Array

_FEW = 2 * LANES  # So many values are ranked more quickly by comparing all pairs.
_BEAM_SLACK = 0.5  # Added to a beam that was derived from a count of tokens.


@inner
def frame_cutoff(
    tokens: Array, first: int, end: int, costs: Array, beam: float, max_active: int, min_active: int
) -> tuple[int, float, float]:
    """The best of `tokens[first:end]`, the cost above which they are dropped, and the beam for the next frame.

    `costs` is work space, with room for a number for each.
    """
    count = end - first
    best = 0
    lowest = tokens[first]["cost"]
    for i in range(uint64(count)):
        cost = costs[i] = tokens[uint64(first) + i]["cost"]
        if cost < lowest:
            best, lowest = int64(i), cost
    cutoff = float32(lowest + beam)
    inside = 0
    for i in range(uint64(count)):
        inside += costs[i] <= cutoff
    if min_active < inside <= max_active:
        return first + best, cutoff, float32(beam)
    if count > min_active:
        cutoff = nth_lowest(costs, count, max_active if inside > max_active else min_active)
    else:
        cutoff = float32(np.inf)
    return first + best, cutoff, float32(cutoff - lowest + _BEAM_SLACK)


@inner
def nth_lowest(values: Array, count: int, rank: int) -> float:
    """The value of the given rank among `values[:count]`, by quickselect. It overwrites `values`."""
    if count <= _FEW and len(values) >= 2 * _FEW:
        return _nth_lowest_of_few(values, count, rank)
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
def _nth_lowest_of_few(values: Array, count: int, rank: int) -> float:
    """It is the highest that has at most `rank` others below it. Their numbers are put from `values[_FEW]` on."""
    front, back = load(values, 0), load(values, LANES)
    below_front = below_back = splat(0.0)
    for i in range(count):
        below_front = add(below_front, is_less(load_splat(values, i), front))
        below_back = add(below_back, is_less(load_splat(values, i), back))
    store(values, _FEW, below_front)
    store(values, _FEW + LANES, below_back)
    highest = float32(-np.inf)
    for i in range(uint64(count)):
        highest = max(highest, values[i] if values[uint64(_FEW) + i] <= float32(rank) else float32(-np.inf))
    return highest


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
