"""Training a tree's `LatticeWeights` against the wrong phones of lattices, by GPD on their expected errors.

Every node has a change of its own, and a leaf's transform is the sum of the changes on its branch. So confusable
phones learn together, and a rare one stays near its relatives.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.phones import phone_lattice
from kaldi_dt.lattice.posteriors import expected_gain
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.gpd import Gpd
from kaldi_dt.training.lattice_frames import count_frames
from kaldi_dt.trees.weighting.gradient import feature_gradient
from kaldi_dt.trees.weighting.lattice_weights import IndexedLattice, LatticeWeights, index_lattice
from kaldi_dt.trees.weighting.training import FeatureScales
from kaldi_dt.trees.weighting.tree import Node
from kaldi_dt.trees.weighting.weighting import duration_basis

_BATCH_FRAMES = 4000
_LEAST_SLOPE = 0.05  # A row with less, in frames of error, is left out of the gradient.
_OFFSET_UNIT = 20.0  # An offset is seen once a phone, and a transform on every frame and dimension.
_STEP = 1.2
_MAX_GRADIENT_NORM = 5.0
_BOOST = 0.1  # Each frame on a wrong phone favours a path by this, so that near misses count too.
_UTTERANCES_FOR_SCALES = 100


class LatticeExample(NamedTuple):
    """A training utterance."""

    feats: Array
    indexed: IndexedLattice  # Its graph costs include the boost.
    errors: Array  # [arc]: its frames on another class than the alignment's.


def lattice_example(
    feats: Array, alignment: Array, lattice: Lattice, transitions: TransitionModel, class_of: Array, root: Node
) -> LatticeExample:
    """`class_of` gives each phone's class."""
    indexed = index_lattice(phone_lattice(lattice, transitions), transitions, class_of, root.leaf_of_each_class())
    split = indexed.lattice
    class_of_id = class_of[transitions.ids.phone]
    errors = count_frames(split, class_of_id[split.transition_ids] != class_of_id[alignment][split.frames()])
    graph_costs = (split.graph_costs - _BOOST * errors).astype(np.float32)
    bare = split._replace(graph_costs=graph_costs, transition_ids=np.empty(0, np.int32))
    return LatticeExample(feats, indexed._replace(lattice=bare), errors)


