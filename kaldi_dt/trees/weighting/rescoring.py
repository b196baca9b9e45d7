"""The tree's verdict on the phones of a lattice."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.arrays import Array
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.phones import phone_lattice
from kaldi_dt.search.segments import Spans
from kaldi_dt.trees.weighting.tree import Classifier, WeightTree


class JudgedLattice(NamedTuple):
    lattice: Lattice
    gains: Array  # [arc]

    def weighted(self, weight: float) -> Lattice:
        costs = self.lattice.acoustic_costs - weight * self.gains
        return self.lattice._replace(acoustic_costs=costs.astype(np.float32))


def judge_phones(
    classifier: Classifier, tree: WeightTree, transitions: TransitionModel, lattice: Lattice, feats: Array
) -> JudgedLattice:
    """Each phone is judged on its own frames, between its neighbours on that path."""
    context = classifier.hmms.context
    told = phone_lattice(lattice, transitions, context.left, context.right)
    gains = classifier.gains(tree, feats, Spans(told.starts, told.ends, told.windows))
    return JudgedLattice(told.lattice, told.arc_sums(gains))
