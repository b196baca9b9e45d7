"""A search of the whole lexicon for the words, and pairs of words, that a phone string is likely to be taken for."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import boolean, float32, inlined, inner, int64, kernel, uint64
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.pmce.edit_costs import EditCosts
from kaldi_dt.pmce.word_tree import ROOT, WordTree

u = uint64  # Unsigned indices spare numba its check for negative ones.
_MAX_EXTRA_PHONES = 4  # How much longer than the original a result may be.
_LIMIT_STEP = 5.0
_ROUNDING = 1e-4  # A bound sums the same costs as a result does, but in another order.
_LONG = 15  # Bounds do not tell apart the lengths from this on.
_NEVER = np.float32(np.inf)

# A run of sibling nodes that are still to be tried, with the number and the cost of the words before them.
_BRANCH = np.dtype([("node", "i4"), ("end", "i4"), ("depth", "i4"), ("words", "i4"), ("cost", "f4"), ("least", "f4")])


class BoundedTree(NamedTuple):
    """A word tree with lower bounds on costs, which are edit costs minus log probabilities."""

    tree: WordTree
    costs: EditCosts
    cheapest: Array  # [node]: the least cost of a word at or under it, before any edit.
    bounds: Array  # [node, length]: the same with the gaps that it needs to stand for so many more phones.


class _Found(NamedTuple):
    """The best results so far, in no order. An empty place has the cost of the beam's edge."""

    costs: Array  # [place]
    lengths: Array  # [place]
    phones: Array  # [place, phone]


class _Scratch(NamedTuple):
    """Work space for one original string."""

    path: Array  # [depth]: the phones on the way to the node at hand.
    rows: Array  # [depth, i]: the edit cost between those and `original[:i]`.
    stack: Array  # Each is a _BRANCH.
    second_words: Array  # [i]: at most what a second word for any end of `original[i:]` adds, or infinite.


def bounded_tree(tree: WordTree, costs: EditCosts) -> BoundedTree:
    bounds = _length_bounds(tree, float(costs.gap))
    single = EditCosts(np.ascontiguousarray(costs.substitution.T, np.float32), float32(costs.gap))
    return BoundedTree(tree, single, bounds.min(axis=1), bounds)


@kernel
def _length_bounds(tree: WordTree, gap: float) -> Array:
    bounds = np.empty((len(tree.phones), _LONG + 1), np.float32)
    for node in range(len(bounds) - 1, -1, -1):
        for length in range(_LONG + 1):
            least = gap * length - tree.log_probs[node]
            for child in range(tree.first_child[node], tree.first_child[node + 1]):
                least = min(least, bounds[child, length - 1] if length else bounds[child, 0] + gap)
                if length == _LONG:
                    least = min(least, bounds[child, length])
            bounds[node, length] = least
    return bounds


@inlined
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


@inlined
def _push(
    work: _Scratch, top: int, tree: WordTree, parent: int, depth: int, words: int, cost: float, least: float
) -> int:
    """Put the children of `parent` on the stack, and return its new top. `least` is that of the row `depth`."""
    branch = work.stack[u(top + 1)]
    branch["node"], branch["end"] = tree.first_child[u(parent)], tree.first_child[u(parent + 1)]
    branch["depth"], branch["words"], branch["cost"], branch["least"] = depth, words, cost, least
    return top + 1


