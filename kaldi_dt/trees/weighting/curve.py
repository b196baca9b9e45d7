"""Errors against the threshold at which splitting stops: the paper's figure 2."""

from collections.abc import Sequence

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.search.segments import best_classes, class_scores
from kaldi_dt.trees.weighting.samples import Samples
from kaldi_dt.trees.weighting.tree import Classifier, Node


def errors_at(classifier: Classifier, root: Node, thresholds: Sequence[float], samples: Samples) -> Array:
    """The errors of `root.pruned(threshold)` for each threshold, from one descent; and lastly the plain model's."""
    feats, spans, labels = samples.packed()
    predicted = np.empty((len(thresholds), len(labels)), np.int64)
    alive = {root: np.ones(len(thresholds), bool)}
    for node, rows, winners in classifier.descend(root, feats, spans):
        predicted[np.ix_(alive[node], rows)] = winners
        splits = np.array([not node.stops_at(threshold) for threshold in thresholds])
        alive |= dict.fromkeys(node.children, alive[node] & splits)
    plain = best_classes(class_scores(classifier.hmms, classifier.gmms.score(feats), spans))
    return (np.vstack([predicted, plain]) != labels).sum(axis=1)
