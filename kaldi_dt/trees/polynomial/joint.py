"""The nodes at the top of the tree, trained together as one softmax over the branches under them.

One quadric cannot part two large and varied sets of classes, and what the root gets wrong no later node mends.
Together the same polynomials give each branch a quadric of its own.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize
from scipy.special import softmax

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.trees.callbacks import ParallelMap
from kaldi_dt.trees.polynomial.logistic import GAUSSIAN_SHARE, MAX_EXPONENT, form_penalties, gaussian_forms
from kaldi_dt.trees.polynomial.quadratic import coefficients_of, expand, factors, form_of
from kaldi_dt.trees.polynomial.samples import GroupedFrames, whitening

_ROUNDS = 2
_STEPS_PER_ROUND = 10
_HESSIAN_FRAMES = 4000  # Each group's block of the Hessian is estimated from about so many frames.
_FRAMES_PER_TASK = 16384
_FRAMES_AT_ONCE = 512
_RIDGE_SHARE = 0.5  # Each score takes part in many decisions, and so in far more frames than one node.
_START_SHARE = 0.5  # Training starts from this share of the Gaussians' scores, which are overconfident.
_MIN_CURVATURE = 1e-6
_HESSIAN_DAMPING = 1e-3


def _group_posteriors(scores: Array) -> Array:
    """The softmax over the groups of (groups, frames) scores, floored to keep clear of subnormal numbers."""
    return softmax(np.maximum(scores - scores.max(axis=0), -MAX_EXPONENT), axis=0)


def cross_entropy(grouped: GroupedFrames, scores: Array, first: int, end: int) -> tuple[float, Array]:
    """The loss of frames `first` up to `end`, and its gradient with respect to `scores` (groups, terms)."""
    loss = 0.0
    gradient = np.zeros(scores.shape)
    for start in range(first, end, _FRAMES_AT_ONCE):
        part = slice(start, min(start + _FRAMES_AT_ONCE, end))
        terms = expand(grouped.feats[part])
        weights = grouped.weights[part]
        reference = (grouped.groups[part], np.arange(len(terms)))
        values = scores @ terms.T
        probabilities = _group_posteriors(values)
        # The reference's probability may have been floored, so the normaliser is taken from the best group's.
        loss += float(weights @ (values.max(axis=0) - values[reference] - np.log(probabilities.max(axis=0))))
        probabilities[reference] -= 1
        gradient += (probabilities * weights) @ terms
    return loss, gradient


def train_jointly(grouped: GroupedFrames, moments: Array, ridge: float, parallel_map: ParallelMap) -> Array:
    """Fit (groups, terms) polynomials whose softmax is the posterior of the groups.

    L-BFGS does the work, in coordinates in which each group's own block of the Hessian is the unit matrix.
    """
    whiten = whitening(moments)
    whitened = grouped.feats @ whiten[1:, 1:].T.astype(np.float32) + whiten[1:, 0].astype(np.float32)
    grouped = grouped._replace(feats=whitened)
    gaussian = coefficients_of(gaussian_forms(whiten @ moments @ whiten.T))
    first, second = factors(len(whiten))
    penalties = form_penalties(len(whiten), _RIDGE_SHARE * ridge)[first, second] / np.where(first == second, 1, 2)
    starts = range(0, len(grouped.feats), _FRAMES_PER_TASK)

    def objective(scores: Array) -> tuple[float, Array]:
        scores32 = scores.astype(np.float32)
        from_prior = scores - GAUSSIAN_SHARE * gaussian
        loss = 0.5 * float((penalties * from_prior * from_prior).sum())
        gradient = penalties * from_prior

        def over_task(start: int) -> tuple[float, Array]:
            return cross_entropy(grouped, scores32, start, min(start + _FRAMES_PER_TASK, len(grouped.feats)))

        for task_loss, task_gradient in parallel_map(over_task, starts, "Joint nodes"):
            loss += task_loss
            gradient = gradient + task_gradient
        return loss, gradient

    scores = _START_SHARE * gaussian
    for _ in range(_ROUNDS):
        roots = _inverse_roots(grouped, scores.astype(np.float32), penalties, parallel_map)
        scores = _minimise(objective, scores, roots)
    return np.array([coefficients_of(whiten.T @ form_of(own, len(whiten)) @ whiten) for own in scores])


def _minimise(objective: Callable[[Array], tuple[float, Array]], start: Array, roots: Array) -> Array:
    """Take a round of L-BFGS steps from `start`, preconditioned by `roots` (groups, terms, terms)."""

    def scores_at(point: Array) -> Array:
        return start + (point.reshape(len(start), 1, -1).astype(np.float32) @ roots)[:, 0]

    def scaled(point: Array) -> tuple[float, Array]:
        loss, gradient = objective(scores_at(point))
        return loss, (roots @ gradient[:, :, None].astype(np.float32)).astype(np.float64).ravel()

    found = minimize(scaled, np.zeros(start.size), jac=True, method="L-BFGS-B", options={"maxiter": _STEPS_PER_ROUND})
    return scores_at(found.x)


def _inverse_roots(grouped: GroupedFrames, scores: Array, penalties: Array, parallel_map: ParallelMap) -> Array:
    """For each group, the inverse Cholesky factor of its block of the Hessian, from a sample of the frames."""

    def curvatures(at: int) -> Array:
        part = slice(at, at + _FRAMES_PER_TASK)
        probabilities = _group_posteriors(scores @ expand(grouped.feats[part]).T)
        targets = grouped.groups[part] == np.arange(len(scores))[:, None]
        # A frame that is far wrong has no curvature yet, but will have some on the way.
        curvature = np.maximum(probabilities * (1 - probabilities), np.abs(targets - probabilities) / 4)
        return curvature * grouped.weights[part]

    def inverse_root(curvature: Array) -> Array:
        min_curvature = max(curvature.sum() / _HESSIAN_FRAMES, _MIN_CURVATURE)
        used = draws * min_curvature < curvature
        terms = expand(grouped.feats[used]) * np.sqrt(np.maximum(curvature[used], min_curvature))[:, None]
        hessian = (terms.T @ terms).astype(np.float64)
        hessian += np.diag(penalties + _HESSIAN_DAMPING * np.diag(hessian))
        return solve_triangular(np.linalg.cholesky(hessian), np.eye(len(hessian)), lower=True).astype(np.float32)

    draws = np.random.default_rng(0).random(len(grouped.feats), np.float32)
    by_group = np.hstack(list(parallel_map(curvatures, range(0, len(grouped.feats), _FRAMES_PER_TASK), "Joint nodes")))
    return np.array(list(parallel_map(inverse_root, list(by_group), "Joint nodes")))
