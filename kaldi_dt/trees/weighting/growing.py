"""Growing the tree: train a node, cut its confusion graph, and hand its weighting down."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.trees.weighting.cuts import CUTS, confusion_graph
from kaldi_dt.trees.weighting.samples import Samples
from kaldi_dt.trees.weighting.training import Settings, Units, contests, train_node
from kaldi_dt.trees.weighting.tree import Classifier, Node, log_sum
from kaldi_dt.trees.weighting.weighting import Weighting

Map = Callable[[Callable[[Any], Any], Sequence[Any], str], Iterable[Any]]
Remember = Callable[[str, Callable[[], Weighting]], Weighting]
_TRIES = 4  # Of a node's trained weighting, each time half as far from its parent's.


class _Bud(NamedTuple):
    """A node with its inherited weighting, and the samples of its classes."""

    node: Node
    samples: Samples
    scores: Array
    arrives: Array  # [sample]: whether the nodes above send it here.
    settings: Settings


@dataclass(frozen=True, eq=False)
class Grower:
    classifier: Classifier
    settings: Settings
    split: str
    confused_share: float
    threshold: float
    diagonal_root: bool = False

    def grow(self, samples: Samples, map_all: Map, remember: Remember) -> Node:
        """`map_all(function, items, title)` may work on a level's nodes in parallel.

        `remember(name, work)` may give the result of a node's training from an earlier run.
        """
        gmms, count = self.classifier.gmms, self.classifier.hmms.num_classes
        root, units = Node(np.arange(count), Weighting.unit(gmms.dim, count)), Units.of(gmms, samples.feats)
        scores = self._scores(root, samples)
        fits = np.flatnonzero(np.isfinite(scores[np.arange(len(scores)), samples.labels]))
        first = replace(self.settings, affine=False) if self.diagonal_root else self.settings
        level = [_Bud(root, samples.take(fits), scores[fits], np.ones(len(fits), bool), first)]
        del scores
        levels: list[list[tuple[Node, int]]] = []
        while level:
            grown = list(map_all(lambda bud: self._open(bud, units, remember), level, f"Level {len(levels) + 1}"))
            levels.append([(node, len(buds)) for node, buds in grown])
            level = [bud for _, buds in grown for bud in buds]
        below: list[Node] = []
        for nodes in reversed(levels):
            children = iter(below)
            below = [replace(node, children=tuple(next(children) for _ in range(size))) for node, size in nodes]
        return below[0]

    def _scores(self, node: Node, samples: Samples, columns: Array | None = None) -> Array:
        parts = [
            self.classifier.scores(
                node, samples.feats, samples.spans.take(rows), None if columns is None else columns[rows]
            )
            for rows in samples.chunks()
        ]
        return np.concatenate(parts)

    def _trained(self, bud: _Bud, own: Array, units: Units, remember: Remember) -> tuple[Node, Array]:
        """The node with its own weighting, and its samples' scores."""
        node, samples, scores, arrives, settings = bud
        chosen = np.flatnonzero(most_confused(own, settings.slope * scores, self.confused_share)[own])
        if not len(chosen) or not settings.epochs:
            return node, scores
        train = partial(train_node, self.classifier, node, samples.take(chosen), scores[chosen], units, settings)
        weighting = remember(f"{node.classes.tolist()} on {len(own)} segments", train)
        # GPD lowers a smoothed loss and promises nothing of the count, so eq. (9) and (10) are enforced.
        before = scores.argmax(axis=1) != own
        contestants, leads = contests(scores, own)
        closest = np.sort(np.argsort(leads, kind="stable")[: 2 * before.sum() + 1])

        def is_no_worse(rows: Array, wrong: Array) -> bool:
            return wrong.sum() <= before.sum() and (wrong & arrives[rows]).sum() <= (before & arrives).sum()

        for _ in range(_TRIES):
            trained = replace(node, weighting=weighting)
            # The closest contests hold nearly all errors, and rule out most bad weightings without a full pass.
            some = self._scores(trained, samples.take(closest), contestants[closest])
            if is_no_worse(closest, some.argmax(axis=1) != 0):
                every = self._scores(trained, samples)
                if is_no_worse(np.arange(len(own)), every.argmax(axis=1) != own):
                    return trained, every
            weighting = weighting.halfway_to(node.weighting)
        return node, scores

    def _open(self, bud: _Bud, units: Units, remember: Remember) -> tuple[Node, list[_Bud]]:
        samples, arrives, own = bud.samples, bud.arrives, np.searchsorted(bud.node.classes, bud.samples.labels)
        node, scores = self._trained(bud, own, units, remember)
        predicted = scores.argmax(axis=1)
        node = replace(node, segments=len(own), errors=int((predicted != own).sum()))
        if node.stops_at(self.threshold):
            return node, []
        cut, buds = CUTS[self.split](confusion_graph(own, predicted, len(node.classes))), []
        for side in (cut, ~cut):
            rows, (transform, offsets) = np.flatnonzero(side[own]), node.weighting
            child = Node(node.classes[side], Weighting(transform, offsets[side]))
            sent = (arrives & side[predicted])[rows]
            buds.append(_Bud(child, samples.take(rows), scores[rows][:, side], sent, self.settings))
        return node, buds


def most_confused(labels: Array, scores: Array, share: float) -> Array:
    """A mask of the classes with most confusions for their size, enough to hold `share` of all confusions.

    Confusions are counted softly, by the posteriors of `scores`: a model that fits its data makes too few real ones.
    """
    size = scores.shape[1]
    rivals = np.exp(scores - log_sum(scores)[:, None])
    rivals[np.arange(len(labels)), labels] = 0
    confusions = np.bincount(labels, rivals.sum(axis=1), size) + rivals.sum(axis=0)
    order = np.argsort(-confusions / np.bincount(labels, minlength=size).clip(1), kind="stable")
    left = np.cumsum(confusions[order][::-1])[::-1]
    return np.isin(np.arange(size), order[left > (1 - share) * left[0]])
