"""Complete quadratic polynomials.

With u = [1, z], the terms are u[i] * u[j] for i <= j in row order: the constant, the linear terms, the rest.
The same polynomial is also u' F u for a symmetric matrix F, its form.
"""

from functools import cache
from math import isqrt

import numpy as np

from kaldi_dt.compiled.kernels import kernel
from kaldi_dt.compiled.simd import LANES, load, load_splat, multiply, store
from kaldi_dt.numeric.arrays import Array, aligned_empty


def num_terms(dim: int) -> int:
    """The number of terms of a complete quadratic in `dim` variables."""
    return (dim + 1) * (dim + 2) // 2


@cache
def factors(size: int) -> tuple[Array, Array]:
    """For each term, the indices of the two elements of u that it multiplies. `size` is the length of u."""
    first, second = np.triu_indices(size)
    return first, second


def dim_of(terms: int) -> int:
    """The inverse of `num_terms`."""
    return (isqrt(8 * terms + 1) - 3) // 2


def pad_frames(feats: Array) -> Array:
    """Repeat the last frame of (frames, dim) until the number of frames is a multiple of LANES."""
    if len(feats) % LANES == 0:
        return feats
    return feats.take(np.arange(round_up_to_lanes(len(feats))), axis=0, mode="clip")


def augmented(feats: Array) -> Array:
    """The (frames, 1 + dim) vectors u = [1, z] of (frames, dim) features."""
    return np.column_stack([np.ones(len(feats), feats.dtype), feats])


def coefficients_of(forms: Array) -> Array:
    """The (..., terms) coefficients of symmetric (..., size, size) forms."""
    first, second = factors(forms.shape[-1])
    return forms[..., first, second] * np.where(first == second, 1, 2)


def form_of(coefficients: Array, size: int) -> Array:
    """The symmetric (..., size, size) forms of (..., terms) coefficients."""
    upper = np.zeros((*coefficients.shape[:-1], size, size))
    upper[(..., *factors(size))] = coefficients
    return (upper + upper.swapaxes(-1, -2)) / 2


def moments_of(term_sums: Array, dim: int) -> Array:
    """The symmetric (sets, 1 + dim, 1 + dim) sums of u u', from the (sets, terms) sums, which may be padded."""
    first, second = factors(dim + 1)
    moments = np.empty((len(term_sums), dim + 1, dim + 1), term_sums.dtype)
    moments[:, first, second] = moments[:, second, first] = term_sums[:, : len(first)]
    return moments


def round_up_to_lanes(count: int) -> int:
    """The least multiple of LANES that is at least `count`."""
    return -(-count // LANES) * LANES


def padded(coefficients: Array) -> Array:
    """An aligned copy of (polynomials, terms), padded with zeros to the width of `expand_padded`."""
    rows = aligned_empty(len(coefficients), round_up_to_lanes(coefficients.shape[1]))
    rows[:, : coefficients.shape[1]] = coefficients
    rows[:, coefficients.shape[1] :] = 0
    return rows


def expand_padded(feats: Array) -> Array:
    """As `expand`, with each row padded with zeros to a multiple of LANES."""
    terms = aligned_empty(len(feats), round_up_to_lanes(num_terms(feats.shape[1])))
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
    p1, p2 = (p[:, first], p[:, second])
    q1, q2 = (q[:, first], q[:, second])
    return (p1[first] * q2[second] + p2[first] * q1[second] + p1[second] * q2[first] + p2[second] * q1[first]) / 4
