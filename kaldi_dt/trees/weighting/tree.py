"""The tree, and multi-level classification with it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.segments import NO_CLASS, ClassHmms, Spans, best_classes, class_scores
from kaldi_dt.trees.weighting.lattice_weights import LatticeWeights
from kaldi_dt.trees.weighting.weighting import Weighting


@dataclass(frozen=True, eq=False)
class Node:
    """A set of classes, in ascending order, with the weighting that tells them apart. Its children partition it.

    `segments` counts the training segments of these classes, and `errors` those of them that the node gives to another
    of its classes: eq. (4).
    """

    classes: Array
    weighting: Weighting
    segments: int = 0
    errors: int = 0
    children: tuple["Node", ...] = ()

    def stops_at(self, threshold: float) -> bool:
        """Whether the node's error rate is low enough for it to be a leaf."""
        return not self.errors or self.errors < threshold * self.segments

    def pruned(self, threshold: float) -> "Node":
        """The tree that growing with this higher threshold would have given."""
        kept = () if self.stops_at(threshold) else self.children
        return replace(self, children=tuple(child.pruned(threshold) for child in kept))

    def walk(self) -> Iterator["Node"]:
        """This node and all under it, parents first."""
        yield self
        for child in self.children:
            yield from child.walk()

    def leaves(self) -> list["Node"]:
        return [node for node in self.walk() if not node.children]

    def leaf_of_each_class(self) -> Array:
        """For the root, [class]: the place of its leaf in `leaves`."""
        places = np.empty(len(self.classes), np.int64)
        for place, leaf in enumerate(self.leaves()):
            places[leaf.classes] = place
        return places

    @property
    def depth(self) -> int:
        """The number of levels, this node's included."""
        return 1 + max((child.depth for child in self.children), default=0)


@dataclass(frozen=True, eq=False)
class WeightTree:
    """A trained tree. `scale` turns scores into log posteriors: it is the slope that it was trained with."""

    root: Node
    scale: float
    lattice_weights: LatticeWeights | None = None  # If it has learnt from lattices.


@dataclass(frozen=True, eq=False)
class Classifier:
    """Classifies phone segments with a tree, over a model that stays fixed. `feats` is always (frames, dim)."""

    gmms: DiagGmms
    hmms: ClassHmms

    def unit_root(self) -> Node:
        """The tree that decides as the plain model does."""
        return Node(np.arange(self.hmms.num_classes), Weighting.unit(self.gmms.dim, self.hmms.num_classes))

    def scores(self, node: Node, feats: Array, spans: Spans, columns: Array | None = None) -> Array:
        """The (spans, classes of the node) scores of eq. (3).

        With `columns` (spans, candidates), each span is scored only by those of the node's classes.
        """
        if (spans.ends - spans.starts).sum() < len(feats):
            feats, spans = spans.gather(feats)
        wanted = np.arange(len(node.classes)) if columns is None else columns
        totals = class_scores(self.hmms, node.weighting.score(self.gmms, feats), spans, node.classes[wanted])
        return totals + node.weighting.offsets_for(spans, wanted)

    def descend(self, root: Node, feats: Array, spans: Spans) -> Iterator[tuple[Node, Array, Array]]:
        """Each node, parents first, with the spans that reach it and the classes that win there."""
        waiting = [(root, np.arange(len(spans.starts)))]
        while waiting:
            node, rows = waiting.pop()
            winners = np.full(len(rows), node.classes[0])
            if len(rows) and (len(node.classes) > 1 or node is root):
                best = best_classes(self.scores(node, feats, spans.take(rows)))
                winners = np.where(best == NO_CLASS, NO_CLASS, node.classes[best])
            yield node, rows, winners
            waiting += [(child, rows[np.isin(winners, child.classes)]) for child in node.children]

    def classify(self, root: Node, feats: Array, spans: Spans) -> Array:
        """The class that wins at the leaf that each span reaches."""
        predicted = np.empty(len(spans.starts), np.int64)
        for _, rows, winners in self.descend(root, feats, spans):
            predicted[rows] = winners
        return predicted

    def gains(self, tree: WeightTree, feats: Array, spans: Spans) -> Array:
        """For each span, the tree's log posterior of its phone minus the plain model's, divided by the scale.

        The tree's posterior is the product, down the phone's branch, of each node's posterior for the next subset.
        Scores of different nodes are never compared, so they need no normalisation.
        """
        labels = self.hmms.labels(spans)
        gains = np.zeros(len(spans.starts))
        plain = tree.scale * class_scores(self.hmms, self.gmms.score(feats), spans)
        fits = np.isfinite(plain[np.arange(len(labels)), labels])  # A path may end in the middle of a phone.
        for node in tree.root.walk():
            rows = np.flatnonzero(fits & np.isin(labels, node.classes))
            if len(rows) and len(node.classes) > 1:
                # Each class is labelled by the child that it is in; in a leaf, by itself.
                subset = np.arange(self.hmms.num_classes)
                for child in node.children:
                    subset[child.classes] = child.classes[0]
                own = subset[labels[rows], None] == subset[node.classes]
                weighted = tree.scale * self.scores(node, feats, spans.take(rows))
                gains[rows] += _log_posterior(weighted, own) - _log_posterior(plain[rows][:, node.classes], own)
        return gains / tree.scale


def log_sum(logs: Array) -> Array:
    """The log of the sum of the exponentials of each row, which must have a finite entry.

    This stands in for SciPy's `logsumexp`, whose import would slow the start of every stage that loads a model.
    """
    peak = logs.max(axis=1)
    return peak + np.log(np.exp(logs - peak[:, None]).sum(axis=1))


def _log_posterior(logs: Array, part: Array) -> Array:
    """The log of the share of each row's probability that lies in the columns where `part` is true."""
    return log_sum(np.where(part, logs, -np.inf)) - log_sum(logs)
