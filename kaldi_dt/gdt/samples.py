"""One pass over the corpus for all that the errors are computed from."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.numeric.moments import class_moment_sums
from kaldi_dt.numeric.seeds import seed_of
from kaldi_dt.training.criterion import Corpus, Utterance

# The sample's size does not grow with the corpus.
_MAX_SEGMENTS = 50_000
_MIN_SEGMENTS_A_PHONE = 200


class SegmentSample(NamedTuple):
    """A random sample of phone segments."""

    vectors: Array  # The mean of each segment's frames.
    phones: Array
    priorities: Array  # A random number each; a phone keeps its segments with the lowest.


class PhoneStatistics(NamedTuple):
    """The moments of each phone's frames, and a sample of its segments."""

    frame_moments: Array  # [phone, dim + 1, dim + 1]
    segment_counts: Array  # [phone], of the whole corpus.
    segments: SegmentSample  # Sorted by phone.


def _subsample(parts: list[SegmentSample], max_per_phone: int) -> SegmentSample:
    """Join the samples, sort them by phone, and keep at most `max_per_phone` segments of each."""
    vectors, phones, priorities = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((priorities, phones))
    rank_in_phone = np.arange(len(order)) - np.searchsorted(phones[order], phones[order])
    kept = order[rank_in_phone < max_per_phone]
    return SegmentSample(vectors[kept], phones[kept], priorities[kept])


def collect_statistics(
    corpus: Corpus, transform: Callable[[Array], Array], transitions: TransitionModel, bases: Array
) -> PhoneStatistics:
    """Collect the statistics of `transform(feats)` over an aligned corpus.

    `bases` maps each phone id to the phone without its word position, under which it is counted.
    """
    num_phones = bases.max() + 1
    max_per_phone = max(_MAX_SEGMENTS // num_phones, _MIN_SEGMENTS_A_PHONE)

    def segments_of(utterance: Utterance, feats: Array) -> SegmentSample:
        phones, bounds = transitions.segments(utterance.alignment)
        random = np.random.default_rng(seed_of(utterance.key))
        means = np.add.reduceat(feats, bounds[:-1]) / np.diff(bounds)[:, None]
        return SegmentSample(means, bases[phones], random.random(len(phones)))

    def over_batch(batch: list[Utterance]) -> PhoneStatistics | None:
        if not batch:
            return None
        feats = [transform(utterance.feats) for utterance in batch]
        phones = bases[transitions.ids.phone[np.concatenate([utterance.alignment for utterance in batch])]]
        parts = list(map(segments_of, batch, feats))
        counts = np.bincount(np.concatenate([part.phones for part in parts]), minlength=num_phones)
        return PhoneStatistics(
            class_moment_sums(np.concatenate(feats), phones, num_phones), counts, _subsample(parts, max_per_phone)
        )

    def merge(first: PhoneStatistics | None, second: PhoneStatistics | None) -> PhoneStatistics | None:
        if first is None or second is None:
            return first or second
        segments = _subsample([first.segments, second.segments], max_per_phone)
        return PhoneStatistics(
            first.frame_moments + second.frame_moments, first.segment_counts + second.segment_counts, segments
        )

    statistics = reduce(merge, corpus.map(over_batch, "Statistics of the phones", merge))
    assert statistics is not None
    return statistics
