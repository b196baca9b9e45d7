"""Making a model smaller. Stolcke, "Entropy-based Pruning of Backoff Language Models"."""

from collections.abc import Sequence

import numpy as np

from kaldi_dt.language.model import NgramModel
from kaldi_dt.numeric.arrays import Array

_GRAPH_NGRAMS = 200_000  # Beside the unigrams. Once the lattices are rescored, more would only cost time and memory.


def for_graph(model: NgramModel, frequencies: Sequence[Array]) -> NgramModel:
    """The model itself if a graph can be made of it, and else a smaller one."""
    return pruned(model, len(model.words) + _GRAPH_NGRAMS, frequencies)


def pruned(model: NgramModel, size: int, frequencies: Sequence[Array] | None = None) -> NgramModel:
    """The unigrams, and as many of the others as make `size` in all: those whose loss would raise the entropy most.

    `frequencies` says how often each n-gram occurs. The model's own estimate serves without it, but is poor under
    Kneser-Ney, whose lower orders are not frequencies.
    """
    room = max(size - len(model.words), 0)
    if sum(len(order.keys) for order in model.orders[1:]) <= room:
        return model
    frequencies = frequencies or _own_frequencies(model)
    costs = [_costs_of_removing(model, n, frequencies[n - 2]) for n in range(2, len(model.orders) + 1)]
    for n in range(len(model.orders), 2, -1):  # A history must stay for as long as any n-gram of it does.
        np.maximum.at(costs[n - 3], model.parents(n), costs[n - 2])
    everything = np.concatenate(costs)
    least = np.partition(everything, -room)[-room] if room else np.inf
    is_kept = everything > least
    is_kept[np.flatnonzero(everything == least)[: room - is_kept.sum()]] = True  # Of equals, histories come first.

    smaller = NgramModel(model.words, [model.orders[0].select(np.arange(len(model.words)))])
    new_index = np.arange(len(model.words))
    for order, kept in zip(model.orders[1:], np.split(is_kept, np.cumsum(list(map(len, costs)))), strict=False):
        if kept.any():
            order = order.select(kept)
            parents, last = np.divmod(order.keys, len(model.words))
            smaller.orders.append(order._replace(keys=new_index[parents] * len(model.words) + last))
            new_index = np.cumsum(kept) - 1
    smaller.normalise()
    return smaller


def _costs_of_removing(model: NgramModel, n: int, of_histories: Array) -> Array:
    """[n-gram]: the relative entropy between the model and the model without it."""
    left, below, lower = model.masses(n)
    parents = model.parents(n)
    left, below = left[parents], below[parents]
    own = 10 ** model.orders[n - 1].log_probs.astype(np.float64)
    new_backoff = (left + own) / (below + lower)
    with np.errstate(divide="ignore"):
        change = own * np.log(own / (new_backoff * lower)) + left * np.log(left / below / new_backoff)
    return (of_histories[parents] * change).astype(np.float32)


def _own_frequencies(model: NgramModel) -> list[Array]:
    found = [10 ** model.orders[0].log_probs.astype(np.float64)]
    found[0][model.begin] = found[0][model.end]  # As many sentences begin as end.
    for n in range(2, len(model.orders)):
        found.append(found[-1][model.parents(n)] * 10 ** model.orders[n - 1].log_probs)
    return found
