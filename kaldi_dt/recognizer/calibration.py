"""From what a lattice says of a word to the probability that it is right.

A lattice lacks the words that the model lacks, and those that the search dropped, so its posteriors are far too sure.
"""

from collections.abc import Sequence

import numpy as np

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognizer.results import Word

USUAL_WEIGHTS = (-0.5, 0.43, 0.09, -0.5)  # The mean of those on the dev sets of three corpora.
_SUREST = 1 - 1e-4
_PULL = 2.0  # Towards the usual weights, which a small dev set then hardly moves.
_NEWTON_STEPS = 25


def evidence_of(words: Sequence[Word]) -> Array:
    """[word, weight], from words whose confidences are posteriors: 1, the word's, its phones', and its length."""
    own = _log_odds(np.array([word.confidence for word in words]))
    phones = _log_odds(np.array([np.mean([phone.confidence for phone in word.phones]) for word in words]))
    lengths = np.log([len(word.phones) for word in words])
    return np.column_stack([np.ones(len(words)), own, phones, lengths])


def calibrated(evidence: Array, weights: Sequence[float]) -> Array:
    return (1 + np.tanh(evidence @ np.array(weights) / 2)) / 2


def fitted_weights(evidence: Array, is_right: Array) -> tuple[float, ...]:
    """By logistic regression."""
    weights = np.zeros(len(USUAL_WEIGHTS))
    for _ in range(_NEWTON_STEPS):
        chances = calibrated(evidence, weights.tolist())
        gradient = (is_right - chances) @ evidence - _PULL * (weights - USUAL_WEIGHTS)
        curvature = (evidence.T * (chances * (1 - chances))) @ evidence + _PULL * np.eye(len(weights))
        weights += np.linalg.solve(curvature, gradient)
    return tuple(weights.round(4).tolist())


def _log_odds(chances: Array) -> Array:
    chances = chances.clip(1 - _SUREST, _SUREST)
    return np.log(chances / (1 - chances))
