"""Losses of a segment's scaled scores, the reference's first. Each gives the losses and their derivatives."""

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.training.loss import sigmoid
from kaldi_dt.trees.weighting.tree import log_sum


def mce(scores: Array) -> tuple[Array, Array]:
    rows, rival = np.arange(len(scores)), 1 + scores[:, 1:].argmax(axis=1)
    losses = sigmoid(scores[rows, rival] - scores[:, 0])  # Eq. (12) and (13)
    slopes = np.zeros(scores.shape)
    slopes[rows, rival] = losses * (1 - losses)  # Eq. (15), and the term that eq. (16) leaves out.
    slopes[:, 0] = -slopes[rows, rival]
    return losses, slopes


def mmi(scores: Array) -> tuple[Array, Array]:
    total = log_sum(scores)
    slopes = np.exp(scores - total[:, None])
    slopes[:, 0] -= 1
    return total - scores[:, 0], slopes


CRITERIA = {"mce": mce, "mmi": mmi}
