"""The semi-continuous HMM as a Scorer."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, dense_scores
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError
from kaldi_dt.simd import LANES
from kaldi_dt.trees.polynomial.classifier import PolynomialTree
from kaldi_dt.trees.polynomial.emissions import EmissionVectors
from kaldi_dt.trees.polynomial.gaussians import Codebook

# So many frames stay in the cache. With an even multiple of LANES, codewords' rows would compete for cache lines.
_FRAMES_AT_ONCE = 15 * LANES


@dataclass(frozen=True, eq=False)
class Schmm:
    """A classifier gives the likelihoods of codewords, and each state mixes them by its emission vector."""

    classifier: Codebook | PolynomialTree
    emissions: EmissionVectors
    scale: float = 1.0  # The log-likelihoods are multiplied by this.

    @property
    def num_pdfs(self) -> int:
        """The number of states that have an emission vector."""
        return len(self.emissions.rest)

    @property
    def dim(self) -> int:
        """The dimension of the features."""
        return self.classifier.dim

    @property
    def tree(self) -> PolynomialTree:
        """The classifier, which must be a tree."""
        if not isinstance(self.classifier, PolynomialTree):
            raise InputError("the model has Gaussians, not a tree", "Give a directory made by train-tpc")
        return self.classifier

    def pruned(self, **changes: Any) -> "Schmm":
        """The same model with these fields of its `TreePruning` changed."""
        return replace(self, classifier=replace(self.tree, pruning=self.tree.pruning._replace(**changes)))

    def score(self, feats: Array) -> FrameScores:
        """The log-likelihood of each frame of `feats` (frames, dim) under each pdf."""
        return self.score_counting_nodes(feats)[0]

    def score_counting_nodes(self, feats: Array) -> tuple[FrameScores, float]:
        """The scores, and the share of the tree's nodes evaluated on the average frame (0 for a codebook)."""
        if feats.ndim != 2 or feats.shape[1] != self.dim:
            raise InputError(
                f"the features have dimension {feats.shape[-1]}, but the model takes {self.dim}",
                "Use the kind of features that the model was trained on",
            )
        loglikes = np.empty((len(feats), self.num_pdfs), np.float32)
        node_share = 0.0
        for first in range(0, len(feats), _FRAMES_AT_ONCE):
            part = feats[first : first + _FRAMES_AT_ONCE]
            likelihoods = self.classifier.likelihoods(part)
            self.emissions.mix(likelihoods, self.scale, loglikes[first : first + len(part)])
            node_share += likelihoods.node_share * len(part) / len(feats)
        return dense_scores(loglikes), float(min(node_share, 1.0))
