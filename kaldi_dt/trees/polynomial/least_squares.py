"""Each node's polynomial by least squares: eq. (4), with the target 1 for the left branch and 0 for the right."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.trees.polynomial.hierarchy import Hierarchy
from kaldi_dt.trees.polynomial.quadratic import expand, trace_matrix
from kaldi_dt.trees.polynomial.samples import ClassFrames, centre_and_covariance

# Linear terms get only this share of the penalty, so that a node with few frames tends to a linear classifier.
LINEAR_SHARE = 0.05
_FRAMES_AT_ONCE = 2048
_JITTER = 1e-10


def term_moments(feats: Array) -> Array:
    """The (terms, terms) sum of w w' over the frames, where w is a frame's terms."""
    parts = (
        expand(feats[at : at + _FRAMES_AT_ONCE]).astype(np.float64) for at in range(0, len(feats), _FRAMES_AT_ONCE)
    )
    return np.asarray(sum(terms.T @ terms for terms in parts))


def penalty_matrix(moments: Array) -> Array:
    """The (terms, terms) matrix P of the ridge penalty c' P c on the coefficients c of a node with these groups.

    The penalty is the sum of squares of the polynomial's form after `whitening`. The linear part counts only
    LINEAR_SHARE, and the constant not at all.
    """
    centre, covariance = centre_and_covariance(moments)
    within = np.pad(covariance, (1, 0))
    middle = np.append(1, centre)
    return trace_matrix(within, within + 2 * LINEAR_SHARE * np.outer(middle, middle))


def solve_positive(matrix: Array, right: Array) -> Array:
    """Solve a positive semi-definite system, adding a little to the diagonal. `matrix` is overwritten."""
    diagonal = np.einsum("ii->i", matrix)
    diagonal += _JITTER * (diagonal + diagonal.mean())
    factor = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    return cho_solve(factor, right, check_finite=False)


def solve_subtree(
    samples: ClassFrames, hierarchy: Hierarchy, root: int, ridge: float, moment_matrices: dict[int, Array]
) -> tuple[dict[int, Array], Array]:
    """Solve the nodes from `root` down. Returns their polynomials by node, and the root's `term_moments`.

    `moment_matrices` has those of vertices whose subtrees are solved already; it is used up. A node's matrix is the sum
    of its children's, and the larger branch is done first so that few matrices are in memory at once.
    """
    num_nodes = hierarchy.num_nodes
    classes = hierarchy.classes
    weights = samples.frame_weights
    order = []
    stack = [root]
    solved = {}
    while stack:
        vertex = stack.pop()
        order.append(vertex)
        if vertex < num_nodes and vertex not in moment_matrices:
            stack += sorted(hierarchy.children[vertex].tolist(), key=lambda child: -len(classes[child]))
    for vertex in reversed(order):
        if vertex in moment_matrices:
            continue
        if vertex >= num_nodes:
            moment_matrices[vertex] = weights[vertex - num_nodes] * term_moments(samples.of(vertex - num_nodes))
            continue
        left, right = hierarchy.children[vertex].tolist()
        target = moment_matrices[left][0]  # The first term is 1, so this row is the sum of w over the left branch.
        moment_matrices[vertex] = moment_matrices.pop(left) + moment_matrices.pop(right)
        penalty = penalty_matrix(samples.group_moments([classes[left], classes[right]]))
        solved[vertex] = solve_positive(moment_matrices[vertex] + ridge * penalty, target)
    return solved, moment_matrices.pop(root)
