"""The second pass: from an aligned corpus to classes of states in an LDA space, and a tree over them."""

import math
from typing import NamedTuple

import numpy as np

from kaldi_dt.features.transforms import apply_transform, splice
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.criterion import Corpus, ReadableCorpus, Utterance
from kaldi_dt.training.projections import estimate_lda
from kaldi_dt.trees.callbacks import Checkpointed, ParallelMap
from kaldi_dt.trees.polynomial.fitting import FittedTree, fit_tree
from kaldi_dt.trees.polynomial.hierarchy import Hierarchy
from kaldi_dt.trees.polynomial.samples import ClassFrames, sample_classes

_MAX_SAMPLE_FRAMES = 1_200_000  # A tree is fitted to at most about so many frames, shared evenly among the classes.
_MIN_FRAME_LIMIT_PER_CLASS = 100  # However many classes there are, each may keep so many frames.
_JOINT_NODES_PER_SQRT_CLASSES = 1.7  # The default number of joint nodes, over the square root of that of classes.


class StateClasses(NamedTuple):
    """The classes that the states were clustered into, and the space in which they are told apart."""

    of_state: Array  # [pdf]: its class.
    hierarchy: Hierarchy
    matrix: Array  # The LDA, with a last column that subtracts the mean.
    moments: Array  # [class, 1 + dim, 1 + dim], after LDA.


def apply_lda(
    corpus: Corpus, class_of_id: Array, mean: Array, context: tuple[int, int], max_dim: int, checkpointed: Checkpointed
) -> Array:
    """Estimate an LDA of the spliced frames, replace the corpus's features by its output, and return it.

    `class_of_id` is the class of each transition-id, `mean` the mean frame, and `context` the numbers of frames
    spliced on the left and the right. The result is (dim, spliced dim + 1), and its output has mean 0.
    """
    centre = splice(mean[None], *context)[0]
    dim = min(max_dim, len(centre))

    def centred(feats: Array) -> Array:
        return splice(feats, *context) - centre

    directions = checkpointed("lda", lambda: estimate_lda(corpus, centred, class_of_id, dim))
    matrix = np.column_stack([directions, -directions @ centre]).astype(np.float32)

    def project(utterance: Utterance) -> Utterance:
        return utterance._replace(feats=apply_transform(splice(utterance.feats, *context), matrix))

    corpus.rewrite(project, "Applying LDA")
    return matrix


def train_tree(
    corpus: ReadableCorpus,
    classes: StateClasses,
    pdf_of_id: Array,
    parallel_map: ParallelMap,
    *,
    equal_priors: bool,
    logistic: bool,
    ridge: float,
) -> FittedTree:
    """Draw a sample of each class's frames, and `fit_tree` to it.

    Without `equal_priors`, classes weigh as their frames.
    """
    counts = classes.moments[:, 0, 0]
    num_classes = len(counts)
    max_frames = max(_MAX_SAMPLE_FRAMES // num_classes, _MIN_FRAME_LIMIT_PER_CLASS)
    offsets, feats = sample_classes(corpus, classes.of_state[pdf_of_id], counts, max_frames)
    weights = np.ones(num_classes) if equal_priors else counts
    samples = ClassFrames(offsets, feats, classes.moments, weights / weights.sum())
    num_joint = round(_JOINT_NODES_PER_SQRT_CLASSES * math.sqrt(num_classes)) if logistic else 0
    return fit_tree(classes.hierarchy, samples, logistic, ridge, min(num_joint, num_classes - 1), parallel_map)
