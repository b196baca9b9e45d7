"""Each node's polynomial by least squares: eq. (4), with the target 1 for the left branch and 0 for the right."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from kaldi_dt.arrays import Array
from kaldi_dt.trees.polynomial.hierarchy import Hierarchy
from kaldi_dt.trees.polynomial.quadratic import expand, trace_matrix
from kaldi_dt.trees.polynomial.samples import Samples, centre_and_spread

LINEAR_SHARE = 0.05  # Of the penalty on quadratic terms, so that a node with few frames tends to a linear classifier.
_FRAMES_AT_ONCE = 2048
_JITTER = 1e-10


def term_moments(feats: Array) -> Array:
    """The sum of w w' over the frames."""
    parts = (
        expand(feats[at : at + _FRAMES_AT_ONCE]).astype(np.float64) for at in range(0, len(feats), _FRAMES_AT_ONCE)
    )
    return np.asarray(sum(terms.T @ terms for terms in parts))


def penalty_matrix(moments: Array) -> Array:
    """The sum of squares of a polynomial's form after `whitening`, with LINEAR_SHARE of its linear part."""
    centre, spread = centre_and_spread(moments)
    within, middle = np.pad(spread, (1, 0)), np.append(1, centre)
    return trace_matrix(within, within + 2 * LINEAR_SHARE * np.outer(middle, middle))


def solve_positive(matrix: Array, right: Array) -> Array:
    """For a matrix that may be singular. It is overwritten."""
    diagonal = np.einsum("ii->i", matrix)
    diagonal += _JITTER * (diagonal + diagonal.mean())
    return cho_solve(cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False), right, check_finite=False)


def solve_subtree(
    samples: Samples, hierarchy: Hierarchy, root: int, ridge: float, known: dict[int, Array]
) -> tuple[dict[int, Array], Array]:
    """The polynomials of the nodes from `root` down, and its moment matrix. `known` ones end the descent, and go.

    A node's moment matrix is the sum of its children's. With the larger branch first, only a few wait at a time.
    """
    count, classes, weights = hierarchy.num_nodes, hierarchy.classes, samples.frame_weights
    order, waiting, solved = [], [root], {}
    while waiting:
        order.append(vertex := waiting.pop())
        if vertex < count and vertex not in known:
            waiting += sorted(hierarchy.children[vertex].tolist(), key=lambda child: -len(classes[child]))
    for vertex in reversed(order):
        if vertex in known:
            continue
        if vertex >= count:
            known[vertex] = weights[vertex - count] * term_moments(samples.of(vertex - count))
            continue
        left, right = hierarchy.children[vertex].tolist()
        target = known[left][0]  # The first term is 1, so this row is the sum of w over the left branch.
        known[vertex] = known.pop(left) + known.pop(right)
        penalty = penalty_matrix(samples.group_moments([classes[left], classes[right]]))
        solved[vertex] = solve_positive(known[vertex] + ridge * penalty, target)
    return solved, known.pop(root)
