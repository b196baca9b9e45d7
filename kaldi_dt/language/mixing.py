"""One back-off model from several, by linear interpolation."""

from collections.abc import Sequence

import numpy as np

from kaldi_dt.language.model import NgramModel, Order
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.ngram import NEVER

_MOST_ITERATIONS = 200
_TOLERANCE = 1e-6


def best_weights(probabilities: Array) -> Array:
    """[model]: the weights that make a text likeliest, by EM from the (words, models) probabilities of its words."""
    probabilities = probabilities[probabilities.any(axis=1)]
    weights = np.full(probabilities.shape[1], 1 / probabilities.shape[1])
    for _ in range(_MOST_ITERATIONS):
        before = weights
        weights = before * (probabilities / (probabilities @ before)[:, None]).mean(axis=0)
        if np.abs(weights - before).max() < _TOLERANCE:
            break
    return weights


def mixture(models: Sequence[NgramModel], weights: Array, order: int) -> NgramModel:
    """The n-grams of all models, which have the same `words`, with their exact mixed probabilities.

    What a model had for words or n-grams that it has lost goes to the others.
    """
    words = models[0].words
    mixed = NgramModel(words, [])
    for n in range(1, min(order, max(len(model.orders) for model in models)) + 1):
        listed = [model.grams(n) for model in models if n <= len(model.orders)]
        keys = np.unique(np.concatenate([mixed.find(grams[:, :-1]) * len(words) + grams[:, -1] for grams in listed]))
        mixed.orders.append(Order(keys, np.empty(len(keys), np.float32), np.zeros(len(keys), np.float32)))
        grams = mixed.grams(n)
        total = np.sum([weight * 10 ** each.log_probs(grams) for weight, each in zip(weights, models, strict=True)], 0)
        if n == 1:
            total[mixed.begin] = 0
            total /= total.sum()
        mixed.orders[-1].log_probs[:] = np.log10(np.maximum(total, 10**NEVER))
    mixed.normalise()
    return mixed
