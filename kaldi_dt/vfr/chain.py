"""Forward-backward and Viterbi over a loop of phones, each a left-to-right chain with the same number of states.

States are laid out as [position in the phone, phone], with the phones padded to whole SIMD vectors. A path may
begin and end in any state. Scores are logs and need not be normalised.
"""

from typing import NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import float32, inner, kernel
from kaldi_dt.compiled.simd import (
    LANES,
    add,
    add_to_doubles,
    exp,
    lane_sum,
    load,
    load_splat,
    maximum,
    multiply,
    multiply_add,
    splat,
    store,
    subtract,
)
from kaldi_dt.numeric.arrays import Array, aligned_empty

NEVER = -1e30  # The score of padding and of forbidden steps.
# No state's share of a frame falls below this, so that forward times backward stays within float32.
_FLOOR = 1e-15


class Steps(NamedTuple):
    """A float32 value for each kind of step from one frame to the next, indexed by the state that it enters."""

    stay: Array  # [position, phone]
    stay_by_pace: Array  # [position, phone]: added to `stay`, times the pace of the frame entered.
    advance: Array  # [position, phone]: from the position before. Position 0 is not used.
    jump: Array  # [phone left, phone entered]: from the last position to the first.


class PhoneLoop:
    """The loop of phones with the scores of its steps.

    The methods take (frames, states) float32 `scores` and the (frames,) `pace`, which is the log of each frame's
    duration over 10 ms.
    """

    def __init__(self, steps: Steps, num_phones: int) -> None:
        self.steps = steps
        self._num_phones = num_phones
        self._factors = steps._replace(advance=np.exp(steps.advance), jump=_aligned(np.exp(steps.jump)))
        self._factors_back = self._factors._replace(jump=_aligned(self._factors.jump.T))

    def posteriors(self, scores: Array, pace: Array) -> tuple[float, Array, Steps]:
        """The log partition function, and its derivatives by the (frames, states) `scores` and by the steps.

        `scores` is overwritten.
        """
        jump = self._factors.jump
        alpha = np.empty_like(scores)
        counts = np.zeros((3, *self.steps.stay.shape))
        entering = np.empty((len(scores) - 1, len(jump)), np.float32)
        log_partition = _forward(self._factors, self._num_phones, pace, scores, alpha)
        _backward(self._factors_back, self._num_phones, pace, scores, alpha, entering, *counts)
        return log_partition, scores, Steps._make([*counts, jump * (alpha[:-1, -len(jump) :].T @ entering)])

    def best_path(self, scores: Array, pace: Array, penalty: float) -> Array:
        """The state of each frame, with `penalty` off the score for each jump."""
        steps = self.steps._replace(jump=self.steps.jump - np.float32(penalty))
        return _viterbi(steps, self._num_phones, pace, scores)


def _aligned(matrix: Array) -> Array:
    """Copy the matrix to the start of a cache line."""
    copy = aligned_empty(*matrix.shape)
    copy[...] = matrix
    return copy


@inner
def _times_matrix(vector: Array, at: int, matrix: Array, rows: int, out: Array, out_at: int) -> None:
    """Write `vector[at:at + rows] @ matrix` to `out[out_at:]`. Four sums at once fill the processor's pipelines."""
    width = matrix.shape[1]
    for column in range(0, width, LANES):
        a = b = c = d = splat(0.0)
        for row in range(0, rows, 4):
            first = row * width + column
            a = multiply_add(load_splat(vector, at + row), load(matrix, first), a)
            b = multiply_add(load_splat(vector, at + row + 1), load(matrix, first + width), b)
            c = multiply_add(load_splat(vector, at + row + 2), load(matrix, first + 2 * width), c)
            d = multiply_add(load_splat(vector, at + row + 3), load(matrix, first + 3 * width), d)
        store(out, out_at + column, add(add(a, b), add(c, d)))


@kernel
def _forward(factors: Steps, num_phones: int, pace: Array, scores: Array, alpha: Array) -> float:
    """Fill `alpha`, each row scaled to sum to 1, and return the log partition function.

    `scores` are turned into factors in place. In `factors` the stays are still logs.
    """
    stay, by_pace, advance, jump = factors
    states = stay.size
    width = len(jump)
    log_partition = 0.0
    for t in range(len(scores)):
        here = t * states
        top = splat(NEVER)
        total = splat(0.0)
        for k in range(here, here + states, LANES):
            top = maximum(top, load(scores, k))
        store(alpha, here, top)
        peak = alpha[t, 0]
        for lane in range(LANES):
            peak = max(peak, alpha[t, lane])
        if t:
            _times_matrix(alpha, here - width, jump, num_phones, alpha, here)
        for k in range(0, states, LANES):
            mass = splat(1.0)
            if t:
                before = here - states + k
                mass = load(alpha, here + k) if k < width else multiply(load(alpha, before - width), load(advance, k))
                staying = exp(multiply_add(splat(pace[t]), load(by_pace, k), load(stay, k)))
                mass = multiply_add(load(alpha, before), staying, mass)
            store(scores, here + k, exp(subtract(load(scores, here + k), splat(peak))))
            store(alpha, here + k, multiply(mass, load(scores, here + k)))
            total = add(total, load(alpha, here + k))
        summed = lane_sum(total)
        log_partition += np.float64(peak) + np.log(summed)
        for k in range(here, here + states, LANES):
            store(alpha, k, maximum(multiply(load(alpha, k), splat(float32(1) / summed)), splat(_FLOOR)))
    return log_partition


