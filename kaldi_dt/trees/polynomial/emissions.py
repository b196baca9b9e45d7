"""Emission vectors: a state's likelihood is its own weighted sum of the likelihoods of codewords that all share."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import float32, kernel, uint64
from kaldi_dt.compiled.simd import (
    LANES,
    add,
    exp,
    load,
    load_splat,
    log,
    maximum,
    multiply,
    multiply_add,
    splat,
    store,
    subtract,
)
from kaldi_dt.numeric.arrays import Array, aligned_empty, offsets_of, row_of_each

_TAU = 0.1  # Every state gets this many frames of the mean vector, so that no frame is impossible.
_LEAST_WEIGHT = 1e-3
_TINY = 1e-35


class Likelihoods(NamedTuple):
    """The likelihood of every codeword on some frames, which are padded to a multiple of LANES."""

    values: Array  # [codeword, frame], relative to exp(`level`).
    level: Array  # [frame]
    node_share: float = 0.0  # The share of a tree's nodes that was evaluated on the average frame.


@kernel
def exponentiate(values: Array) -> Array:
    """Turn log-likelihoods (rows, padded frames) in place into likelihoods relative to each frame's best.

    Returns each frame's best log-likelihood.
    """
    rows, width = values.shape
    level = np.empty(width, np.float32)
    for first in range(0, width, LANES):
        best = load(values, first)
        for row in range(rows):
            best = maximum(best, load(values, row * width + first))
        for row in range(rows):
            store(values, row * width + first, exp(subtract(load(values, row * width + first), best)))
        store(level, first, best)
    return level


class EmissionVectors(NamedTuple):
    """Each state's weights of the codewords, stored sparsely.

    State s has the entries from `offsets[s]` up to `offsets[s + 1]`, plus `rest[s]` times the mean vector.
    """

    offsets: Array  # [state + 1]
    codewords: Array  # [entry]
    weights: Array  # [entry]
    rest: Array  # [state]
    mean: Array  # [codeword]

    @classmethod
    def from_counts(cls, counts: Array) -> "EmissionVectors":
        """Estimate from (states, codewords) counts. Weights that are too small to store go into `rest`."""
        weights = counts / (counts.sum(axis=1, keepdims=True) + _TAU)
        weights[weights < _LEAST_WEIGHT] = 0
        mean = (counts.sum(axis=0) + 1) / (counts.sum() + counts.shape[1])
        return cls.from_dense(weights, 1 - weights.sum(axis=1), mean)

    @classmethod
    def from_dense(cls, weights: Array, rest: Array, mean: Array) -> "EmissionVectors":
        """Store the nonzero elements of (states, codewords) `weights`."""
        states, codewords = np.nonzero(weights)
        offsets = offsets_of(np.bincount(states, minlength=len(weights)))
        return cls(
            offsets,
            codewords.astype(np.int32),
            weights[states, codewords].astype(np.float32),
            np.asarray(rest, np.float32),
            np.asarray(mean, np.float32),
        )

    def vectors(self) -> Array:
        """The full (states, codewords) matrix, which the paper calls b."""
        vectors = np.outer(self.rest, self.mean).astype(np.float64)
        vectors[row_of_each(self.offsets), self.codewords] += self.weights
        return vectors

    def merged(self, new_codeword: Array) -> "EmissionVectors":
        """Renumber codeword k as `new_codeword[k]`, adding up the weights of those that become one."""
        weights = np.zeros((len(self.rest), new_codeword.max() + 1))
        np.add.at(weights, (row_of_each(self.offsets), new_codeword[self.codewords]), self.weights)
        return self.from_dense(weights, self.rest, np.bincount(new_codeword, self.mean))

    def mix(self, likelihoods: Likelihoods, scale: float, out: Array) -> None:
        """Write `scale` times the log-likelihoods to `out` (frames, states), which may lack the last few frames."""
        values, level, _ = likelihoods
        scratch = aligned_empty(len(self.rest), 3 * LANES)
        _mix(self, values, self.mean @ values, level, float32(scale), scratch, out)


@kernel
def _mix(
    emissions: EmissionVectors, values: Array, background: Array, level: Array, scale: float, scratch: Array, out: Array
) -> None:
    """Work on 3 LANES frames at a time. Where fewer are left, the last LANES are computed again."""
    offsets, codewords, weights, rest, _ = emissions
    width = values.shape[1]
    num_states = len(rest)
    flat = scratch.reshape(-1)
    for first in range(0, len(out), 3 * LANES):
        second = min(first + LANES, width - LANES)
        third = min(first + 2 * LANES, width - LANES)
        for state in range(num_states):
            weight = load_splat(rest, state)
            a = multiply(weight, load(background, first))
            b = multiply(weight, load(background, second))
            c = multiply(weight, load(background, third))
            for entry in range(offsets[uint64(state)], offsets[uint64(state + 1)]):
                weight = load_splat(weights, entry)
                codeword_row = codewords[uint64(entry)] * width
                a = multiply_add(weight, load(values, codeword_row + first), a)
                b = multiply_add(weight, load(values, codeword_row + second), b)
                c = multiply_add(weight, load(values, codeword_row + third), c)
            at = state * 3 * LANES
            tiny = splat(_TINY)
            factor = splat(scale)
            store(scratch, at, multiply(factor, add(log(maximum(a, tiny)), load(level, first))))
            store(scratch, at + LANES, multiply(factor, add(log(maximum(b, tiny)), load(level, second))))
            store(scratch, at + 2 * LANES, multiply(factor, add(log(maximum(c, tiny)), load(level, third))))
        for lane in range(uint64(min(3 * LANES, len(out) - first))):
            row = out[uint64(first) + lane]
            for state in range(uint64(num_states)):
                row[state] = flat[state * uint64(3 * LANES) + lane]
