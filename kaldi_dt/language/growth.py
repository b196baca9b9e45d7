"""Adding words, or the model of a new text, to a finished n-gram model."""

from collections.abc import Iterable

import numpy as np

from kaldi_dt.language.mixing import mixture
from kaldi_dt.language.model import NgramModel, Order

_MOST_FOR_NEW_WORDS = 0.1  # Of the probability, for all together.


def with_words(model: NgramModel, words: Iterable[str]) -> NgramModel:
    """Each word that it lacks becomes as likely as a typical word of its running text, since the user expects it."""
    known = model.unigrams
    new = [word for word in words if word not in known]
    if not new:
        return model
    shares = 10 ** np.array(list(known.values()))
    typical = np.exp(np.average(np.log(shares), weights=shares))
    uniform = Order(
        np.arange(len(new)), np.full(len(new), -np.log10(len(new)), np.float32), np.zeros(len(new), np.float32)
    )
    return with_model(model, NgramModel(new, [uniform]), min(typical * len(new), _MOST_FOR_NEW_WORDS))


def with_model(model: NgramModel, other: NgramModel, weight: float) -> NgramModel:
    """The mixture, over the words of both, in which `other` has this weight."""
    words = list(dict.fromkeys([*model.words, *other.words]))
    order = max(len(model.orders), len(other.orders))
    return mixture([_widened(model, words), _widened(other, words)], np.array([1 - weight, weight]), order)


def _widened(model: NgramModel, words: list[str]) -> NgramModel:
    """The same model over more words, of which the new ones have no probability."""
    index = {word: number for number, word in enumerate(words)}
    new_word = np.array([index[word] for word in model.words])
    unigrams = Order(np.arange(len(words)), np.full(len(words), -np.inf, np.float32), np.zeros(len(words), np.float32))
    unigrams.log_probs[new_word], unigrams.backoffs[new_word] = model.orders[0][1:]
    wide = NgramModel(words, [unigrams])
    new_history = new_word
    for order in model.orders[1:]:
        histories, last = np.divmod(order.keys, len(model.words))
        keys = new_history[histories] * len(words) + new_word[last]
        by_key = np.argsort(keys, kind="stable")
        wide.orders.append(order._replace(keys=keys).select(by_key))
        new_history = np.argsort(by_key, kind="stable")
    return wide
