"""One pass over the corpus for all that the errors are computed from."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.arrays import Array
from kaldi_dt.gdt.gaussians import phone_moments
from kaldi_dt.training.criterion import Corpus, Utterance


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
    corpus: Corpus, view: Callable[[Array], Array], transitions: TransitionModel, bases: Array, most_a_phone: int
) -> Samples:
    """Of `view(feats)`. Phones are counted as their `bases`, without word positions."""
    num_phones = bases.max() + 1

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

    moments, counts, parts = np.zeros(()), np.zeros((), int), []
    for more in filter(None, corpus.map(over_batch, "Statistics of the phones")):
        moments, counts = moments + more.frame_moments, counts + more.segment_counts
        parts.append(more.segments)
        if sum(len(part.phones) for part in parts[1:]) > len(parts[0].phones):
            parts = [_drawn(parts, most_a_phone)]
    return Samples(moments, counts, _drawn(parts, most_a_phone))
