"""The smoothed error count that the MCE criteria minimise."""

import numpy as np

from kaldi_dt.arrays import Array


def sigmoid(x: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(0.5 * x)


def token_weights(losses: Array) -> Array:
    """The loss's derivative, scaled so that a token on the decision boundary counts as one."""
    return 4 * losses * (1 - losses)
