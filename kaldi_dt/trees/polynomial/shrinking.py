"""Making a trained tree smaller, without its training data: fewer nodes, fewer terms, fewer bits."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from kaldi_dt.arrays import Array
from kaldi_dt.trees.polynomial.classifier import Grid, PolynomialTree
from kaldi_dt.trees.polynomial.gaussians import means_and_scatters
from kaldi_dt.trees.polynomial.joint import Map
from kaldi_dt.trees.polynomial.model import Schmm
from kaldi_dt.trees.polynomial.quadratic import factors, trace_matrix

_PRIOR_FRAMES = 10  # Of the unit covariance in a boundary's.


def with_fewer_nodes(model: Schmm, num_nodes: int) -> Schmm:
    """A node that goes becomes a leaf with the priors and emission weights of those under it.

    Under the joint nodes, that scores exactly as if the node had been pruned on every frame.
    """
    tree = model.tree
    hierarchy, leaf_of = tree.hierarchy.cut(num_nodes)
    smaller = replace(
        tree,
        hierarchy=hierarchy,
        coefficients=tree.coefficients[:num_nodes],
        priors=np.bincount(leaf_of, tree.priors),
        num_joint=min(tree.num_joint, num_nodes),
        grid=tree.grid and tree.grid._replace(steps=tree.grid.steps[:num_nodes]),
    )
    return Schmm(smaller, model.emissions.merged(leaf_of), model.scale)


def _gaussian(boundary: Array) -> tuple[Array, Array]:
    """The mean and covariance of u = [1, z] near a node's boundary."""
    mean, scatter = means_and_scatters(boundary.astype(np.float64))
    covariance = (scatter + _PRIOR_FRAMES * np.eye(len(mean))) / (boundary[0, 0] + _PRIOR_FRAMES)
    return np.append(1, mean), np.pad(covariance, (1, 0))


def term_covariance(mean: Array, covariance: Array) -> Array:
    """Of the terms of a Gaussian u."""
    return trace_matrix(covariance, 2 * covariance + 4 * np.outer(mean, mean))


def _with_same_mean(polynomial: Array, original: Array, boundary: Array) -> Array:
    mean, covariance = _gaussian(boundary)
    shift = (original - polynomial) @ (covariance + np.outer(mean, mean))[factors(len(mean))]
    return np.append(polynomial[0] + shift, polynomial[1:])


def best_terms(covariance: Array, polynomial: Array, count: int) -> Array:
    """The closest polynomial of `count` terms, by a regression that always takes the term that explains most.

    `covariance` is that of the terms. One without variance, such as the constant, is never taken.
    """
    unexplained, variances = covariance @ polynomial, np.diag(covariance).copy()
    least, rows, taken, parts = 1e-9 * variances + 1e-30, np.empty((count, len(polynomial))), [], []
    for rank in range(count):  # The steps of a Cholesky factorisation.
        gains = unexplained * unexplained / np.where(variances > least, variances, np.inf)
        if gains[term := int(gains.argmax())] <= 0:
            break
        root = variances[term] ** 0.5
        rows[rank] = row = (covariance[term] - rows[:rank, term] @ rows[:rank]) / root
        taken.append(term)
        parts.append(unexplained[term] / root)
        unexplained, variances = unexplained - parts[-1] * row, variances - row * row
    closest = np.zeros(len(polynomial))
    if taken:
        closest[taken] = solve_triangular(rows[: len(taken), taken], parts)
    return closest


def with_fewer_terms(tree: PolynomialTree, boundaries: Array, num_terms: int, map_: Map) -> PolynomialTree:
    """With `num_terms` a node on average, the constant among them.

    A few joint nodes keep up to twice as many, at the others' cost: every frame passes them, and they have the data.
    """
    (count, width), joint = tree.coefficients.shape, tree.num_joint
    budgets = np.full(count, num_terms)
    if 0 < joint <= count // 4 and num_terms < width:
        budgets[:joint] = min(2 * num_terms, width)
        budgets[joint:] = max((count * num_terms - budgets[:joint].sum()) // (count - joint), 1)

    def rank(node: int) -> Array:
        polynomial = tree.coefficients[node].astype(np.float64)
        if np.count_nonzero(polynomial[1:]) < budgets[node]:
            return polynomial
        closest = best_terms(term_covariance(*_gaussian(boundaries[node])), polynomial, budgets[node] - 1)
        return _with_same_mean(closest, polynomial, boundaries[node])

    ranked = np.array(list(map_(rank, range(count), "Ranking terms")), np.float32)
    return tree if np.array_equal(ranked, tree.coefficients) else replace(tree, coefficients=ranked, grid=None)


def quantised(tree: PolynomialTree, boundaries: Array, bits: int) -> PolynomialTree:
    """Each term is scaled by its usual size, and each node's largest is then the top of the grid."""
    exact = tree.coefficients[:, 1:]
    scales = np.sqrt((exact * exact).sum(axis=0) / np.maximum(np.count_nonzero(exact, axis=0), 1)).clip(1e-12)
    steps = (np.abs(exact / scales).max(axis=1) / (2 ** (bits - 1) - 1)).clip(1e-12)
    grid = Grid(bits, steps.astype(np.float32), scales.astype(np.float32))
    rounded = np.column_stack([tree.coefficients[:, 0], np.rint(exact / grid.units) * grid.units])
    coefficients = np.array(list(map(_with_same_mean, rounded, tree.coefficients, boundaries)), np.float32)
    return replace(tree, coefficients=coefficients, grid=grid)
