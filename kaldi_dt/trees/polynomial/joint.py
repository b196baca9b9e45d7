"""The nodes at the top of the tree, trained together as one softmax over the branches under them.

One quadric cannot part two large and varied sets of classes, and what the root gets wrong no later node mends.
Together the same polynomials give each branch a quadric of its own.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from kaldi_dt.arrays import Array
from kaldi_dt.trees.polynomial.logistic import GAUSSIAN_SHARE, form_penalties, gaussian_forms
from kaldi_dt.trees.polynomial.quadratic import coefficients_of, expand, factors, form_of
from kaldi_dt.trees.polynomial.samples import Task, whitening

Map = Callable[[Callable[[Any], Any], Sequence[Any], str], Iterator[Any]]  # As `Workers.map`.
_ROUNDS, _STEPS_A_ROUND = 2, 10
_HESSIAN_FRAMES = 4000  # For each group.
_FRAMES_A_TASK, _FRAMES_AT_ONCE = 16384, 512
_RIDGE_SHARE = 0.5  # Each score takes part in many decisions, and so in far more frames than one node.
_START_SHARE = 0.5  # Of the Gaussians' scores, which are too sure of themselves.


def softmax(scores: Array) -> Array:
    """Over the rows."""
    chances = np.exp(np.maximum(scores - scores.max(axis=0), -30))
    return chances / chances.sum(axis=0)


def cross_entropy(task: Task, scores: Array, first: int, end: int) -> tuple[float, Array]:
    """On some of the frames, with its gradient. `scores` has a polynomial for each group."""
    loss, gradient = 0.0, np.zeros(scores.shape)
    for part in (slice(at, min(at + _FRAMES_AT_ONCE, end)) for at in range(first, end, _FRAMES_AT_ONCE)):
        terms, weights = expand(task.feats[part]), task.weights[part]
        values, own = scores @ terms.T, (task.groups[part], np.arange(len(terms)))
        chances = softmax(values)
        loss += float(weights @ (values.max(axis=0) - values[own] - np.log(chances.max(axis=0))))
        chances[own] -= 1
        gradient += (chances * weights) @ terms
    return loss, gradient


def train_jointly(task: Task, moments: Array, ridge: float, map_: Map) -> Array:
    """A polynomial for each group, whose softmax is the posterior.

    L-BFGS does the work, in coordinates in which each group's own block of the Hessian is the unit matrix.
    """
    matrix = whitening(moments)
    task = task._replace(feats=task.feats @ matrix[1:, 1:].T.astype(np.float32) + matrix[1:, 0].astype(np.float32))
    gaussian = coefficients_of(gaussian_forms(matrix @ moments @ matrix.T))
    first, second = factors(len(matrix))
    penalties = form_penalties(len(matrix), _RIDGE_SHARE * ridge)[first, second] / np.where(first == second, 1, 2)
    starts = range(0, len(task.feats), _FRAMES_A_TASK)

    def objective(scores: Array) -> tuple[float, Array]:
        narrow, away = scores.astype(np.float32), scores - GAUSSIAN_SHARE * gaussian
        loss, gradient = 0.5 * float((penalties * away * away).sum()), penalties * away
        part = lambda at: cross_entropy(task, narrow, at, min(at + _FRAMES_A_TASK, len(task.feats)))  # noqa: E731
        for more_loss, more_gradient in map_(part, starts, "Joint nodes"):
            loss, gradient = loss + more_loss, gradient + more_gradient
        return loss, gradient

    scores = _START_SHARE * gaussian
    for _ in range(_ROUNDS):
        scores = _descend(objective, scores, _inverse_roots(task, scores.astype(np.float32), penalties, map_))
    return np.array([coefficients_of(matrix.T @ form_of(own, len(matrix)) @ matrix) for own in scores])


def _descend(objective: Callable[[Array], tuple[float, Array]], start: Array, roots: Array) -> Array:
    def scores_at(point: Array) -> Array:
        return start + (point.reshape(len(start), 1, -1).astype(np.float32) @ roots)[:, 0]

    def scaled(point: Array) -> tuple[float, Array]:
        loss, gradient = objective(scores_at(point))
        return loss, (roots @ gradient[:, :, None].astype(np.float32)).astype(np.float64).ravel()

    found = minimize(scaled, np.zeros(start.size), jac=True, method="L-BFGS-B", options={"maxiter": _STEPS_A_ROUND})
    return scores_at(found.x)


def _inverse_roots(task: Task, scores: Array, penalties: Array, map_: Map) -> Array:
    """For each group, the inverse Cholesky factor of its block of the Hessian, from a sample of the frames."""

    def curvatures(at: int) -> Array:
        chances = softmax(scores @ expand(task.feats[at : at + _FRAMES_A_TASK]).T)
        own = task.groups[at : at + _FRAMES_A_TASK] == np.arange(len(scores))[:, None]
        # A frame that is far wrong has no curvature yet, but will have some on the way.
        return np.maximum(chances * (1 - chances), np.abs(own - chances) / 4) * task.weights[at : at + _FRAMES_A_TASK]

    def inverse_root(curvature: Array) -> Array:
        least = max(curvature.sum() / _HESSIAN_FRAMES, 1e-6)
        used = draws * least < curvature
        terms = expand(task.feats[used]) * np.sqrt(np.maximum(curvature[used], least))[:, None]
        hessian = (terms.T @ terms).astype(np.float64)
        hessian += np.diag(penalties + 1e-3 * np.diag(hessian))
        return solve_triangular(np.linalg.cholesky(hessian), np.eye(len(hessian)), lower=True).astype(np.float32)

    draws = np.random.default_rng(0).random(len(task.feats), np.float32)
    by_group = np.hstack(list(map_(curvatures, range(0, len(task.feats), _FRAMES_A_TASK), "Joint nodes")))
    return np.array(list(map_(inverse_root, list(by_group), "Joint nodes")))
