"""Emission vectors: a state's likelihood is its own weighted sum of the likelihoods of codewords that all share."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.arrays import Array, offsets_of, row_of_each
from kaldi_dt.kernels import float32, kernel, uint64
from kaldi_dt.simd import (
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
from kaldi_dt.trees.polynomial.quadratic import aligned_empty

_TAU = 0.1  # Frames of the mean vector in every state's, so that no frame is impossible.
_LEAST_WEIGHT = 1e-3
_TINY = 1e-35


class Likelihoods(NamedTuple):
    """Of every codeword, for frames that fill whole vectors."""

    values: Array  # [codeword, frame], relative to exp(`level`).
    level: Array  # [frame]
    node_share: float = 0.0


@kernel
def exponentiate(values: Array) -> Array:
    """Turn logs (rows, frames in whole vectors) into values relative to each frame's largest, and return its log."""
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


class Emissions(NamedTuple):
    """State s has the entries from `offsets[s]` up to `offsets[s + 1]`, plus `rest[s]` times the mean vector."""

    offsets: Array
    codewords: Array
    weights: Array
    rest: Array
    mean: Array

    @classmethod
    def from_counts(cls, counts: Array) -> "Emissions":
        """From (states, codewords). Small weights join the rest."""
        weights = counts / (counts.sum(axis=1, keepdims=True) + _TAU)
        weights[weights < _LEAST_WEIGHT] = 0
        mean = (counts.sum(axis=0) + 1) / (counts.sum() + counts.shape[1])
        return cls.from_dense(weights, 1 - weights.sum(axis=1), mean)

    @classmethod
    def from_dense(cls, weights: Array, rest: Array, mean: Array) -> "Emissions":
        states, codewords = np.nonzero(weights)
        offsets = offsets_of(np.bincount(states, minlength=len(weights)))
        reals = (np.asarray(part, np.float32) for part in (weights[states, codewords], rest, mean))
        return cls(offsets, codewords.astype(np.int32), *reals)

    def vectors(self) -> Array:
        """(states, codewords): the paper's b."""
        vectors = np.outer(self.rest, self.mean).astype(np.float64)
        vectors[row_of_each(self.offsets), self.codewords] += self.weights
        return vectors

    def merged(self, new_codeword: Array) -> "Emissions":
        """With the weights added up of codewords that have become one."""
        weights = np.zeros((len(self.rest), new_codeword.max() + 1))
        np.add.at(weights, (row_of_each(self.offsets), new_codeword[self.codewords]), self.weights)
        return self.from_dense(weights, self.rest, np.bincount(new_codeword, self.mean))

    def mix(self, likelihoods: Likelihoods, scale: float, out: Array) -> None:
        """Write `scale` times the log-likelihoods to `out` (frames, states), which may lack the last few frames."""
        values, level, _ = likelihoods
        _mix(self, values, self.mean @ values, level, float32(scale), aligned_empty(len(self.rest), 3 * LANES), out)


@kernel
def _mix(
    emissions: Emissions, values: Array, background: Array, level: Array, scale: float, lanes: Array, out: Array
) -> None:
    """Three vectors of frames at a time. Where fewer are left, the last is done again."""
    u, (offsets, codewords, weights, rest, _) = uint64, emissions
    width, count, flat = values.shape[1], len(rest), lanes.reshape(-1)
    for first in range(0, len(out), 3 * LANES):
        second, third = min(first + LANES, width - LANES), min(first + 2 * LANES, width - LANES)
        for state in range(count):
            weight = load_splat(rest, state)
            a = multiply(weight, load(background, first))
            b = multiply(weight, load(background, second))
            c = multiply(weight, load(background, third))
            for entry in range(offsets[u(state)], offsets[u(state + 1)]):
                weight, own = load_splat(weights, entry), codewords[u(entry)] * width
                a = multiply_add(weight, load(values, own + first), a)
                b = multiply_add(weight, load(values, own + second), b)
                c = multiply_add(weight, load(values, own + third), c)
            at, tiny, factor = state * 3 * LANES, splat(_TINY), splat(scale)
            store(lanes, at, multiply(factor, add(log(maximum(a, tiny)), load(level, first))))
            store(lanes, at + LANES, multiply(factor, add(log(maximum(b, tiny)), load(level, second))))
            store(lanes, at + 2 * LANES, multiply(factor, add(log(maximum(c, tiny)), load(level, third))))
        for lane in range(u(min(3 * LANES, len(out) - first))):
            row = out[u(first) + lane]
            for state in range(u(count)):
                row[state] = flat[state * u(3 * LANES) + lane]
