"""The likeliest strings of graphones for a word, under one n-gram that reads it backwards and one forwards."""

import math
from typing import NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import inner, int64, kernel
from kaldi_dt.language.model import NgramModel
from kaldi_dt.numeric.arrays import Array, offsets_of
from kaldi_dt.search.bisection import first_at_least


class Trie(NamedTuple):
    """An n-gram model in which each n-gram is a node. Node 0 is the empty one."""

    first_children: Array
    symbols: Array  # Its last. They rise among the children of a node.
    costs: Array
    backoffs: Array
    suffixes: Array  # The node without its first symbol.
    start: int
    end: int  # The symbol.

    @classmethod
    def of(cls, model: NgramModel) -> "Trie":
        """Each suffix of an n-gram must be in the model, as it is in one that was not pruned."""
        size = len(model.words)
        starts = 1 + offsets_of([len(order.keys) for order in model.orders])
        symbols, suffixes = np.zeros(starts[-1], np.int32), np.zeros(starts[-1], np.int32)
        first_children = np.full(starts[-1] + 1, starts[-1], np.int32)
        first_children[0], symbols[1 : starts[1]] = 1, np.arange(size)
        shorter = np.zeros(0, np.int64)
        for n in range(1, len(model.orders)):
            below = model.orders[n - 1].keys
            parents, last = np.divmod(model.orders[n].keys, size)
            shorter = np.searchsorted(below, shorter[parents] * size + last) if n > 1 else last
            symbols[starts[n] : starts[n + 1]], suffixes[starts[n] : starts[n + 1]] = last, starts[n - 1] + shorter
            children = np.bincount(parents, minlength=len(below))
            first_children[starts[n - 1] : starts[n]] = starts[n] + offsets_of(children)[:-1]
        _, log_probs, backoffs = zip(*model.orders, strict=True)
        root, scale = np.zeros(1, np.float32), np.float32(-math.log(10))
        costs = (scale * np.concatenate([root, *column]) for column in (log_probs, backoffs))
        return cls(first_children, symbols, next(costs), next(costs), suffixes, 1 + model.begin, model.end)


@inner
def _step(trie: Trie, node: int, symbol: int) -> tuple[int, float]:
    """The node after a symbol, and the symbol's cost."""
    cost = 0.0
    while True:
        end = trie.first_children[node + 1]
        child = first_at_least(trie.symbols, int64(trie.first_children[node]), int64(end), symbol)
        if child < end and trie.symbols[child] == symbol:
            return child, cost + trie.costs[child]
        cost += trie.backoffs[node]
        node = int64(trie.suffixes[node])


@kernel
def search(
    letters: Array, first_graphones: Array, backward: Trie, forward: Trie, width: int, beam: float
) -> tuple[Array, Array]:
    """(paths, letters) graphones, and each path's (paths, 2) costs under `backward` and `forward`.

    `backward` finds them. After each letter it keeps at most `width` paths, within `beam` of the cheapest.
    The graphones of a letter are the symbols from its `first_graphones` to the next letter's.
    """
    length = len(letters)
    # Row i has the paths over the letters from i on, cheapest first.
    costs, nodes = np.empty((length + 1, width)), np.empty((length + 1, width), np.int64)
    sources = np.empty((length + 1, width), np.int64)
    costs[length, 0], nodes[length, 0], count = 0.0, backward.start, 1
    for i in range(length - 1, -1, -1):
        low, high = first_graphones[letters[i]], first_graphones[letters[i] + 1]
        seen_from = np.full(high - low, -1, np.int64)
        kept, bound = 0, np.inf
        for source in range(count):
            node, so_far = nodes[i + 1, source], costs[i + 1, source]
            while so_far < bound:
                end = int64(backward.first_children[node + 1])
                child = first_at_least(backward.symbols, int64(backward.first_children[node]), end, low)
                while child < end and backward.symbols[child] < high:
                    cost = so_far + backward.costs[child]
                    if seen_from[backward.symbols[child] - low] != source and cost < bound:
                        kept = min(kept + 1, width)
                        place = kept - 1
                        while place and costs[i, place - 1] > cost:
                            costs[i, place], nodes[i, place] = costs[i, place - 1], nodes[i, place - 1]
                            sources[i, place] = sources[i, place - 1]
                            place -= 1
                        costs[i, place], nodes[i, place], sources[i, place] = cost, child, source
                        bound = min(costs[i, 0] + beam, costs[i, kept - 1] if kept == width else np.inf)
                    seen_from[backward.symbols[child] - low] = source
                    child += 1
                if not node:
                    break
                so_far += backward.backoffs[node]
                node = int64(backward.suffixes[node])
        count = kept
        while count and costs[i, count - 1] > costs[i, 0] + beam:
            count -= 1

    paths, totals = np.empty((count, length), np.int32), np.empty((count, 2))
    for path in range(count):
        place, node, total = path, forward.start, 0.0
        for i in range(length):
            paths[path, i] = backward.symbols[nodes[i, place]]
            node, cost = _step(forward, node, int64(paths[path, i]))
            total += cost
            place = sources[i, place]
        totals[path, 0] = costs[0, path] + _step(backward, nodes[0, path], backward.end)[1]
        totals[path, 1] = total + _step(forward, node, forward.end)[1]
    return paths, totals
