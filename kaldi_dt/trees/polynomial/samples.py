"""The frames of each class, and their weights in training."""

from dataclasses import dataclass
from operator import add
from typing import NamedTuple

import numpy as np

from kaldi_dt.numeric.arrays import Array, offsets_of, select_rows
from kaldi_dt.numeric.seeds import seed_of
from kaldi_dt.training.criterion import ReadableCorpus, Utterance
from kaldi_dt.trees.polynomial.gaussians import class_moments, means_and_scatters

# A node's covariance is smoothed with this many frames of the unit matrix, the average class's covariance after LDA.
_PRIOR_FRAMES = 30


def chosen_frames(utterance: Utterance, probability: Array | float) -> Array:
    """A mask that takes each frame with `probability`. It depends on the utterance's key alone."""
    return np.random.default_rng(seed_of(utterance.key)).random(len(utterance.feats)) < probability


def state_counts_and_mean(corpus: ReadableCorpus, pdf_of_id: Array, num_pdfs: int) -> tuple[Array, Array]:
    """The number of frames aligned to each pdf, and the mean of all frames."""

    def over_batch(batch: list[Utterance]) -> list[Array]:
        if not batch:
            return []
        counts = sum(np.bincount(pdf_of_id[utterance.alignment], minlength=num_pdfs) for utterance in batch)
        sums = sum(utterance.feats.sum(axis=0, dtype=np.float64) for utterance in batch)
        return [np.append(counts, sums)]

    rows = [row for batch_rows in corpus.map(over_batch, "Counting frames") for row in batch_rows]
    counts, sums = np.split(np.sum(rows, axis=0), [num_pdfs])
    return counts, (sums / counts.sum()).astype(np.float32)


def corpus_moments(corpus: ReadableCorpus, class_of_id: Array) -> Array:
    """The `class_moments` of a corpus, where `class_of_id` gives the class of each transition-id."""

    def over_batch(batch: list[Utterance]) -> Array:
        if not batch:
            return np.zeros(())
        labels = class_of_id[np.concatenate([utterance.alignment for utterance in batch])]
        return class_moments(np.vstack([utterance.feats for utterance in batch]), labels, class_of_id.max() + 1)

    return np.asarray(sum(corpus.map(over_batch, "Moments of the classes", merge=add)))


def sample_classes(corpus: ReadableCorpus, class_of_id: Array, counts: Array, max_frames: int) -> tuple[Array, Array]:
    """Draw about `max_frames` of each class's `counts` frames, or all of them if there are fewer.

    Returns where each class starts, and the (frames, dim) features sorted by class.
    """

    def over_batch(batch: list[Utterance]) -> list[tuple[Array, Array]]:
        sampled = []
        for utterance in batch:
            labels = class_of_id[utterance.alignment]
            keep = chosen_frames(utterance, max_frames / counts[labels])
            sampled.append((utterance.feats[keep], labels[keep]))
        return sampled

    parts = [part for sampled in corpus.map(over_batch, "Sampling frames") for part in sampled]
    feats = np.concatenate([part_feats for part_feats, _ in parts])
    labels = np.concatenate([part_labels for _, part_labels in parts])
    return offsets_of(np.bincount(labels, minlength=len(counts))), feats[np.argsort(labels, kind="stable")]


class GroupedFrames(NamedTuple):
    """Weighted frames, each labelled with one of the groups of classes that are to be told apart."""

    feats: Array  # [frame, dimension]
    weights: Array  # [frame]
    groups: Array  # [frame]


@dataclass(frozen=True, eq=False)
class ClassFrames:
    """The frames that a tree is trained on, sorted by class."""

    offsets: Array  # [class + 1]: where each class's frames start.
    feats: Array  # [frame, dimension]
    moments: Array  # [class], of the whole corpus.
    priors: Array  # [class]: its share of the total weight.

    def of(self, label: int) -> Array:
        """The frames of one class."""
        return self.feats[self.offsets[label] : self.offsets[label + 1]]

    @property
    def frame_weights(self) -> Array:
        """For each class, the weight of one of its frames. The mean over all frames is 1."""
        return self.priors * len(self.feats) / np.diff(self.offsets)

    def grouped(self, groups: list[list[int]]) -> GroupedFrames:
        """The frames of the classes in `groups`, labelled with the index of their group."""
        classes = np.concatenate(groups)
        offsets, frames = select_rows(self.offsets, classes)
        group = np.repeat(np.arange(len(groups)), [len(classes) for classes in groups])
        sizes = np.diff(offsets)
        weights = self.frame_weights[classes].astype(np.float32)
        return GroupedFrames(self.feats[frames], np.repeat(weights, sizes), np.repeat(group, sizes))

    def group_moments(self, groups: list[list[int]]) -> Array:
        """The moments of each group over the whole corpus, with its classes weighted as in `grouped`."""
        weights = self.priors * len(self.feats) / self.moments[:, 0, 0]
        return np.array([np.tensordot(weights[classes], self.moments[classes], 1) for classes in groups])


def centre_and_covariance(moments: Array) -> tuple[Array, Array]:
    """The mean of some groups' means, and the covariance within the groups. Penalties are relative to these."""
    means, scatters = means_and_scatters(moments)
    prior = _PRIOR_FRAMES * np.eye(means.shape[1])
    return means.mean(axis=0), (scatters.sum(axis=0) + prior) / (moments[:, 0, 0].sum() + _PRIOR_FRAMES)


def whitening(moments: Array) -> Array:
    """The matrix on u = [1, z] that takes the groups' centre to 0 and their covariance to the unit matrix."""
    centre, covariance = centre_and_covariance(moments)
    matrix = np.eye(len(centre) + 1)
    matrix[1:, 1:] = np.linalg.inv(np.linalg.cholesky(covariance))
    matrix[1:, 0] = -matrix[1:, 1:] @ centre
    return matrix
