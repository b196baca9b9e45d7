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
from kaldi_dt.search.word_finding import FOUND, PAUSE, Costs, Text, find_words

_COSTS = Costs(gap=18.0, skip=18.0, skipped_state=0.33)
_IN_LONG_PAUSE = -1.0  # The lead of every sound there.
_MEAN_SECONDS = 4.0  # The features' mean is that of so long, as music or another voice may be near.
_OTHER_WEIGHT = 0.03  # In the second search, of a frame that had no word in the first.
_NEAR_WORDS = 30  # So many on each side of what was not found are searched again.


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
        searches = [self._search(*pair) for pair in zip(passages, heard, strict=True)]
        found = list(mapper(lambda each: each.whole(), searches))

        for evidence, own in zip(heard, found, strict=True):
            for stretch in own:
                evidence.weights[stretch.frames] = 1 if stretch.is_found else _OTHER_WEIGHT
        list(mapper(self._hear, [own for own in groups if any(each.weights[part].min() < 1 for each, _, part in own)]))
        return list(mapper(lambda pair: pair[0].again(pair[1]), list(zip(searches, found, strict=True))))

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

    def _search(self, passage: Passage, evidence: _Evidence) -> "_PassageSearch":
        columns = self._states.columns
        text = Text.of([[sum((columns[phone] for phone in phones), ()) for phones in word] for word in passage.words])
        return _PassageSearch(passage, text, evidence, self._front_end.shift)


class _PassageSearch:
    """It reads the evidence as that is at the time."""

    def __init__(self, passage: Passage, text: Text, evidence: _Evidence, shift: float) -> None:
        self._passage, self._text, self._evidence, self._shift = passage, text, evidence, shift
        self._found = np.empty(0, FOUND)

    def whole(self) -> list[Stretch]:
        return self._between(self._passage.held)

    def again(self, stretches: list[Stretch]) -> list[Stretch]:
        """Only near what was not found. The other words stay."""
        gaps = [each.words for each in stretches if not each.is_found]
        if not gaps:
            return stretches
        is_open = np.zeros(len(self._passage.words), bool)
        for words in gaps:
            is_open[max(words.start - _NEAR_WORDS, 0) : words.stop + _NEAR_WORDS] = True
        kept = self._found[~is_open[self._found["word"]]].tolist()
        return self._between({word: slice(first, end) for word, first, end, _ in kept} | dict(self._passage.held))

    def _between(self, held: Mapping[int, slice]) -> list[Stretch]:
        leads, is_pause, is_steady, _ = self._evidence
        _, words, _, longest, breaks = self._passage
        rows = []
        first = start = 0
        for word, frames in [*sorted(held.items()), (len(words), slice(len(leads), len(leads)))]:
            if first < word:
                own = slice(start, frames.start)
                found = find_words(self._text.between(first, word), leads[own], ~is_steady[own], _COSTS).tolist()
                rows += [(first + place, start + low, start + high, 0) for place, low, high, _ in found]
            rows.append((word, frames.start, frames.stop, 0))
            first, start = word + 1, frames.stop
        self._found = np.array(rows[:-1], FOUND)
        return list(stretches_of(self._found, len(words), is_pause, self._shift, longest, breaks))


def _levelled(raw: Array, weights: Array, width: int) -> Array:
    """The features with the mean of them all in place of that of the `width` frames around each."""
    sums = np.cumsum(np.pad(np.column_stack([raw * weights[:, None], weights]), ((1, 0), (0, 0))), axis=0, dtype=float)
    firsts = (np.arange(len(raw)) - width // 2).clip(0, max(len(raw) - width, 0))
    near = sums[(firsts + width).clip(max=len(raw))] - sums[firsts]
    return (raw - near[:, :-1] / near[:, -1:] + sums[-1, :-1] / sums[-1, -1]).astype(np.float32)
