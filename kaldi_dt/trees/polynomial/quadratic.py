"""Complete quadratic polynomials.

With u = [1, z], the terms are u[i] * u[j] for i <= j in row order: the constant, the linear terms, the rest.
The same polynomial is also u' F u for a symmetric matrix F, its form.
"""

from functools import cache
from math import isqrt

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.kernels import kernel
from kaldi_dt.simd import LANES, load, load_splat, multiply, store


def num_terms(dim: int) -> int:
    return (dim + 1) * (dim + 2) // 2


@cache
def factors(size: int) -> tuple[Array, Array]:
    """The two elements of u that each term multiplies."""
    first, second = np.triu_indices(size)
    return first, second


def dim_of(terms: int) -> int:
    return (isqrt(8 * terms + 1) - 3) // 2


def whole_vectors(feats: Array) -> Array:
    """With the last frame repeated until the frames fill whole vectors."""
    return feats.take(np.arange(in_lanes(len(feats))), axis=0, mode="clip") if len(feats) % LANES else feats


def augmented(feats: Array) -> Array:
    return np.column_stack([np.ones(len(feats), feats.dtype), feats])


def coefficients_of(forms: Array) -> Array:
    first, second = factors(forms.shape[-1])
    return forms[..., first, second] * np.where(first == second, 1, 2)


def form_of(coefficients: Array, size: int) -> Array:
    upper = np.zeros((size, size))
    upper[factors(size)] = coefficients
    return (upper + upper.T) / 2


def in_lanes(count: int) -> int:
    """Rounded up to whole vectors."""
    return -(-count // LANES) * LANES


def aligned_empty(rows: int, width: int) -> Array:
    """Float32 that starts where a cache line does, and has a vector to spare after its end."""
    room = np.empty(rows * width + 2 * LANES, np.float32)
    start = -room.ctypes.data // room.itemsize % LANES
    return room[start : start + rows * width].reshape(rows, width)


def padded(coefficients: Array) -> Array:
    """With zeros to the width of `expand_padded`."""
    rows = aligned_empty(len(coefficients), in_lanes(coefficients.shape[1]))
    rows[:, : coefficients.shape[1]], rows[:, coefficients.shape[1] :] = coefficients, 0
    return rows


def expand_padded(feats: Array) -> Array:
    """The terms of each frame, and zeros up to whole vectors."""
    terms = aligned_empty(len(feats), in_lanes(num_terms(feats.shape[1])))
    _expand(np.require(feats, np.float32, ["C", "W"]), terms)
    return terms


def expand(feats: Array) -> Array:
    """(frames, dim) to the float32 terms (frames, terms): w(z) of eq. (3)."""
    return expand_padded(feats)[:, : num_terms(feats.shape[1])]


@kernel
def _expand(feats: Array, out: Array) -> None:
    """Each store may run past its row of the triangle; the next one overwrites that."""
    size = feats.shape[1] + 1
    u = np.zeros(size + LANES, np.float32)
    u[0] = 1.0
    for t in range(len(feats)):
        for d in range(size - 1):
            u[d + 1] = feats[t, d]
        at = t * out.shape[1]
        for i in range(size):
            for j in range(i, size, LANES):
                store(out, at + j - i, multiply(load_splat(u, i), load(u, j)))
            at += size - i


def trace_matrix(p: Array, q: Array) -> Array:
    """The matrix T over terms for which c' T c is the trace of F p F q, if F is the form of c."""
    first, second = factors(len(p))
    (p1, p2), (q1, q2) = (p[:, first], p[:, second]), (q[:, first], q[:, second])
    return (p1[first] * q2[second] + p2[first] * q1[second] + p1[second] * q2[first] + p2[second] * q1[first]) / 4
