"""Labelled phone segments with their features, in memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_dt.numeric.arrays import Array, offsets_of
from kaldi_dt.search.segments import Spans

_SEGMENTS_AT_ONCE = 256


class PhoneSamples(NamedTuple):
    """Phone segments to train or test on. The spans point into `feats`, and need not cover it."""

    feats: Array  # [frame, dimension]
    spans: Spans
    labels: Array  # [segment]: the class of its phone.

    @classmethod
    def concatenate(cls, parts: Sequence["PhoneSamples"]) -> "PhoneSamples":
        """Join several sets of segments, in order."""
        first_frames = offsets_of([len(part.feats) for part in parts])[:-1]
        shifts = np.repeat(first_frames, [len(part.labels) for part in parts])
        starts, ends, windows = map(np.concatenate, zip(*(part.spans for part in parts), strict=True))
        feats = np.concatenate([part.feats for part in parts])
        labels = np.concatenate([part.labels for part in parts])
        return cls(feats, Spans(starts + shifts, ends + shifts, windows), labels)

    def take(self, rows: Array) -> "PhoneSamples":
        """The segments with these indices. The features are shared, not copied."""
        return PhoneSamples(self.feats, self.spans.take(rows), self.labels[rows])

    def packed(self) -> "PhoneSamples":
        """The same segments over a copy of just their own frames, laid end to end."""
        return PhoneSamples(*self.spans.gather(self.feats), self.labels)

    def chunks(self) -> list[Array]:
        """The indices of the segments, in parts whose likelihoods take little memory."""
        rows = np.arange(len(self.labels))
        return [rows[first : first + _SEGMENTS_AT_ONCE] for first in rows[::_SEGMENTS_AT_ONCE]]


def utterances_that_fit(sizes: Array, budget: float) -> Array:
    """Draw utterances in a fixed random order until their `sizes` reach `budget`. Returns their sorted indices."""
    order = np.random.default_rng(0).permutation(len(sizes))
    size_before = np.cumsum(sizes[order]) - sizes[order]
    return np.sort(order[size_before < budget])
