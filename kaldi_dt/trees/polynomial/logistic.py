"""A node's polynomial as a logit: Newton steps on the cross-entropy, each solved by conjugate gradients."""

import numpy as np
from scipy.special import expit

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.trees.polynomial.gaussians import log_density_forms, smoothed_gaussians
from kaldi_dt.trees.polynomial.least_squares import LINEAR_SHARE
from kaldi_dt.trees.polynomial.quadratic import augmented, coefficients_of, form_of
from kaldi_dt.trees.polynomial.samples import GroupedFrames, whitening

GAUSSIAN_SHARE = 0.3  # The penalty pulls towards this much of the logit that one Gaussian for each branch gives.
_GAUSSIAN_TAU = 30
_NEWTON_STEPS = 6
_CONJUGATE_STEPS = 8
_HALVINGS = 8
_MIN_CURVATURE = 0.05  # A frame with less is sampled for the Hessian, and then counts as having this much.
_TOLERANCE = 1e-3  # A step that lowers the loss by less than this share of it is the last.
_MIN_RESIDUAL = 1e-6
_MIN_PENALTY = 0.01
MAX_EXPONENT = 30  # Logits are clipped here, which keeps probabilities clear of slow subnormal numbers.


def gaussian_forms(moments: Array) -> Array:
    """For each group, the form of the log of its prior times its Gaussian density, minus the mean form."""
    forms = log_density_forms(*smoothed_gaussians(moments, _GAUSSIAN_TAU))
    forms[:, 0, 0] += np.log(moments[:, 0, 0])
    return forms - forms.mean(axis=0)


def form_penalties(size: int, ridge: float) -> Array:
    """The (size, size) penalty on the square of each element of a whitened form.

    The constant's is just enough to keep it finite where the groups can be separated.
    """
    penalties = np.full((size, size), ridge, np.float32)
    penalties[0] = penalties[:, 0] = LINEAR_SHARE * ridge
    penalties[0, 0] = 0
    return penalties + np.float32(_MIN_PENALTY)


def softplus(values: Array) -> Array:
    """log(1 + exp(values)), without overflow."""
    return np.maximum(values, 0) + np.log1p(np.exp(-np.minimum(np.abs(values), MAX_EXPONENT)))


def sigmoid(values: Array) -> Array:
    """The probability that each logit stands for."""
    return expit(values.clip(-MAX_EXPONENT, MAX_EXPONENT))


def form_values(u: Array, form: Array) -> Array:
    """u' form u, for each row of `u` (frames, 1 + dim)."""
    return np.einsum("ij,ij->i", u @ form, u)


def refine(
    grouped: GroupedFrames, moments: Array, least_squares: Array, ridge: float, steps: int = _NEWTON_STEPS
) -> Array:
    """Fit the polynomial that is the logit of group 0, starting from the `least_squares` one.

    `moments` are those of the two groups.
    """
    whiten = whitening(moments)
    u = augmented(grouped.feats) @ whiten.T.astype(np.float32)
    unwhiten = np.linalg.inv(whiten)
    centre = (2 * GAUSSIAN_SHARE * gaussian_forms(whiten @ moments @ whiten.T)[0]).astype(np.float32)
    form: Array = (4 * unwhiten.T @ form_of(least_squares, len(whiten)) @ unwhiten).astype(np.float32)
    form[0, 0] -= 2  # Around one half, the logit of d is 4 (d - 1/2).
    penalties = form_penalties(len(whiten), ridge)
    signs = (2 * grouped.groups - 1).astype(np.float32)

    def loss_of(form: Array, logits: Array) -> float:
        return float(grouped.weights @ softplus(signs * logits) + 0.5 * (penalties * (form - centre) ** 2).sum())

    logits = form_values(u, form)
    draws = np.random.default_rng(0).random(len(u), np.float32)
    loss = loss_of(form, logits)
    for _ in range(steps):
        error_probabilities = sigmoid(signs * logits)
        gradient = (u * (grouped.weights * signs * error_probabilities)[:, None]).T @ u + penalties * (form - centre)
        curvature = error_probabilities * (1 - error_probabilities)
        used = draws * _MIN_CURVATURE < curvature
        hessian_weights = grouped.weights * np.maximum(curvature, _MIN_CURVATURE)
        step = _newton_step(u[used], hessian_weights[used], penalties, gradient)
        change = form_values(u, step)
        previous = loss
        for size in (0.5**halvings for halvings in range(_HALVINGS)):
            tried = loss_of(form + size * step, logits + size * change)
            if tried < loss:
                form = form + size * step
                logits = logits + size * change
                loss = tried
                break
        if previous - loss < _TOLERANCE * loss:
            break
    return coefficients_of(whiten.T @ ((form + form.T) / 2) @ whiten)


def _newton_step(u: Array, curvature: Array, penalties: Array, gradient: Array) -> Array:
    """Solve Hessian times step = -gradient by conjugate gradients, preconditioned by the Hessian's diagonal."""
    squares = u * u
    diagonal = 2 * (squares * curvature[:, None]).T @ squares + penalties
    step = np.zeros_like(gradient)
    residual = -gradient
    direction = residual / diagonal
    size = (residual * direction).sum()
    for _ in range(_CONJUGATE_STEPS):
        if size < _MIN_RESIDUAL:
            break
        hessian_product = (u * (curvature * form_values(u, direction))[:, None]).T @ u + penalties * direction
        length = size / (direction * hessian_product).sum()
        step = step + length * direction
        residual = residual - length * hessian_product
        previous = size
        size = (residual * residual / diagonal).sum()
        direction = residual / diagonal + size / previous * direction
    return step
