"""A search of the whole lexicon for the words, and pairs of words, that a phone string is likely to be taken for."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.kernels import inner, int64, kernel
from kaldi_dt.pmce.edit_costs import EditCosts
from kaldi_dt.pmce.word_tree import ROOT, WordTree

_MAX_EXTRA_PHONES = 4  # How much longer than the original a result may be.
_LIMIT_STEP = 5.0
_ROUNDING = 1e-9  # A bound sums the same costs as a result does, but in another order.


class _Found(NamedTuple):
    """The best results so far, in no order. An empty place has the cost of the beam's edge."""

    costs: Array  # [place]
    lengths: Array  # [place]
    phones: Array  # [place, phone]


@inner
def _extend(costs: EditCosts, original: Array, phone: int, rows: Array, depth: int) -> float:
    """One step of edit distance: fill `rows[depth + 1]` from `rows[depth]`, and return its least value."""
    least = rows[depth + 1, 0] = rows[depth, 0] + costs.gap
    for i in range(len(original)):
        replaced = rows[depth, i] + costs.substitution[original[i], phone]
        rows[depth + 1, i + 1] = min(replaced, min(rows[depth, i + 1], rows[depth + 1, i]) + costs.gap)
        least = min(least, rows[depth + 1, i + 1])
    return least


@inner
def _keep(found: _Found, worst: int, cost: float, path: Array, length: int) -> int:
    """Put a result in the place `worst`, and return the place that is the worst now."""
    found.costs[worst] = cost
    found.lengths[worst] = length
    for i in range(length):
        found.phones[worst, i] = path[i]
    for place in range(len(found.costs)):
        if found.costs[place] > found.costs[worst]:
            worst = place
    return worst


def similar_words(
    tree: WordTree, costs: EditCosts, original: Array, max_words: int, num_best: int, limits: tuple[float, float]
) -> tuple[Array, Array]:
    """The `num_best` strings of up to `max_words` words, 1 or 2, with the least edit cost minus log probability.

    `limits` are a guess at the greatest such sum, and a bound on it. Strings that sound like the original are left out.
    Returns the lengths of the results, and their phones end to end.
    """
    first_limit, limit = limits
    second_words = np.full(len(original) + 1, np.inf)
    if max_words > 1:
        second_words = np.array([_least_cost(tree, costs, original[i:], limit) for i in range(len(original) + 1)])
    # The time grows steeply with the limit, so lower ones are tried first.
    for trial in [*np.arange(first_limit, limit - _LIMIT_STEP / 2, _LIMIT_STEP), limit]:
        _, lengths, phones = _search(tree, costs, original, second_words, num_best, float(trial), False)
        if lengths.all():
            break
    return lengths[lengths > 0], phones[np.arange(phones.shape[1]) < lengths[:, None]]


def _least_cost(tree: WordTree, costs: EditCosts, original: Array, limit: float) -> float:
    """The least edit cost minus log probability of any one word, or `limit` if that is lower."""
    return _search(tree, costs, original, np.full(len(original) + 1, np.inf), 1, float(limit), True).costs[0]


@kernel
def _search(
    tree: WordTree,
    costs: EditCosts,
    original: Array,
    second_words: Array,
    num_best: int,
    limit: float,
    with_equal: bool,
) -> _Found:
    """A depth-first search, which gives up a branch that cannot be among the best.

    `second_words` [i] is at most what a second word for `original[i:]` adds, or infinite if none may follow.
    """
    longest = len(original) + _MAX_EXTRA_PHONES
    found = _Found(np.full(num_best, limit), np.zeros(num_best, np.int32), np.empty((num_best, longest), np.int32))
    worst = int64(0)
    path = np.empty(longest, np.int32)
    rows = np.empty((longest + 1, len(original) + 1))
    for i in range(len(original) + 1):
        rows[0, i] = i * costs.gap
    # Each entry of the stack is a run of siblings that are still to be tried, with what came before them.
    size = 2 * longest + 2
    next_node, end_node = np.empty(size, np.int64), np.empty(size, np.int64)
    depths, words_before, cost_before = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size)
    next_node[0], end_node[0] = tree.first_child[ROOT], tree.first_child[ROOT + 1]
    least_of_row = np.zeros(longest + 1)
    from_here_on = second_words.copy()
    for i in range(len(original) - 1, -1, -1):
        from_here_on[i] = min(from_here_on[i], from_here_on[i + 1])
    top = 0
    while top >= 0:
        node = next_node[top]
        if node == end_node[top]:
            top -= 1
            continue
        next_node[top] += 1
        depth, words, before = depths[top], words_before[top], cost_before[top]
        at_least = before - tree.best_below[node]
        if at_least + least_of_row[depth] >= found.costs[worst]:
            continue
        least_of_row[depth + 1] = _extend(costs, original, int64(tree.phones[node]), rows, depth)
        # Either this word ends the string, and has only so many phones left, or a second word follows it.
        as_last = as_first = np.inf
        for i in range(len(original), -1, -1):
            missing = max(len(original) - i - tree.heights[node], 0)
            as_last = min(as_last, rows[depth + 1, i] + missing * costs.gap)
            as_first = min(as_first, rows[depth + 1, i] + from_here_on[i])
        if at_least + (as_last if words else min(as_last, as_first)) >= found.costs[worst] + _ROUNDING:
            continue
        path[depth] = tree.phones[node]
        with_word = before - tree.log_probs[node]
        edits = rows[depth + 1, len(original)]
        if (edits > 0 or with_equal) and with_word + edits < found.costs[worst]:
            worst = _keep(found, worst, with_word + edits, path, depth + 1)
        if depth + 1 == longest:
            continue
        top += 1
        next_node[top], end_node[top] = tree.first_child[node], tree.first_child[node + 1]
        depths[top], words_before[top], cost_before[top] = depth + 1, words, before
        if not words and with_word + as_first < found.costs[worst] + _ROUNDING:
            top += 1
            next_node[top], end_node[top] = tree.first_child[ROOT], tree.first_child[ROOT + 1]
            depths[top], words_before[top], cost_before[top] = depth + 1, words + 1, with_word
    return found
