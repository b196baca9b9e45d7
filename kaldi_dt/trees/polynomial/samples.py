"""The frames of each class, and their weights in training."""

import zlib
from dataclasses import dataclass
from operator import add
from typing import NamedTuple

import numpy as np

from kaldi_dt.arrays import Array, offsets_of, select_rows
from kaldi_dt.training.criterion import Corpus, Utterance
from kaldi_dt.trees.polynomial.gaussians import class_moments, means_and_scatters

_PRIOR_FRAMES = 30  # Of the unit covariance, which is that of all classes after LDA, in a node's own.


def chosen_frames(utterance: Utterance, chance: Array | float) -> Array:
    """A random choice that depends on nothing but the utterance."""
    seed = zlib.crc32(utterance.key.encode(errors="surrogateescape"))
    return np.random.default_rng(seed).random(len(utterance.feats)) < chance


def corpus_moments(corpus: Corpus, class_of_id: Array) -> Array:
    def over_batch(batch: list[Utterance]) -> Array:
        if not batch:
            return np.zeros(())
        labels = class_of_id[np.concatenate([utterance.alignment for utterance in batch])]
        return class_moments(np.vstack([utterance.feats for utterance in batch]), labels, class_of_id.max() + 1)

    return np.asarray(sum(corpus.map(over_batch, "Moments of the classes", merge=add)))


def sample_classes(corpus: Corpus, class_of_id: Array, counts: Array, most: int) -> tuple[Array, Array]:
    """Offsets, and frames sorted by class: all of a class's, or about `most` of them."""

    def over_batch(batch: list[Utterance]) -> list[tuple[Array, Array]]:
        labels = [class_of_id[utterance.alignment] for utterance in batch]
        kept = [chosen_frames(utterance, most / counts[own]) for utterance, own in zip(batch, labels, strict=True)]
        return [(u.feats[keep], own[keep]) for u, own, keep in zip(batch, labels, kept, strict=True)]

    parts = [part for more in corpus.map(over_batch, "Sampling frames") for part in more]
    feats, labels = (np.concatenate(column) for column in zip(*parts, strict=True))
    return offsets_of(np.bincount(labels, minlength=len(counts))), feats[np.argsort(labels, kind="stable")]


class Task(NamedTuple):
    """Groups of classes to tell apart."""

    feats: Array
    weights: Array
    groups: Array  # [frame]


@dataclass(frozen=True, eq=False)
class Samples:
    offsets: Array  # [class]
    feats: Array
    moments: Array  # [class], of the whole corpus.
    priors: Array  # [class]: its share of the weight, which is 1 for a frame on average.

    def of(self, label: int) -> Array:
        return self.feats[self.offsets[label] : self.offsets[label + 1]]

    @property
    def frame_weights(self) -> Array:
        """[class]"""
        return self.priors * len(self.feats) / np.diff(self.offsets)

    def task(self, groups: list[list[int]]) -> Task:
        classes = np.concatenate(groups)
        offsets, frames = select_rows(self.offsets, classes)
        group, sizes = np.repeat(np.arange(len(groups)), [len(own) for own in groups]), np.diff(offsets)
        weights = self.frame_weights[classes].astype(np.float32)
        return Task(self.feats[frames], np.repeat(weights, sizes), np.repeat(group, sizes))

    def group_moments(self, groups: list[list[int]]) -> Array:
        factors = self.priors * len(self.feats) / self.moments[:, 0, 0]
        return np.array([np.tensordot(factors[own], self.moments[own], 1) for own in groups])


def centre_and_spread(moments: Array) -> tuple[Array, Array]:
    """The middle of some groups' means, and the covariance within the groups. Penalties are measured by these."""
    means, scatters = means_and_scatters(moments)
    prior = _PRIOR_FRAMES * np.eye(means.shape[1])
    return means.mean(axis=0), (scatters.sum(axis=0) + prior) / (moments[:, 0, 0].sum() + _PRIOR_FRAMES)


def whitening(moments: Array) -> Array:
    """The map of u = [1, z] that takes the centre to 0 and the spread to the unit matrix."""
    centre, spread = centre_and_spread(moments)
    matrix = np.eye(len(centre) + 1)
    matrix[1:, 1:] = np.linalg.inv(np.linalg.cholesky(spread))
    matrix[1:, 0] = -matrix[1:, 1:] @ centre
    return matrix
