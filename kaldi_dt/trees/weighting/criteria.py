"""The losses that a node can be trained with.

Each takes scaled scores (segments, candidates), with the reference phone in column 0. It returns each segment's loss,
and the derivatives of the losses with respect to the scores.
"""

import numpy as np

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.loss import sigmoid
from kaldi_dt.trees.weighting.tree import log_sum


def mce(scores: Array) -> tuple[Array, Array]:
    """The sigmoid of the best competitor's score minus the reference's."""
    rows = np.arange(len(scores))
    competitor = 1 + scores[:, 1:].argmax(axis=1)
    losses = sigmoid(scores[rows, competitor] - scores[:, 0])  # Eq. (12) and (13)
    derivatives = np.zeros(scores.shape)
    derivatives[rows, competitor] = losses * (1 - losses)  # Eq. (15), and the term that eq. (16) leaves out.
    derivatives[:, 0] = -derivatives[rows, competitor]
    return losses, derivatives


def mmi(scores: Array) -> tuple[Array, Array]:
    """Minus the log posterior of the reference among the candidates."""
    total = log_sum(scores)
    derivatives = np.exp(scores - total[:, None])
    derivatives[:, 0] -= 1
    return total - scores[:, 0], derivatives


CRITERIA = {"mce": mce, "mmi": mmi}
