"""Counts, sums and sums of products of vectors, in one matrix that adds up over batches.

The moments of vectors x are the sum of v v', where v is x with a 1 appended. So `[-1, -1]` is the count,
`[-1, :-1]` the sum, and `[:-1, :-1]` the sum of outer products.
"""

import numpy as np

from kaldi_dt.numeric.arrays import Array


def moment_sums(vectors: Array) -> Array:
    """The (dim + 1, dim + 1) float64 moments of (count, dim) vectors."""
    extended = np.column_stack([vectors, np.ones(len(vectors))])
    return extended.T @ extended


def class_moment_sums(vectors: Array, labels: Array, num_classes: int) -> Array:
    """The (num_classes, dim + 1, dim + 1) moments of each class's vectors; zeros for a class without any."""
    order = np.argsort(labels, kind="stable")
    ends = np.cumsum(np.bincount(labels, minlength=num_classes))[:-1]
    return np.array([moment_sums(own) for own in np.split(vectors[order], ends)])
