"""Clustering states into classes, and classes into a tree."""

import heapq
from collections.abc import Iterator

import numpy as np

from kaldi_dt.acoustic.tree import NO_NODE, PDF_CLASS_KEY, ContextTree, Leaf
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.clustering import agglomerate
from kaldi_dt.trees.polynomial.hierarchy import Hierarchy, Merges

_CLASSES_PER_GROUP = 4  # CLU3 turns to bottom-up clustering when a group will have so many classes on average.
_MIN_FRAMES_PER_CLASS = 100  # On average; this limits the number of classes on a small corpus.
_TINY = 1e-300  # Keeps the log of a zero count finite.


def cluster_states(
    vectors: Array, counts: Array, method: str, max_classes: int, tree: ContextTree
) -> tuple[Array, Hierarchy]:
    """Cluster states by their first-pass emission `vectors` (states, codewords) and their frame `counts`.

    `method` is "clu1", "clu2" or "clu3". Returns each state's class, and the tree over the classes. A state without
    frames joins the class of the most frequent state; it will get the mean emission vector.
    """
    seen = np.flatnonzero(counts)
    num_classes = max(min(max_classes, len(seen), int(counts.sum()) // _MIN_FRAMES_PER_CLASS), 2)
    rows = entropy_rows(vectors[seen], counts[seen], clipped=method != "clu1")
    groups = phonetic_groups(tree, seen, rows, num_classes) if method == "clu3" else None
    hierarchy, labels = Hierarchy.from_merges(entropy_merges(rows, groups)).cut(num_classes - 1)
    class_of_state = np.full(len(counts), labels[counts[seen].argmax()])
    class_of_state[seen] = labels
    return class_of_state, hierarchy


def entropy_rows(vectors: Array, counts: Array, clipped: bool) -> Array:
    """Each state's count and then its emission vector times that count, so that merging states adds their rows.

    `clipped` holds counts to their mean, as CLU2 does: frequent states such as silence then weigh no more than most.
    """
    if clipped:
        counts = np.minimum(counts, counts[counts > 0].mean())
    return counts[:, None] * np.column_stack([np.ones(len(counts)), vectors])


def negative_entropy(rows: Array) -> Array:
    """Minus each row's count times its entropy H of eq. (1). Its fall in a merge is the distance of eq. (2)."""
    counts = rows[..., 1:]
    sum_n_log_n = np.einsum("...k,...k->...", counts, np.log2(counts + _TINY))
    return sum_n_log_n - counts.sum(axis=-1) * np.log2(rows[..., 0] + _TINY)


def entropy_merges(rows: Array, groups: list[list[int]] | None = None) -> Merges:
    """Merge `entropy_rows` down to one cluster. The states within `groups` are all merged before any two groups."""
    if groups is None:
        return agglomerate(rows, objective_of=negative_entropy)

    def within(group: list[int]) -> Iterator[tuple[float, int, int]]:
        group_rows = rows[group]
        for kept, absorbed in agglomerate(group_rows, objective_of=negative_entropy):
            apart = negative_entropy(group_rows[[kept, absorbed]]).sum()
            group_rows[kept] += group_rows[absorbed]
            yield apart - negative_entropy(group_rows[kept]), group[kept], group[absorbed]

    between = agglomerate(np.array([rows[group].sum(axis=0) for group in groups]), objective_of=negative_entropy)
    merges = [(kept, absorbed) for _, kept, absorbed in heapq.merge(*map(within, groups))]
    return merges + [(groups[kept][0], groups[absorbed][0]) for kept, absorbed in between]


def phonetic_groups(tree: ContextTree, states: Array, rows: Array, num_classes: int) -> list[list[int]]:
    """The top-down half of CLU3: sets of `rows`, whose pdfs are `states`.

    The phonetic tree's questions about the phone itself and its HMM state come first, and then those about the
    context, by their gain in entropy. A pdf that several leaves share goes with the first.
    """
    unplaced = dict(zip(states.tolist(), range(len(states)), strict=True))
    rows_under = {}
    order = [0]
    for number in order:  # The list grows as it is read, which makes the order breadth first.
        order += [child for child in getattr(tree.nodes[number], "children", ()) if child != NO_NODE]
    for number in reversed(order):
        node = tree.nodes[number]
        if isinstance(node, Leaf):
            rows_under[number] = [unplaced.pop(node.pdf)] if node.pdf in unplaced else []
        else:
            rows_under[number] = [row for child in node.children if child != NO_NODE for row in rows_under[child]]

    def branches(number: int) -> list[int]:
        return [child for child in getattr(tree.nodes[number], "children", ()) if rows_under.get(child)]

    def heap_entry(number: int) -> tuple[float, int]:
        """Minus the gain of splitting a node, and the node. -inf forces the split, and inf forbids it."""
        node = tree.nodes[number]
        if isinstance(node, Leaf):
            return np.inf, number
        if node.key in (PDF_CLASS_KEY, tree.central_position) or len(branches(number)) == 1:
            return -np.inf, number
        sums = np.array([rows[rows_under[branch]].sum(axis=0) for branch in branches(number)])
        return negative_entropy(sums.sum(axis=0)) - negative_entropy(sums).sum(), number

    heap = [heap_entry(0)]
    while heap[0][0] < np.inf:
        forced = heap[0][0] == -np.inf
        if not forced and len(heap) * _CLASSES_PER_GROUP >= num_classes:
            break
        for branch in branches(heapq.heappop(heap)[1]):
            heapq.heappush(heap, heap_entry(branch))
    return [rows_under[number] for _, number in sorted(heap)] + [[row] for row in unplaced.values()]
