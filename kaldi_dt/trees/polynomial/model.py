"""The semi-continuous HMM as a Scorer."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, dense_scores
from kaldi_dt.compiled.simd import LANES
from kaldi_dt.errors import InputError
from kaldi_dt.features.transforms import apply_transform, splice
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.trees.polynomial.classifier import PolynomialTree
from kaldi_dt.trees.polynomial.emissions import EmissionVectors, Likelihoods
from kaldi_dt.trees.polynomial.gaussians import Codebook

# So many frames stay in the cache. With an even multiple of LANES, codewords' rows would compete for cache lines.
_FRAMES_AT_ONCE = 15 * LANES


class Projection(NamedTuple):
    """Splicing and LDA. A speaker-adapted model does them itself, since in Kaldi's pipeline nothing follows fMLLR."""

    left_context: int
    right_context: int
    matrix: Array  # [output, spliced input + 1]

    @property
    def input_dim(self) -> int:
        return (self.matrix.shape[1] - 1) // (self.left_context + 1 + self.right_context)

    def __call__(self, feats: Array) -> Array:
        return apply_transform(splice(feats, self.left_context, self.right_context), self.matrix)


class ScoredPart(NamedTuple):
    """Some frames of an utterance, as the classifier saw them."""

    first_frame: int
    inputs: Array  # [frame, the classifier's dim]
    likelihoods: Likelihoods


@dataclass(frozen=True, eq=False)
class Schmm:
    """A classifier gives the likelihoods of codewords, and each state mixes them by its emission vector."""

    classifier: Codebook | PolynomialTree
    emissions: EmissionVectors
    scale: float = 1.0  # The log-likelihoods are multiplied by this.
    projection: Projection | None = None

    @property
    def num_pdfs(self) -> int:
        """The number of states that have an emission vector."""
        return len(self.emissions.rest)

    @property
    def dim(self) -> int:
        """The dimension of the features."""
        return self.projection.input_dim if self.projection else self.classifier.dim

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
        loglikes = np.empty((len(feats), self.num_pdfs), np.float32)
        nodes = sum(part.likelihoods.node_share * len(part.inputs) for part in self.score_parts(feats, loglikes))
        return dense_scores(loglikes), float(min(nodes / max(len(feats), 1), 1.0))

    def score_parts(self, feats: Array, loglikes: Array) -> Iterator[ScoredPart]:
        """Fill `loglikes` (frames, pdfs) a part at a time, and give the codewords' likelihoods of each part."""
        if feats.ndim != 2 or feats.shape[1] != self.dim:
            raise InputError(
                f"the features have dimension {feats.shape[-1]}, but the model takes {self.dim}",
                "Use the kind of features that the model was trained on",
            )
        if self.projection and len(feats):
            feats = self.projection(feats)
        for first in range(0, len(feats), _FRAMES_AT_ONCE):
            inputs = feats[first : first + _FRAMES_AT_ONCE]
            likelihoods = self.classifier.likelihoods(inputs)
            self.emissions.mix(likelihoods, self.scale, loglikes[first : first + len(inputs)])
            yield ScoredPart(first, inputs, likelihoods)