@inner
def _search(
    lexicon: BoundedTree, original: Array, work: _Scratch, found: _Found, limit: float, with_equal: bool
) -> None:
    """A depth-first search, which gives up a branch that cannot be among the best."""
    tree, gap, rows, size = lexicon.tree, lexicon.costs.gap, work.rows, u(len(original))
    for place in range(len(found.costs)):
        found.costs[place], found.lengths[place] = limit, 0
    for i in range(size + u(1)):
        rows[0, i] = i * gap
    worst = int64(0)
    top = _push(work, -1, tree, ROOT, 0, 0, 0.0, 0.0)
    while top >= 0:
        branch = work.stack[u(top)]
        node, depth, before = u(branch["node"]), u(branch["depth"]), branch["cost"]
        if branch["node"] == branch["end"]:
            top -= 1
            continue
        branch["node"] += 1
        allowed = found.costs[u(worst)] - before + float32(_ROUNDING)
        if lexicon.cheapest[node] + branch["least"] >= allowed:
            continue
        # One step of edit distance. Either this word ends the string, or a second word follows it.
        phone, below = u(tree.phones[node]), depth + u(1)
        least = edits = rows[below, 0] = rows[depth, 0] + gap
        as_last = edits + lexicon.bounds[node, min(size, u(_LONG))]
        as_first = edits + work.second_words[0]
        for i in range(u(1), size + u(1)):
            replaced = rows[depth, i - u(1)] + lexicon.costs.substitution[phone, u(original[i - u(1)])]
            rows[below, i] = edits = min(min(replaced, rows[depth, i] + gap), edits + gap)
            least = min(least, edits)
            as_last = min(as_last, edits + lexicon.bounds[node, min(size - i, u(_LONG))])
            as_first = min(as_first, edits + work.second_words[i])
        if branch["words"]:
            as_first = _NEVER
        if min(as_last, as_first + lexicon.cheapest[node]) >= allowed:
            continue
        work.path[depth] = phone
        with_word = before - float32(tree.log_probs[node])
        if (edits > 0 or with_equal) and with_word + edits < found.costs[u(worst)]:
            worst = _keep(found, worst, with_word + edits, work.path, int64(below))
        if below < u(len(original) + _MAX_EXTRA_PHONES):
            top = _push(work, top, tree, node, below, branch["words"], before, least)
            if with_word + as_first < found.costs[u(worst)] + _ROUNDING:
                top = _push(work, top, tree, ROOT, below, 1, with_word, least)


@kernel
def similar_words(
    lexicon: BoundedTree, original: Array, max_words: int, num_best: int, limits: tuple[float, float]
) -> tuple[Array, Array]:
    """The `num_best` strings of up to `max_words` words, 1 or 2, with the least edit cost minus log probability.

    `limits` are a guess at the greatest such sum, and a bound on it. Strings that sound like the original are left out.
    Returns the lengths of the results, and their phones end to end.
    """
    size, longest = len(original), len(original) + _MAX_EXTRA_PHONES
    second_words = np.empty(size + 1, np.float32)
    rows = np.empty((longest + 1, size + 1), np.float32)
    work = _Scratch(np.empty(longest, np.int32), rows, np.empty(2 * longest + 2, _BRANCH), second_words)
    found = _Found(
        np.empty(num_best, np.float32), np.empty(num_best, np.int32), np.empty((num_best, longest), np.int32)
    )
    trial, limit = limits

    least = np.empty(size + 1, np.float32)
    one = _Found(found.costs[:1], found.lengths[:1], found.phones)
    one.costs[0] = limit - lexicon.cheapest[ROOT] if max_words > 1 else _NEVER
    for i in range(size, -1, -1):
        second_words[i] = _NEVER
    for i in range(size, -1, -1):
        if max_words > 1:
            _search(lexicon, original[i:], work, one, np.float64(one.costs[0]), boolean(True))
        least[i] = one.costs[0]
    for i in range(size + 1):
        second_words[i] = least[i]

    # The time grows steeply with the limit, so lower ones are tried first.
    while True:
        is_last = trial > limit - _LIMIT_STEP / 2
        _search(lexicon, original, work, found, limit if is_last else trial, boolean(False))
        count = total = 0
        for length in found.lengths:
            count, total = count + (length > 0), total + length
        if is_last or count == num_best:
            break
        trial += _LIMIT_STEP
    lengths, phones = np.empty(count, np.int32), np.empty(total, np.int32)
    count = total = 0
    for place in range(num_best):
        for i in range(found.lengths[place]):
            phones[total + i] = found.phones[place, i]
        if found.lengths[place]:
            lengths[count] = found.lengths[place]
            count, total = count + 1, total + found.lengths[place]
    return lengths, phones
