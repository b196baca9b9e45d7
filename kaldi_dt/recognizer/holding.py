"""Aligning around the boundaries that a user has marked."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, score_pairs
from kaldi_dt.evaluation.boundaries import TOUCHING, Marked, inner_boundaries
from kaldi_dt.numeric.arrays import Array, offsets_of
from kaldi_dt.search.soft_bounds import expected_durations


class Segment(NamedTuple):
    """A phone or a pause of an alignment."""

    name: str
    word: int | None  # Its word's place in the piece.
    pdfs: Array  # Of its states, in the order of their visits.


def with_marks(
    segments: Sequence[Segment], marks: Mapping[int, Marked], pause: Segment, start: float, end: float
) -> tuple[list[Segment], dict[int, float]]:
    """The segments with a pause just where the `marks` [word] leave room for one, and the time of each held start.

    A word's marked phones count only if they fill it. Where they do not, its edge was moved without them.
    """
    words: dict[int, list[Segment]] = {}
    pauses: dict[int, list[Segment]] = {}  # Before each word, and after the last.
    for segment in segments:
        if segment.word is None:
            pauses.setdefault(len(words), []).append(segment)
        else:
            words.setdefault(segment.word, []).append(segment)
    kept: list[Segment] = []
    times = {0: start}
    reached: float | None = start
    for place in range(len(words) + 1):
        mark = marks.get(place)
        coming = end if place == len(words) else mark.start if mark else None
        between = pauses.get(place, [])
        if reached is not None and coming is not None:
            between = (between or [pause]) if coming - reached > TOUCHING else []
        kept += between
        if coming is not None:
            times[len(kept)] = coming
        own = words.get(place, [])
        if mark and is_filled(mark):
            inner = inner_boundaries(mark.parts, [segment.name for segment in own])
            times |= {len(kept) + at: time for at, time in inner.items()}
        kept += own
        reached = mark.end if mark else None
        if reached is not None:
            times[len(kept)] = reached
    return kept, times


def is_filled(word: Marked) -> bool:
    """Whether its phones follow each other from its start to its end."""
    ends, starts = (
        [word.start, *(phone.end for phone in word.parts)],
        [*(phone.start for phone in word.parts), word.end],
    )
    return bool(word.parts) and np.allclose(ends, starts, rtol=0, atol=TOUCHING)


def retimed(
    segments: Sequence[Segment], held: Mapping[int, float], scores: FrameScores, edges: Array, scale: float
) -> tuple[Array, Array]:
    """[segment + 1]: when each starts on average, between those that are `held`. And the pdf of each frame."""
    pdfs = np.concatenate([segment.pdfs for segment in segments])
    first_state = offsets_of([len(segment.pdfs) for segment in segments])
    starts = np.empty(len(pdfs) + 1)  # In frames.
    for first, last in pairwise(sorted(held)):
        low, high = np.interp([held[first], held[last]], edges, np.arange(len(edges)))
        own = pdfs[first_state[first] : first_state[last]]
        frames = np.arange(round(low), round(high), dtype=np.int32)
        durations = np.ones(len(own))
        if len(frames) > len(own):
            loglikes = score_pairs(scores, np.repeat(frames, len(own)), np.tile(own, len(frames)))
            durations = expected_durations(scale * loglikes.reshape(len(frames), -1).astype(np.float64))
        shares = np.append(0, np.cumsum(durations)) / durations.sum()
        starts[first_state[first] : first_state[last] + 1] = low + (high - low) * shares
    times = np.interp(starts[first_state], np.arange(len(edges)), edges)
    times[list(held)] = list(held.values())
    return times, pdfs[np.searchsorted(starts[1:-1], np.arange(len(edges) - 1) + 0.5)]
