"""One pass over the corpus for all that the errors are computed from."""

import zlib
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.arrays import Array
from kaldi_dt.gdt.gaussians import phone_moments
from kaldi_dt.training.criterion import Corpus, Utterance

_SEGMENTS, _LEAST_A_PHONE = 50_000, 200  # The sample's size does not grow with the corpus.


class SegmentSample(NamedTuple):
    vectors: Array  # The mean of each segment's frames.
    phones: Array
    lots: Array  # A random number each; a phone keeps its segments with the lowest.


class Samples(NamedTuple):
    frame_moments: Array  # As from `phone_moments`.
    segment_counts: Array  # [phone], of the whole corpus.
    segments: SegmentSample  # Sorted by phone.


def _drawn(parts: list[SegmentSample], most: int) -> SegmentSample:
    vectors, phones, lots = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((lots, phones))
    kept = order[np.arange(len(order)) - np.searchsorted(phones[order], phones[order]) < most]
    return SegmentSample(vectors[kept], phones[kept], lots[kept])


def collect_samples(
    corpus: Corpus, view: Callable[[Array], Array], transitions: TransitionModel, bases: Array
) -> Samples:
    """Of `view(feats)`. Phones are counted as their `bases`, without word positions."""
    num_phones = bases.max() + 1
    most_a_phone = max(_SEGMENTS // num_phones, _LEAST_A_PHONE)

    def segments_of(utterance: Utterance, feats: Array) -> SegmentSample:
        phones, bounds = transitions.segments(utterance.alignment)
        random = np.random.default_rng(zlib.crc32(utterance.key.encode(errors="surrogateescape")))
        means = np.add.reduceat(feats, bounds[:-1]) / np.diff(bounds)[:, None]
        return SegmentSample(means, bases[phones], random.random(len(phones)))

    def over_batch(batch: list[Utterance]) -> Samples | None:
        if not batch:
            return None
        feats = [view(utterance.feats) for utterance in batch]
        phones = bases[transitions.ids.phone[np.concatenate([utterance.alignment for utterance in batch])]]
        parts = list(map(segments_of, batch, feats))
        counts = np.bincount(np.concatenate([part.phones for part in parts]), minlength=num_phones)
        return Samples(phone_moments(np.concatenate(feats), phones, num_phones), counts, _drawn(parts, most_a_phone))

    def merge(first: Samples | None, second: Samples | None) -> Samples | None:
        if first is None or second is None:
            return first or second
        segments = _drawn([first.segments, second.segments], most_a_phone)
        return Samples(
            first.frame_moments + second.frame_moments, first.segment_counts + second.segment_counts, segments
        )

    samples = reduce(merge, corpus.map(over_batch, "Statistics of the phones", merge))
    assert samples is not None
    return samples
