"""Making a trained tree smaller, without its training data: fewer nodes, fewer terms, fewer bits."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from kaldi_dt.errors import InputError
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.trees.callbacks import ParallelMap
from kaldi_dt.trees.polynomial.classifier import PolynomialTree, QuantisationGrid
from kaldi_dt.trees.polynomial.gaussians import means_and_scatters
from kaldi_dt.trees.polynomial.model import Schmm
from kaldi_dt.trees.polynomial.quadratic import factors, trace_matrix

_PRIOR_FRAMES = 10  # The covariance at a node's boundary is smoothed with this many frames of the unit matrix.
_RELATIVE_VARIANCE_FLOOR = 1e-9  # A term with less of its variance left depends on those already taken.
_VARIANCE_FLOOR = 1e-30
_MIN_STEP = 1e-12


def with_fewer_nodes(model: Schmm, num_nodes: int) -> Schmm:
    """Keep the first `num_nodes` nodes.

    A branch that is cut off becomes a leaf with the summed priors and emission weights of its classes. Below the
    joint nodes, that scores exactly as if the node had been pruned on every frame.
    """
    tree = model.tree
    hierarchy, leaf_of = tree.hierarchy.cut(num_nodes)
    grid = tree.grid
    if grid is not None:
        grid = grid._replace(steps=grid.steps[:num_nodes])
    smaller = replace(
        tree,
        hierarchy=hierarchy,
        coefficients=tree.coefficients[:num_nodes],
        priors=np.bincount(leaf_of, tree.priors),
        num_joint=min(tree.num_joint, num_nodes),
        grid=grid,
    )
    return replace(model, classifier=smaller, emissions=model.emissions.merged(leaf_of))


def within_bytes(model: Schmm, max_bytes: int, size_of: Callable[[Schmm], int]) -> Schmm:
    """Keep as many nodes as fit into `max_bytes`, as `size_of` measures a model."""

    def size_with(num_nodes: int) -> int:
        return size_of(with_fewer_nodes(model, num_nodes))

    num_nodes = bisect_right(range(1, model.tree.hierarchy.num_nodes + 1), max_bytes, key=size_with)
    if num_nodes == 0:
        raise InputError(f"even with one node the model takes {size_with(1)} bytes", "Raise --max-bytes")
    return with_fewer_nodes(model, num_nodes)


def _gaussian(boundary: Array) -> tuple[Array, Array]:
    """The mean and covariance of u = [1, z] near a node's boundary."""
    mean, scatter = means_and_scatters(boundary.astype(np.float64))
    covariance = (scatter + _PRIOR_FRAMES * np.eye(len(mean))) / (boundary[0, 0] + _PRIOR_FRAMES)
    return np.append(1, mean), np.pad(covariance, (1, 0))


def term_covariance(mean: Array, covariance: Array) -> Array:
    """The (terms, terms) covariance of the terms of a Gaussian u with this mean and covariance."""
    return trace_matrix(covariance, 2 * covariance + 4 * np.outer(mean, mean))


def _with_same_mean(polynomial: Array, original: Array, boundary: Array) -> Array:
    """Shift the constant of `polynomial` so that near the boundary its mean is that of `original`."""
    mean, covariance = _gaussian(boundary)
    shift = (original - polynomial) @ (covariance + np.outer(mean, mean))[factors(len(mean))]
    return np.append(polynomial[0] + shift, polynomial[1:])


def best_terms(covariance: Array, polynomial: Array, count: int) -> Array:
    """The closest polynomial of `count` terms, by a regression that always takes the term that explains most.

    `covariance` is that of the terms. One without variance, such as the constant, is never taken.
    """
    unexplained = covariance @ polynomial
    variances = np.diag(covariance).copy()
    min_variances = _RELATIVE_VARIANCE_FLOOR * variances + _VARIANCE_FLOOR
    rows = np.empty((count, len(polynomial)))
    taken = []
    projections = []
    for rank in range(count):  # The steps of a Cholesky factorisation.
        gains = unexplained * unexplained / np.where(variances > min_variances, variances, np.inf)
        term = int(gains.argmax())
        if gains[term] <= 0:
            break
        root = variances[term] ** 0.5
        rows[rank] = row = (covariance[term] - rows[:rank, term] @ rows[:rank]) / root
        taken.append(term)
        projections.append(unexplained[term] / root)
        unexplained = unexplained - projections[-1] * row
        variances = variances - row * row
    closest = np.zeros(len(polynomial))
    if taken:
        closest[taken] = solve_triangular(rows[: len(taken), taken], projections)
    return closest


def with_fewer_terms(
    tree: PolynomialTree, boundaries: Array, num_terms: int, parallel_map: ParallelMap
) -> PolynomialTree:
    """Keep `num_terms` terms a node on average, the constant among them. `boundaries` are those of `FittedTree`.

    If the joint nodes are few they keep up to twice as many, at the others' cost: every frame passes through them.
    """
    count, width = tree.coefficients.shape
    num_joint = tree.num_joint
    budgets = np.full(count, num_terms)
    if 0 < num_joint <= count // 4 and num_terms < width:
        budgets[:num_joint] = min(2 * num_terms, width)
        budgets[num_joint:] = max((count * num_terms - budgets[:num_joint].sum()) // (count - num_joint), 1)

    def rank(node: int) -> Array:
        polynomial = tree.coefficients[node].astype(np.float64)
        if np.count_nonzero(polynomial[1:]) < budgets[node]:
            return polynomial
        closest = best_terms(term_covariance(*_gaussian(boundaries[node])), polynomial, budgets[node] - 1)
        return _with_same_mean(closest, polynomial, boundaries[node])

    ranked = np.array(list(parallel_map(rank, range(count), "Ranking terms")), np.float32)
    if np.array_equal(ranked, tree.coefficients):
        return tree
    return replace(tree, coefficients=ranked, grid=None)


def quantised(tree: PolynomialTree, boundaries: Array, bits: int) -> PolynomialTree:
    """Round the coefficients to `bits` bits. `boundaries` are those of `FittedTree`.

    Each term is scaled by its root mean square over the nodes. A node's largest scaled coefficient then gets the
    largest integer.
    """
    exact = tree.coefficients[:, 1:]
    scales = np.sqrt((exact * exact).sum(axis=0) / np.maximum(np.count_nonzero(exact, axis=0), 1)).clip(_MIN_STEP)
    steps = (np.abs(exact / scales).max(axis=1) / (2 ** (bits - 1) - 1)).clip(_MIN_STEP)
    grid = QuantisationGrid(bits, steps.astype(np.float32), scales.astype(np.float32))
    rounded = np.column_stack([tree.coefficients[:, 0], np.rint(exact / grid.units) * grid.units])
    coefficients = np.array(list(map(_with_same_mean, rounded, tree.coefficients, boundaries)), np.float32)
    return replace(tree, coefficients=coefficients, grid=grid)
