"""The smoothed error count that the MCE criteria minimise."""

import numpy as np

from kaldi_dt.numeric.arrays import Array

WEIGHT_SCALE = 4  # The sigmoid's derivative is at most a quarter.


def sigmoid(x: Array) -> Array:
    """The logistic function. It is not scipy.special.expit, because importing that would slow every stage's start."""
    return 0.5 + 0.5 * np.tanh(0.5 * x)


def token_weights(losses: Array) -> Array:
    """The loss's derivative, scaled so that a token on the decision boundary counts as one."""
    return WEIGHT_SCALE * losses * (1 - losses)