class LatticeObjective:
    """The expected share of wrong frames, as a function of one flat vector of all the nodes' changes."""

    def __init__(self, gmms: DiagGmms, root: Node, scales: FeatureScales, acwt: float) -> None:
        self._gmms = gmms
        self._scales = scales
        self._acwt = acwt
        self._unit = LatticeWeights.unit(root.leaf_of_each_class(), gmms.dim)
        nodes = list(root.walk())
        self._on_branch = np.zeros((len(self._unit.transforms), len(nodes)))  # [leaf, node]
        for number, node in enumerate(nodes):
            self._on_branch[self._unit.leaf_of_class[node.classes], number] = 1
        self._on_branch /= np.linalg.norm(self._on_branch, axis=1, keepdims=True)  # Steps do not grow with the depth.
        self._node_shape = (gmms.dim, gmms.dim + 1)
        self._transforms_size = len(nodes) * int(np.prod(self._node_shape))
        self.size = self._transforms_size + self._unit.offsets.size

    def weights(self, change: Array) -> LatticeWeights:
        scales = self._scales
        of_nodes = change[: self._transforms_size].reshape(-1, *self._node_shape)
        of_leaves = np.tensordot(self._on_branch, of_nodes, 1)
        moved = scales.deviations[:, None] * of_leaves @ scales.basis
        offsets = _OFFSET_UNIT * change[self._transforms_size :].reshape(self._unit.offsets.shape)
        return self._unit._replace(
            transforms=(self._unit.transforms + moved).astype(np.float32), offsets=offsets.astype(np.float32)
        )

    def __call__(
        self, change: Array, examples: Sequence[LatticeExample], map: Callable[..., Iterable[tuple[Array, ...]]] = map
    ) -> tuple[float, Array]:
        """The loss of some utterances, and its gradient."""
        scales = self._scales
        parts = map(partial(self._of_utterance, self.weights(change)), examples)
        loss, by_transform, by_offset = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
        by_leaf = scales.deviations[:, None] * by_transform @ scales.basis.T
        by_offset *= _OFFSET_UNIT
        gradient = np.append(np.tensordot(self._on_branch.T, by_leaf, 1), by_offset)
        frames = sum(len(example.feats) for example in examples)
        return float(loss) / frames, gradient / frames

    def _of_utterance(self, weights: LatticeWeights, example: LatticeExample) -> tuple[Array, Array, Array]:
        """The loss, and its derivatives by the transforms and by the offsets."""
        feats, indexed, errors = example
        acwt = self._acwt
        transformed = indexed.transformed(weights, feats)
        costs = indexed.lattice.graph_costs - acwt * indexed.arc_scores(weights, self._gmms, transformed)
        by_arc, expected_errors = expected_gain(indexed.lattice, costs, errors)

        by_row = indexed.on_rows(by_arc)
        used = np.flatnonzero(np.abs(by_row) > _LEAST_SLOPE)
        by_transform = np.zeros(weights.transforms.shape)
        if len(used):
            used_scores = self._gmms.score(transformed[used])
            by_feature = feature_gradient(used_scores, np.arange(len(used)), indexed.pdfs[used], by_row[used])
            inputs = np.column_stack([feats[indexed.frames[used]], np.ones(len(used), np.float32)])
            starts = np.searchsorted(used, indexed.leaf_offsets)
            for leaf in np.flatnonzero(np.diff(starts)):
                rows = slice(starts[leaf], starts[leaf + 1])
                by_transform[leaf] = by_feature[rows].T @ inputs[rows]
        by_offset = np.zeros(weights.offsets.shape)
        by_phone = by_arc[indexed.phone_arcs, None] * duration_basis(indexed.phone_durations)
        np.add.at(by_offset, indexed.phone_classes, by_phone)
        return np.array(expected_errors), acwt * by_transform, acwt * by_offset


class LatticeOutcome(NamedTuple):
    """The losses are expected shares of wrong frames."""

    weights: LatticeWeights
    losses: list[float]  # Of each epoch.
    held_out_losses: list[float]  # Before and after, if anything was held out.


def train_lattice_weights(
    gmms: DiagGmms,
    root: Node,
    examples: Sequence[LatticeExample],
    held_out: Sequence[LatticeExample],
    acwt: float,
    epochs: int,
    map: Callable[..., Iterable[tuple[Array, ...]]],
) -> LatticeOutcome:
    """The weights for the leaves of `root`, which are unit ones if the trained ones do worse on `held_out`.

    `map` works on the utterances of a minibatch.
    """
    some = examples[:: 1 + len(examples) // _UTTERANCES_FOR_SCALES]
    scales = FeatureScales.of(gmms, np.concatenate([example.feats for example in some]))
    objective = LatticeObjective(gmms, root, scales, acwt)

    def clipped(change: Array, batch: Array) -> tuple[float, Array]:
        loss, gradient = objective(change, [examples[index] for index in batch], map)
        return loss, gradient / max(1.0, float(np.linalg.norm(gradient)) / _MAX_GRADIENT_NORM)

    batch_size = max(round(_BATCH_FRAMES / np.mean([len(example.feats) for example in examples])), 1)
    start = np.zeros(objective.size)
    change, losses = Gpd(_STEP, epochs, batch_size).minimise(start.copy(), clipped, len(examples))
    if not held_out:
        return LatticeOutcome(objective.weights(change), losses, [])
    before, after = (objective(point, held_out, map)[0] for point in (start, change))
    return LatticeOutcome(objective.weights(start if after > before else change), losses, [before, after])