@kernel
def _backward(
    factors: Steps,
    num_phones: int,
    pace: Array,
    weights: Array,
    alpha: Array,
    entering: Array,
    stays: Array,
    paced_stays: Array,
    advances: Array,
) -> None:
    """Turn `weights` into posteriors and count the steps. A jump's count is its factor times alpha times `entering`."""
    stay, by_pace, advance, jump_back = factors
    states = stay.size
    width = len(jump_back)
    last = len(weights) - 1
    work = np.empty((4, states), np.float32)
    beta = work[0]
    ahead = work[1]  # Beta times the emission factor, at frame t.
    staying = work[2]  # The part of beta at frame t - 1 that comes from staying in the state.
    posterior = work[3]
    for k in range(0, states, LANES):
        store(beta, k, splat(1.0))
        store(posterior, k, load(alpha, last * states + k))
    scale = float32(1)
    for t in range(last, -1, -1):
        before = (t - 1) * states
        total = splat(0.0)
        for k in range(0, states, LANES):
            floored = maximum(multiply(load(beta, k), splat(scale)), splat(_FLOOR))
            store(ahead, k, multiply(floored, load(weights, t * states + k)))
            store(weights, t * states + k, load(posterior, k))
            total = add(total, load(ahead, k))
        if t == 0:
            break
        scale = float32(1) / lane_sum(total)
        for k in range(0, states, LANES):
            store(ahead, k, multiply(load(ahead, k), splat(scale)))
        _times_matrix(ahead, 0, jump_back, num_phones, beta, states - width)
        total = joint = splat(0.0)
        for k in range(0, states, LANES):
            onward = (
                load(beta, k) if k >= states - width else multiply(load(advance, k + width), load(ahead, k + width))
            )
            factor = exp(multiply_add(splat(pace[t]), load(by_pace, k), load(stay, k)))
            store(staying, k, multiply(factor, load(ahead, k)))
            store(beta, k, add(onward, load(staying, k)))
            total = add(total, load(beta, k))
            joint = multiply_add(load(alpha, before + k), load(beta, k), joint)
        scale = float32(1) / lane_sum(total)
        share = splat(float32(1) / lane_sum(joint))
        for k in range(0, states, LANES):
            mass = multiply(load(alpha, before + k), share)
            stayed = multiply(mass, load(staying, k))
            add_to_doubles(stays, k, stayed)
            add_to_doubles(paced_stays, k, multiply(stayed, splat(pace[t])))
            if k < states - width:
                add_to_doubles(advances, k + width, multiply(mass, subtract(load(beta, k), load(staying, k))))
            if k < width:
                store(entering, (t - 1) * width + k, multiply(load(ahead, k), share))
            store(posterior, k, multiply(mass, load(beta, k)))


@kernel
def _viterbi(steps: Steps, num_phones: int, pace: Array, scores: Array) -> Array:
    """Return the (frames,) states of the best path. The back-trace recomputes each step, so none is stored."""
    stay, by_pace, advance, jump = steps
    frames, states = scores.shape
    width = len(jump)
    best = np.empty((frames, states), np.float32)
    path = np.empty(frames, np.int32)
    for k in range(0, states, LANES):
        store(best, k, load(scores, k))
    for t in range(1, frames):
        before = (t - 1) * states
        for k in range(0, states, LANES):
            top = add(load(best, before + k), multiply_add(splat(pace[t]), load(by_pace, k), load(stay, k)))
            if k >= width:
                top = maximum(top, add(load(best, before + k - width), load(advance, k)))
            for phone in range(num_phones if k < width else 0):
                left = load_splat(best, before + states - width + phone)
                top = maximum(top, add(left, load(jump, phone * width + k)))
            store(best, before + states + k, add(top, load(scores, before + states + k)))
    state = 0
    for other in range(states):
        state = other if best[frames - 1, other] > best[frames - 1, state] else state
    for t in range(frames - 1, 0, -1):
        path[t] = state
        position = state // width
        phone = state % width
        score = best[t - 1, state] + stay[position, phone] + pace[t] * by_pace[position, phone]
        if position and best[t - 1, state - width] + advance[position, phone] > score:
            state -= width
        for left in range(0 if position else num_phones):
            if best[t - 1, states - width + left] + jump[left, phone] > score:
                state = states - width + left
                score = best[t - 1, state] + jump[left, phone]
    path[0] = state
    return path
