"""Labelled phone segments with their features, in memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_dt.arrays import Array, offsets_of
from kaldi_dt.search.segments import Spans

_SEGMENTS_AT_ONCE = 256


class Samples(NamedTuple):
    """The spans point into `feats`, and need not cover it."""

    feats: Array
    spans: Spans
    labels: Array

    @classmethod
    def joined(cls, parts: Sequence["Samples"]) -> "Samples":
        shifts = np.repeat(offsets_of([len(part.feats) for part in parts])[:-1], [len(part.labels) for part in parts])
        starts, ends, windows = map(np.concatenate, zip(*(part.spans for part in parts), strict=True))
        feats, labels = np.concatenate([part.feats for part in parts]), np.concatenate([part.labels for part in parts])
        return cls(feats, Spans(starts + shifts, ends + shifts, windows), labels)

    def take(self, rows: Array) -> "Samples":
        """Some of the segments; the features are shared."""
        return Samples(self.feats, self.spans.take(rows), self.labels[rows])

    def packed(self) -> "Samples":
        """With a copy of just the segments' frames, end to end."""
        return Samples(*self.spans.gather(self.feats), self.labels)

    def chunks(self) -> list[Array]:
        """The rows, in parts whose likelihoods take little memory."""
        rows = np.arange(len(self.labels))
        return [rows[first : first + _SEGMENTS_AT_ONCE] for first in rows[::_SEGMENTS_AT_ONCE]]
