"""Rescoring the phones of a lattice with a weighting tree."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.phones import phone_lattice
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.segments import Spans
from kaldi_dt.trees.weighting.lattice_weights import index_lattice
from kaldi_dt.trees.weighting.tree import Classifier, WeightTree


class TreeScoredLattice(NamedTuple):
    """A lattice, with what the tree adds to the log-likelihood of each arc."""

    lattice: Lattice
    gains: Array  # [arc]

    def weighted(self, weight: float) -> Lattice:
        """The lattice with `weight` times the gains taken off its acoustic costs."""
        costs = self.lattice.acoustic_costs - weight * self.gains
        return self.lattice._replace(acoustic_costs=costs.astype(np.float32))


def score_lattice_phones(
    classifier: Classifier, tree: WeightTree, transitions: TransitionModel, lattice: Lattice, feats: Array
) -> TreeScoredLattice:
    """Score each phone on its own frames of `feats` (frames, dim), in the context of its neighbours on that path.

    A tree that has learnt from lattices gives the mean of its two kinds of gain.
    """
    context = classifier.hmms.context
    phones = phone_lattice(lattice, transitions, context.left, context.right)
    gains = classifier.gains(tree, feats, Spans(phones.starts, phones.ends, phones.windows))
    arc_gains = phones.arc_sums(gains)
    if weights := tree.lattice_weights:
        indexed = index_lattice(phones, transitions, classifier.hmms.class_of, weights.leaf_of_class, context.left)
        arc_gains = (arc_gains + indexed.gains(weights, classifier.gmms, feats)) / 2
    return TreeScoredLattice(phones.lattice, arc_gains)
