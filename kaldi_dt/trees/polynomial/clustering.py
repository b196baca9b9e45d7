"""Clustering states into classes, and classes into a tree."""

import heapq
from collections.abc import Iterator

import numpy as np

from kaldi_dt.acoustic.tree import NO_NODE, PDF_CLASS_KEY, ContextTree, Leaf
from kaldi_dt.arrays import Array
from kaldi_dt.training.clustering import agglomerate
from kaldi_dt.trees.polynomial.gaussians import smoothed_gaussians
from kaldi_dt.trees.polynomial.hierarchy import Hierarchy, Merges
from kaldi_dt.trees.polynomial.quadratic import augmented

_CLASSES_A_GROUP = 4  # On average, where CLU3 turns from the phonetic tree to bottom-up clustering.
_SEPARABILITY_TAU = 50


def entropy_rows(vectors: Array, counts: Array, clipped: bool) -> Array:
    """Each state's count and then its emission vector times that count, so that merging states adds their rows.

    `clipped` holds counts to their mean, as CLU2 does: frequent states such as silence then weigh no more than most.
    """
    counts = np.minimum(counts, counts[counts > 0].mean()) if clipped else counts
    return counts[:, None] * np.column_stack([np.ones(len(counts)), vectors])


def negative_entropy(rows: Array) -> Array:
    """Minus N H, with H of eq. (1). What a merge loses of it is the distance of eq. (2)."""
    counts = rows[..., 1:]
    return np.einsum("...k,...k->...", counts, np.log2(counts + 1e-300)) - counts.sum(axis=-1) * np.log2(
        rows[..., 0] + 1e-300
    )


def entropy_merges(rows: Array, groups: list[list[int]] | None = None) -> Merges:
    """The history down to one cluster. The states of each of `groups` are all merged before any two groups are."""
    if groups is None:
        return agglomerate(rows, worth=negative_entropy)

    def within(group: list[int]) -> Iterator[tuple[float, int, int]]:
        own = rows[group]
        for kept, absorbed in agglomerate(own, worth=negative_entropy):
            apart = negative_entropy(own[[kept, absorbed]]).sum()
            own[kept] += own[absorbed]
            yield apart - negative_entropy(own[kept]), group[kept], group[absorbed]

    between = agglomerate(np.array([rows[group].sum(axis=0) for group in groups]), worth=negative_entropy)
    merges = [(kept, absorbed) for _, kept, absorbed in heapq.merge(*map(within, groups))]
    return merges + [(groups[kept][0], groups[absorbed][0]) for kept, absorbed in between]


def phonetic_groups(tree: ContextTree, states: Array, rows: Array, num_classes: int) -> list[list[int]]:
    """The top-down half of CLU3: sets of `rows`, whose pdfs are `states`.

    The phonetic tree's questions about the phone itself and its HMM state come first, and then those about the
    context, by their gain in entropy. A pdf that several leaves share goes with the first.
    """
    unplaced, under, order = dict(zip(states.tolist(), range(len(states)), strict=True)), {}, [0]
    for number in order:
        order += [child for child in getattr(tree.nodes[number], "children", ()) if child != NO_NODE]
    for number in reversed(order):
        node = tree.nodes[number]
        if isinstance(node, Leaf):
            under[number] = [unplaced.pop(node.pdf)] if node.pdf in unplaced else []
        else:
            under[number] = [row for child in node.children if child != NO_NODE for row in under[child]]

    def parts(number: int) -> list[int]:
        return [child for child in getattr(tree.nodes[number], "children", ()) if under.get(child)]

    def entry(number: int) -> tuple[float, int]:
        node = tree.nodes[number]
        if isinstance(node, Leaf):
            return np.inf, number
        if node.key in (PDF_CLASS_KEY, tree.central_position) or len(parts(number)) == 1:
            return -np.inf, number
        sums = np.array([rows[under[part]].sum(axis=0) for part in parts(number)])
        return negative_entropy(sums.sum(axis=0)) - negative_entropy(sums).sum(), number

    waiting = [entry(0)]
    while waiting[0][0] == -np.inf or (waiting[0][0] < np.inf and len(waiting) * _CLASSES_A_GROUP < num_classes):
        for part in parts(heapq.heappop(waiting)[1]):
            heapq.heappush(waiting, entry(part))
    return [under[number] for _, number in sorted(waiting)] + [[row] for row in unplaced.values()]


def by_separability(moments: Array) -> Hierarchy:
    """Merge the sets of classes that a quadratic polynomial tells apart least well. All classes weigh the same.

    With a Gaussian for each set, the best logit is a quadratic. The distance is the log-likelihood that the two sets'
    frames gain from it, which is what they lose when one Gaussian has to serve both.
    """
    means, covariances = smoothed_gaussians(moments, _SEPARABILITY_TAU)
    size, u = moments.shape[1], augmented(means)
    rows = u[:, :, None] * u[:, None, :] + np.pad(covariances, ((0, 0), (1, 0), (1, 0)))

    def loglike(rows: Array) -> Array:
        """The determinant of normalised moments is that of the covariance."""
        counts = rows[..., 0]
        roots = np.linalg.cholesky(rows.reshape(*counts.shape, size, size)).diagonal(axis1=-2, axis2=-1)
        return -counts * (np.log(roots).sum(axis=-1) - size / 2 * np.log(counts))

    return Hierarchy.from_merges(agglomerate(rows.reshape(len(rows), -1), worth=loglike))
