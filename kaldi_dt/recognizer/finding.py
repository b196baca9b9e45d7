"""The first step of aligning: which words of some passages are said, and about where."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kaldi_dt.numeric.arrays import Array, offsets_of
from kaldi_dt.recognizer.front_end import Frames, FrontEnd
from kaldi_dt.recognizer.pauses import adaptation_groups, pieces_of, steady_frames
from kaldi_dt.recognizer.phone_states import PhoneStates
from kaldi_dt.recognizer.segmentation import LONGEST_PIECE, Stretch, stretches_of
from kaldi_dt.recognizer.transcription import Mapper
from kaldi_dt.recognizer.word_spans import Phones
from kaldi_dt.search.word_finding import FOUND, PAUSE, Costs, Text, find_words, moved

_COSTS = Costs(gap=18.0, skip=18.0, skipped_state=0.33)
_IN_LONG_PAUSE = -1.0  # The lead of every sound there.
_MEAN_SECONDS = 4.0  # The features' mean is that of so long, as music or another voice may be near.
_OTHER_WEIGHT = 0.03  # In the second search, of a frame that had no word in the first.


class Passage(NamedTuple):
    """What is to be found, and in what."""

    frames: Frames
    words: Sequence[list[Phones]]  # The pronunciations of each.
    held: Mapping[int, slice]  # The frames of the words whose place is known.
    longest: float = LONGEST_PIECE
    breaks: Sequence[int] = ()  # The words at which a piece must begin.


class _Evidence(NamedTuple):
    """What the frames of a passage sound like."""

    leads: Array  # [frame, column], in half precision: an hour has 50 million.
    is_pause: Array
    is_steady: Array
    weights: Array  # [frame]: how much it counts as the transcribed speech.


class WordFinder:
    """`states` are of the model for unadapted features."""

    def __init__(self, front_end: FrontEnd, states: PhoneStates) -> None:
        self._front_end = front_end
        self._states = states

    def __call__(self, passages: Sequence[Passage], mapper: Mapper) -> list[list[Stretch]]:
        """The stretches of each of one speaker's passages.

        Where there is other sound, they are searched again with features that are normalised without that.
        """
        shift = self._front_end.shift
        heard = [self._nothing_heard(each.frames) for each in passages]
        spoken = [
            (evidence, each.frames.raw[own], own)
            for each, evidence in zip(passages, heard, strict=True)
            for own in pieces_of(each.frames.powers, shift)
        ]
        groups = adaptation_groups(spoken, [len(raw) * shift for _, raw, _ in spoken])
        list(mapper(self._hear, groups))
        found = list(mapper(lambda at: self._stretches(passages[at], heard[at]), range(len(passages))))

        disturbed = [at for at, own in enumerate(found) if not all(each.is_found for each in own)]
        for at in disturbed:
            for stretch in found[at]:
                heard[at].weights[stretch.frames] = 1 if stretch.is_found else _OTHER_WEIGHT
        list(mapper(self._hear, [own for own in groups if any(each.weights[part].min() < 1 for each, _, part in own)]))
        again = dict(
            zip(disturbed, mapper(lambda at: self._stretches(passages[at], heard[at]), disturbed), strict=True)
        )
        return [again.get(at, own) for at, own in enumerate(found)]

    def _nothing_heard(self, frames: Frames) -> _Evidence:
        count = len(frames.raw)
        leads = np.full((count, self._states.num_columns), _IN_LONG_PAUSE, np.float16)
        leads[:, PAUSE] = 0
        is_steady = steady_frames(frames.powers, self._front_end.shift)
        return _Evidence(leads, np.ones(count, bool), is_steady, np.ones(count, np.float32))

    def _hear(self, group: list[tuple[_Evidence, Array, slice]]) -> None:
        """Fill in the evidence for some ranges of frames, which are taken for one recording."""
        front_end = self._front_end
        raw = np.concatenate([raw for _, raw, _ in group])
        is_steady = np.concatenate([evidence.is_steady[own] for evidence, _, own in group])
        weights = np.concatenate([evidence.weights[own] for evidence, _, own in group])
        weights[is_steady] = _OTHER_WEIGHT
        scores = self._states.scores(
            front_end.features(_levelled(raw, weights, round(_MEAN_SECONDS / front_end.shift)))
        )
        leads, is_pause = self._states.leads(scores, weights)
        leads[is_steady, PAUSE] = 0  # The model may not know this noise.
        is_pause |= is_steady
        for (evidence, _, own), (first, end) in zip(
            group, pairwise(offsets_of([len(each) for _, each, _ in group])), strict=True
        ):
            evidence.leads[own], evidence.is_pause[own] = leads[first:end], is_pause[first:end]

    def _stretches(self, passage: Passage, evidence: _Evidence) -> list[Stretch]:
        columns, words = self._states.columns, passage.words
        text = Text.of([[sum((columns[phone] for phone in phones), ()) for phones in word] for word in words])
        leads, is_pause, is_steady, _ = evidence
        parts = []
        first = start = 0
        for word, frames in [*sorted(passage.held.items()), (len(words), slice(len(leads), len(leads)))]:
            if first < word:
                own = slice(start, frames.start)
                found = find_words(text.between(first, word), leads[own], ~is_steady[own], _COSTS)
                parts.append(moved(found, first, start))
            parts.append(np.array([(word, frames.start, frames.stop, 0)], FOUND))
            first, start = word + 1, frames.stop
        found, shift = np.concatenate(parts)[:-1], self._front_end.shift
        return list(stretches_of(found, len(words), is_pause, shift, passage.longest, passage.breaks))


def _levelled(raw: Array, weights: Array, width: int) -> Array:
    """The features with the mean of them all in place of that of the `width` frames around each."""
    sums = np.cumsum(np.pad(np.column_stack([raw * weights[:, None], weights]), ((1, 0), (0, 0))), axis=0, dtype=float)
    firsts = (np.arange(len(raw)) - width // 2).clip(0, max(len(raw) - width, 0))
    near = sums[(firsts + width).clip(max=len(raw))] - sums[firsts]
    return (raw - near[:, :-1] / near[:, -1:] + sums[-1, :-1] / sums[-1, -1]).astype(np.float32)
