"""A node's polynomial as a logit: Newton steps on the cross-entropy, each solved by conjugate gradients."""

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.trees.polynomial.gaussians import log_density_forms, smoothed_gaussians
from kaldi_dt.trees.polynomial.least_squares import LINEAR_SHARE
from kaldi_dt.trees.polynomial.quadratic import augmented, coefficients_of, form_of
from kaldi_dt.trees.polynomial.samples import Task, whitening

GAUSSIAN_SHARE = 0.3  # The penalty pulls towards this much of the logit that one Gaussian for each branch gives.
_GAUSSIAN_TAU = 30
_NEWTON_STEPS, _CONJUGATE_STEPS, _HALVINGS = 6, 8, 8
_LEAST_CURVATURE = 0.05  # Frames with less enter the Hessian only now and then, with more weight.
_ENOUGH = 1e-3  # Of the loss: a step that gains less is the last.


def gaussian_forms(moments: Array) -> Array:
    """Log of prior times density for each group, less their mean."""
    forms = log_density_forms(*smoothed_gaussians(moments, _GAUSSIAN_TAU))
    forms[:, 0, 0] += np.log(moments[:, 0, 0])
    return forms - forms.mean(axis=0)


def form_penalties(size: int, ridge: float) -> Array:
    """On each element of a whitened form. The constant's only keeps it finite where the groups can be separated."""
    penalties = np.full((size, size), ridge, np.float32)
    penalties[0] = penalties[:, 0] = LINEAR_SHARE * ridge
    penalties[0, 0] = 0
    return penalties + np.float32(0.01)


def softplus(values: Array) -> Array:
    return np.maximum(values, 0) + np.log1p(np.exp(-np.minimum(np.abs(values), 30)))


def sigmoid(values: Array) -> Array:
    return 1 / (1 + np.exp(-values.clip(-30, 30)))


def form_values(u: Array, form: Array) -> Array:
    return np.einsum("ij,ij->i", u @ form, u)


def refine(task: Task, moments: Array, least_squares: Array, ridge: float, steps: int = _NEWTON_STEPS) -> Array:
    """From the least-squares polynomial to the logit of group 0. `moments` are the two groups'."""
    matrix = whitening(moments)
    u, back = augmented(task.feats) @ matrix.T.astype(np.float32), np.linalg.inv(matrix)
    centre = (2 * GAUSSIAN_SHARE * gaussian_forms(matrix @ moments @ matrix.T)[0]).astype(np.float32)
    form: Array = (4 * back.T @ form_of(least_squares, len(matrix)) @ back).astype(np.float32)
    form[0, 0] -= 2  # Around one half, the logit of d is 4 (d - 1/2).
    penalties, signs = form_penalties(len(matrix), ridge), (2 * task.groups - 1).astype(np.float32)

    def loss_of(form: Array, logits: Array) -> float:
        return float(task.weights @ softplus(signs * logits) + 0.5 * (penalties * (form - centre) ** 2).sum())

    logits, draws = form_values(u, form), np.random.default_rng(0).random(len(u), np.float32)
    loss = loss_of(form, logits)
    for _ in range(steps):
        wrong = sigmoid(signs * logits)
        gradient = (u * (task.weights * signs * wrong)[:, None]).T @ u + penalties * (form - centre)
        curvature = wrong * (1 - wrong)
        used = draws * _LEAST_CURVATURE < curvature
        step = _newton_step(
            u[used], (task.weights * np.maximum(curvature, _LEAST_CURVATURE))[used], penalties, gradient
        )
        change, before = form_values(u, step), loss
        for size in (0.5**halvings for halvings in range(_HALVINGS)):
            if (tried := loss_of(form + size * step, logits + size * change)) < loss:
                form, logits, loss = form + size * step, logits + size * change, tried
                break
        if before - loss < _ENOUGH * loss:
            break
    return coefficients_of(matrix.T @ ((form + form.T) / 2) @ matrix)


def _newton_step(u: Array, curvature: Array, penalties: Array, gradient: Array) -> Array:
    squares = u * u
    diagonal = 2 * (squares * curvature[:, None]).T @ squares + penalties
    step, residual = np.zeros_like(gradient), -gradient
    direction = residual / diagonal
    size = (residual * direction).sum()
    for _ in range(_CONJUGATE_STEPS):
        if size < 1e-6:
            break
        bent = (u * (curvature * form_values(u, direction))[:, None]).T @ u + penalties * direction
        length = size / (direction * bent).sum()
        step, residual, before = step + length * direction, residual - length * bent, size
        size = (residual * residual / diagonal).sum()
        direction = residual / diagonal + size / before * direction
    return step
