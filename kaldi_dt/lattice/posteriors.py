"""Forward-backward over a lattice."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import kernel, log_add
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.numeric.arrays import Array


class FramePairs(NamedTuple):
    """The distinct (frame, transition-id) pairs of a lattice, sorted by frame."""

    frames: Array
    transition_ids: Array
    of_element: Array  # For each element of the lattice's `transition_ids`, the index of its pair.


def arc_posteriors(lattice: Lattice, acwt: float = 0.1) -> tuple[Array, float]:
    """Each arc's posterior, and the log of the lattice's total likelihood."""
    return posteriors_from_costs(lattice, lattice.costs(acwt))


def frame_posteriors(lattice: Lattice, acwt: float = 0.1) -> tuple[Array, Array, Array]:
    """Frames, transition-ids and posteriors, with one entry for each distinct pair."""
    pairs = distinct_pairs(lattice.frames(), lattice.transition_ids)
    weights = spread(arc_posteriors(lattice, acwt)[0], lattice.offsets, pairs.of_element, len(pairs.frames))
    return pairs.frames, pairs.transition_ids, weights


def distinct_pairs(frames: Array, transition_ids: Array) -> FramePairs:
    """Number the distinct pairs among `(frames[i], transition_ids[i])`, so that each is scored only once."""
    if not len(frames):
        return FramePairs(frames, frames, frames)
    return FramePairs(*_distinct_pairs(frames, transition_ids, int(frames.max()), int(transition_ids.max())))


@kernel
def _distinct_pairs(frames: Array, ids: Array, last_frame: int, last_id: int) -> tuple[Array, Array, Array]:
    latest = np.zeros(last_frame + 1, np.int32)
    earlier = np.empty(len(frames), np.int32)
    for element in range(len(frames)):  # One linked list a frame, counted from 1.
        earlier[element] = latest[frames[element]]
        latest[frames[element]] = element + 1
    pair_of_id = np.zeros(last_id + 1, np.int32)
    pair_frames = np.empty_like(frames)
    pair_ids = np.empty_like(ids)
    of_element = np.empty_like(frames)
    count = 0
    for frame in range(last_frame + 1):
        element = latest[frame] - 1
        first = count
        while element >= 0:
            if pair_of_id[ids[element]] <= first:
                pair_frames[count] = frame
                pair_ids[count] = ids[element]
                count += 1
                pair_of_id[ids[element]] = count
            of_element[element] = pair_of_id[ids[element]] - 1
            element = earlier[element] - 1
    return pair_frames[:count].copy(), pair_ids[:count].copy(), of_element


@kernel
def gather(pair_values: Array, offsets: Array, of_element: Array) -> Array:
    """For each arc, the sum of `pair_values` (num_pairs,) over its frames. `of_element` is that of FramePairs."""
    sums = np.empty(len(offsets) - 1)
    for arc in range(len(sums)):
        total = 0.0
        for element in range(offsets[arc], offsets[arc + 1]):
            total += pair_values[of_element[element]]
        sums[arc] = total
    return sums


@kernel
def spread(arc_values: Array, offsets: Array, of_element: Array, num_pairs: int) -> Array:
    """For each pair, the sum of the values of the arcs through it."""
    sums = np.zeros(num_pairs)
    for arc in range(len(arc_values)):
        for element in range(offsets[arc], offsets[arc + 1]):
            sums[of_element[element]] += arc_values[arc]
    return sums


@kernel
def forward_backward(lattice: Lattice, costs: Array) -> tuple[Array, Array]:
    """For each state, the log-likelihood of all ways to it and of all ways on from it."""
    alpha, beta = np.empty(lattice.num_states + 1), np.empty(lattice.num_states + 1)
    alpha[:] = beta[:] = -np.inf
    alpha[0] = beta[-1] = 0.0
    for arc in range(len(costs)):
        alpha[lattice.dst[arc]] = log_add(alpha[lattice.dst[arc]], alpha[lattice.src[arc]] - costs[arc])
    for arc in range(len(costs) - 1, -1, -1):
        beta[lattice.src[arc]] = log_add(beta[lattice.src[arc]], beta[lattice.dst[arc]] - costs[arc])
    return alpha, beta


@kernel
def posteriors_from_costs(lattice: Lattice, costs: Array) -> tuple[Array, float]:
    """Each arc's posterior under `costs` (num_arcs,), and the log of the total likelihood."""
    alpha, beta = forward_backward(lattice, costs)
    posteriors = np.empty(len(costs))
    for arc in range(len(costs)):
        posteriors[arc] = np.exp(alpha[lattice.src[arc]] - costs[arc] + beta[lattice.dst[arc]] - beta[0])
    return posteriors, beta[0] if lattice.num_states else -np.inf


@kernel
def expected_gain(lattice: Lattice, costs: Array, gains: Array) -> tuple[Array, float]:
    """The derivative of a path's expected gain by each arc's log-likelihood, and that expectation."""
    alpha, beta = forward_backward(lattice, costs)
    before = np.zeros(len(alpha))
    after = np.zeros(len(alpha))
    for arc in range(len(costs)):
        src, dst = lattice.src[arc], lattice.dst[arc]
        before[dst] += np.exp(alpha[src] - costs[arc] - alpha[dst]) * (before[src] + gains[arc])
    slopes = np.empty(len(costs))
    for arc in range(len(costs) - 1, -1, -1):
        src, dst = lattice.src[arc], lattice.dst[arc]
        after[src] += np.exp(beta[dst] - costs[arc] - beta[src]) * (after[dst] + gains[arc])
        posterior = np.exp(alpha[src] - costs[arc] + beta[dst] - beta[0])
        slopes[arc] = posterior * (before[src] + gains[arc] + after[dst] - before[-1])
    return slopes, before[-1]
