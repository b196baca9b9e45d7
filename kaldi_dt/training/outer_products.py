"""Frames' outer products, of which one matrix product then makes a weighted scatter matrix for each dimension."""

import numpy as np

from kaldi_dt.compiled.kernels import kernel
from kaldi_dt.compiled.simd import LANES, load, load_splat, multiply, store
from kaldi_dt.numeric.arrays import Array


@kernel
def outer_products(vectors: Array) -> Array:
    """The lower triangle of v v' for each of (count, size) vectors, as (count, size * (size + 1) / 2)."""
    count, size = vectors.shape
    width = size * (size + 1) // 2
    # Whole vectors are stored. What reaches beyond a row of the triangle is overwritten by the next.
    products = np.empty(count * width + LANES, np.float32)
    padded = np.zeros(size + LANES, np.float32)
    start = 0
    for t in range(count):
        for d in range(size):
            padded[d] = vectors[t, d]
        for row in range(size):
            factor = load_splat(padded, row)
            for column in range(0, row + 1, LANES):
                store(products, start + column, multiply(factor, load(padded, column)))
            start += row + 1
    return products[: count * width].reshape(count, width)
