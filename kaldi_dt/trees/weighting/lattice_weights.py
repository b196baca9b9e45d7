"""The weights with which a tree scores the phones of a lattice.

A posterior among phones cannot say that a segment is no phone at all. So here each phone is scored under the
transform of its leaf, and gets an offset by its duration, on a scale that all phones share.
"""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import score_pairs
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.phones import PhoneLattice
from kaldi_dt.lattice.posteriors import gather, spread
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.trees.weighting.weighting import DURATION_TERMS, duration_basis


class LatticeWeights(NamedTuple):
    """A transform of the features for each leaf, and a function of the duration for each class."""

    leaf_of_class: Array
    transforms: Array  # [leaf, dim, dim + 1], with the shift last.
    offsets: Array  # [class, duration term]

    @classmethod
    def unit(cls, leaf_of_class: Array, dim: int) -> "LatticeWeights":
        """The weights that change nothing."""
        transforms = np.tile(np.eye(dim, dim + 1, dtype=np.float32), (leaf_of_class.max() + 1, 1, 1))
        return cls(leaf_of_class, transforms, np.zeros((len(leaf_of_class), DURATION_TERMS), np.float32))


class IndexedLattice(NamedTuple):
    """A lattice, indexed by what it is scored on.

    A row is a distinct (leaf, pdf, frame). Rows are sorted, so that each leaf's and each pdf's lie together.
    """

    lattice: Lattice  # Each of its paths has each phone on one arc.
    row_of_element: Array  # The row of each frame of each arc.
    leaf_offsets: Array  # [leaf + 1]: where each leaf's rows start.
    frames: Array  # [row]
    pdfs: Array  # [row]
    phone_arcs: Array  # [phone]: the arc that has it.
    phone_classes: Array
    phone_durations: Array

    def transformed(self, weights: LatticeWeights, feats: Array) -> Array:
        """[row, dim]: its frame of `feats` under its leaf's transform."""
        inputs = feats[self.frames]
        for leaf, transform in enumerate(weights.transforms):
            rows = slice(self.leaf_offsets[leaf], self.leaf_offsets[leaf + 1])
            inputs[rows] = inputs[rows] @ transform[:, :-1].T + transform[:, -1]
        return inputs

    def arc_scores(self, weights: LatticeWeights, gmms: DiagGmms, transformed: Array) -> Array:
        """[arc]: its log-likelihood on the `transformed` rows, plus the offsets of its phones."""
        loglikes = score_pairs(gmms.score(transformed), np.arange(len(self.pdfs), dtype=np.int32), self.pdfs)
        offsets = (weights.offsets[self.phone_classes] * duration_basis(self.phone_durations)).sum(axis=1)
        of_phones = np.bincount(self.phone_arcs, offsets, self.lattice.num_arcs)
        return gather(loglikes, self.lattice.offsets, self.row_of_element) + of_phones

    def gains(self, weights: LatticeWeights, gmms: DiagGmms, feats: Array) -> Array:
        """[arc]: what the weights add to its log-likelihood."""
        plain = weights._replace(offsets=np.zeros_like(weights.offsets))
        weighted = self.arc_scores(weights, gmms, self.transformed(weights, feats))
        return weighted - self.arc_scores(plain, gmms, feats[self.frames])

    def on_rows(self, arc_values: Array) -> Array:
        """[row]: the sum of `arc_values` [arc] over the arcs that use it."""
        return spread(arc_values, self.lattice.offsets, self.row_of_element, len(self.pdfs))


def index_lattice(
    phones: PhoneLattice, transitions: TransitionModel, class_of: Array, leaf_of_class: Array, centre: int = 0
) -> IndexedLattice:
    """`centre` is the place of the phone itself in the windows of `phones`."""
    lattice = phones.lattice
    ids = lattice.transition_ids
    shape = (leaf_of_class.max() + 1, transitions.num_pdfs, max(lattice.num_frames, 1))
    leaves = leaf_of_class[class_of[transitions.ids.phone[ids]]]
    codes = np.ravel_multi_index((leaves, transitions.ids.pdf[ids], lattice.frames()), shape)
    rows, row_of_element = np.unique(codes, return_inverse=True)
    row_leaves, row_pdfs, row_frames = (column.astype(np.int32) for column in np.unravel_index(rows, shape))
    return IndexedLattice(
        lattice=lattice,
        row_of_element=row_of_element.astype(np.int32),
        leaf_offsets=np.searchsorted(row_leaves, np.arange(shape[0] + 1)),
        frames=row_frames,
        pdfs=row_pdfs,
        phone_arcs=phones.arcs.astype(np.int32),
        phone_classes=class_of[phones.windows[phones.segments, centre]],
        phone_durations=(phones.ends - phones.starts)[phones.segments],
    )
