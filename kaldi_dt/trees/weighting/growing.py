"""Growing the tree: train a node, cut its confusion graph, and hand its weighting down."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.trees.callbacks import Checkpointed, ParallelMap
from kaldi_dt.trees.weighting.cuts import CUTS, confusion_graph
from kaldi_dt.trees.weighting.samples import PhoneSamples
from kaldi_dt.trees.weighting.training import FeatureScales, NodeSettings, nearest_competitors, train_node
from kaldi_dt.trees.weighting.tree import Classifier, Node, log_sum
from kaldi_dt.trees.weighting.weighting import Weighting

_MAX_TRIES = 4  # A trained weighting that adds errors is tried again half as far from its parent's.


class _PendingNode(NamedTuple):
    """A node that has yet to be trained, with the weighting that it inherits and the samples of its classes."""

    node: Node
    samples: PhoneSamples
    scores: Array  # [sample, class of the node], under the inherited weighting.
    arrives: Array  # [sample]: whether the nodes above send it here.
    settings: NodeSettings


@dataclass(frozen=True, eq=False)
class TreeGrower:
    """Grows a tree level by level."""

    classifier: Classifier
    settings: NodeSettings
    threshold: float  # A node with a lower error rate is not split.
    diagonal_root: bool = False

    def grow(self, samples: PhoneSamples, parallel_map: ParallelMap, checkpointed: Checkpointed) -> Node:
        """Return the root. The nodes of a level are trained in parallel, and each is a checkpoint."""
        scales = FeatureScales.of(self.classifier.gmms, samples.feats)
        if not self.settings.precondition:
            scales = scales.uniform()
        train_and_split = partial(self._train_and_split, scales=scales, checkpointed=checkpointed)
        pending = [self._pending_root(samples)]
        levels: list[list[tuple[Node, int]]] = []  # Each node with its number of children.
        while pending:
            grown = list(parallel_map(train_and_split, pending, f"Level {len(levels) + 1}"))
            levels.append([(node, len(children)) for node, children in grown])
            pending = [child for _, children in grown for child in children]
        return _link_levels(levels)

    def _pending_root(self, samples: PhoneSamples) -> _PendingNode:
        root = self.classifier.unit_root()
        scores = self._scores(root, samples)
        # A segment that is too short for the HMM of its own phone cannot be trained on.
        usable = np.flatnonzero(np.isfinite(scores[np.arange(len(scores)), samples.labels]))
        settings = replace(self.settings, affine=False) if self.diagonal_root else self.settings
        return _PendingNode(root, samples.take(usable), scores[usable], np.ones(len(usable), bool), settings)

    def _scores(self, node: Node, samples: PhoneSamples, columns: Array | None = None) -> Array:
        """`Classifier.scores`, a chunk at a time."""
        parts = []
        for rows in samples.chunks():
            wanted = None if columns is None else columns[rows]
            parts.append(self.classifier.scores(node, samples.feats, samples.spans.take(rows), wanted))
        return np.concatenate(parts)

    def _train(
        self, pending: _PendingNode, labels: Array, scales: FeatureScales, checkpointed: Checkpointed
    ) -> tuple[Node, Array]:
        """The node with its own weighting, and its samples' scores. `labels` are columns of the scores."""
        node, samples, scores, arrives, settings = pending
        confused = most_confused(labels, settings.slope * scores, settings.confused_share)
        chosen = np.flatnonzero(confused[labels])
        if not len(chosen) or not settings.epochs:
            return node, scores
        train = partial(train_node, self.classifier, node, samples.take(chosen), scores[chosen], scales, settings)
        weighting = checkpointed(("node", len(labels), *node.classes.tolist()), train)

        # GPD lowers a smoothed loss, which may still raise the count of errors, so eq. (9) and (10) are enforced.
        wrong_before = scores.argmax(axis=1) != labels
        errors_before = wrong_before.sum()
        arriving_errors_before = (wrong_before & arrives).sum()

        def is_no_worse(rows: Array, wrong: Array) -> bool:
            return wrong.sum() <= errors_before and (wrong & arrives[rows]).sum() <= arriving_errors_before

        # The segments with the smallest leads hold nearly all errors, and rule out most bad weightings cheaply.
        candidates, leads = nearest_competitors(scores, labels)
        closest = np.sort(np.argsort(leads, kind="stable")[: 2 * errors_before + 1])
        for _ in range(_MAX_TRIES):
            trained = replace(node, weighting=weighting)
            closest_scores = self._scores(trained, samples.take(closest), candidates[closest])
            if is_no_worse(closest, closest_scores.argmax(axis=1) != 0):
                new_scores = self._scores(trained, samples)
                if is_no_worse(np.arange(len(labels)), new_scores.argmax(axis=1) != labels):
                    return trained, new_scores
            weighting = weighting.halfway_to(node.weighting)
        return node, scores

    def _train_and_split(
        self, pending: _PendingNode, scales: FeatureScales, checkpointed: Checkpointed
    ) -> tuple[Node, list[_PendingNode]]:
        """The trained node, and its two children unless it is a leaf."""
        labels = np.searchsorted(pending.node.classes, pending.samples.labels)
        node, scores = self._train(pending, labels, scales, checkpointed)
        predicted = scores.argmax(axis=1)
        node = replace(node, segments=len(labels), errors=int((predicted != labels).sum()))
        if node.stops_at(self.threshold):
            return node, []
        cut = CUTS[self.settings.split](confusion_graph(labels, predicted, len(node.classes)))
        transform, offsets = node.weighting
        children = []
        for side in (cut, ~cut):
            rows = np.flatnonzero(side[labels])
            child = Node(node.classes[side], Weighting(transform, offsets[side]))
            arrives = (pending.arrives & side[predicted])[rows]
            samples = pending.samples.take(rows)
            children.append(_PendingNode(child, samples, scores[rows][:, side], arrives, self.settings))
        return node, children


def _link_levels(levels: list[list[tuple[Node, int]]]) -> Node:
    """Give each node its children, which are the next so many nodes of the level below, and return the root."""
    linked: list[Node] = []
    for level in reversed(levels):
        below = iter(linked)
        linked = [replace(node, children=tuple(islice(below, num_children))) for node, num_children in level]
    return linked[0]


def most_confused(labels: Array, scores: Array, share: float) -> Array:
    """A mask of the classes with most confusions for their size, enough to hold `share` of all confusions.

    Confusions are counted softly, by the posteriors of `scores`: a model that fits its data makes too few real ones.
    """
    size = scores.shape[1]
    competitors = np.exp(scores - log_sum(scores)[:, None])
    competitors[np.arange(len(labels)), labels] = 0
    confusions = np.bincount(labels, competitors.sum(axis=1), size) + competitors.sum(axis=0)
    order = np.argsort(-confusions / np.bincount(labels, minlength=size).clip(1), kind="stable")
    remaining = np.cumsum(confusions[order][::-1])[::-1]
    return np.isin(np.arange(size), order[remaining > (1 - share) * remaining[0]])
