"""Errors against the threshold at which splitting stops: the paper's figure 2."""

from collections.abc import Sequence

import numpy as np

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.segments import best_classes, class_scores
from kaldi_dt.trees.weighting.samples import PhoneSamples
from kaldi_dt.trees.weighting.tree import Classifier, Node


def errors_at(classifier: Classifier, root: Node, thresholds: Sequence[float], samples: PhoneSamples) -> Array:
    """Count the errors of `root.pruned(threshold)` for every threshold, in one descent of the tree.

    Returns (thresholds + 1,) counts, of which the last is that of the model without a tree.
    """
    feats, spans, labels = samples.packed()
    predicted = np.empty((len(thresholds), len(labels)), np.int64)
    present = {root: np.ones(len(thresholds), bool)}  # For each node, the thresholds whose tree has it.
    for node, rows, winners in classifier.descend(root, feats, spans):
        predicted[np.ix_(present[node], rows)] = winners
        splits = np.array([not node.stops_at(threshold) for threshold in thresholds])
        present |= dict.fromkeys(node.children, present[node] & splits)
    plain = best_classes(class_scores(classifier.hmms, classifier.gmms.score(feats), spans))
    return (np.vstack([predicted, plain]) != labels).sum(axis=1)
