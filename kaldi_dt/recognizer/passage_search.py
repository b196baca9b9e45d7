"""Searching one passage for its words, given what its frames sound like."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognizer.front_end import Frames
from kaldi_dt.recognizer.segmentation import LONGEST_PIECE, Stretch, stretches_of
from kaldi_dt.recognizer.word_spans import Phones
from kaldi_dt.search.word_finding import FOUND, Costs, Text, find_words


class _Rule(NamedTuple):
    costs: Costs
    gap_frame: float  # What a frame of sound in a gap costs.


_USUAL = _Rule(Costs(gap=18.0, skip=18.0, skipped_state=0.33), 0.0)
# Where the model fits very badly, as in an echoing room, even the right words lose on every frame.
_TRUSTING = _Rule(Costs(gap=18.0, skip=18.0, skipped_state=0.1), 0.3)
_MUCH = 1.3  # Frames of sound for each that has a word.
_FAR_BETTER = 3.0
_LEAST_EVIDENCE = 50.0
_NEAR_WORDS = 30  # So many on each side of what was not found are searched again.


class Passage(NamedTuple):
    """What is to be found, and in what."""

    frames: Frames
    words: Sequence[list[Phones]]  # The pronunciations of each.
    held: Mapping[int, slice]  # The frames of the words whose place is known.
    longest: float = LONGEST_PIECE
    breaks: Sequence[int] = ()  # The words at which a piece must begin.


class Evidence(NamedTuple):
    """What the frames of a passage sound like."""

    leads: Array  # [frame, column], in half precision: an hour has 50 million.
    is_pause: Array
    is_steady: Array
    is_blank: Array
    weights: Array  # [frame]: how much it counts as the transcribed speech.


class PassageSearch:
    """It reads the evidence as that is at the time."""

    def __init__(self, passage: Passage, text: Text, evidence: Evidence, shift: float) -> None:
        self._passage, self._text, self._evidence, self._shift = passage, text, evidence, shift
        self._found = np.empty(0, FOUND)
        self._is_weak = False

    def whole(self) -> list[Stretch]:
        if self._passage.held:
            return self._between(self._passage.held)
        self._found, score = self._search(self._text, _USUAL)
        # Much sound has no words, and those that were found do not beat any phones by themselves.
        has_gaps = np.count_nonzero(~self._evidence.is_pause) > _MUCH * np.sum(
            self._found["end"] - self._found["first"]
        )
        self._is_weak = has_gaps and score < _USUAL.costs.skipped_state * self._text.lengths[self._found["word"]].sum()
        return self._stretches()

    def _by_either_rule(self) -> list[Stretch]:
        """The trusting one is taken if it tells the text from its reverse far better."""
        reverse = self._text.reversed()
        (usual, score), (trusted, trusted_score) = (self._search(self._text, rule) for rule in (_USUAL, _TRUSTING))
        evidence = max(score - self._search(reverse, _USUAL)[1], 0)
        is_better = trusted_score - self._search(reverse, _TRUSTING)[1] > _FAR_BETTER * evidence + _LEAST_EVIDENCE
        self._found = trusted if is_better else usual
        return self._stretches()

    def _search(self, text: Text, rule: _Rule, frames: slice = slice(None)) -> tuple[Array, float]:
        leads, is_pause, is_steady = (each[frames] for each in self._evidence[:3])
        if rule.gap_frame:
            leads = leads + np.float16(rule.gap_frame) * ~is_pause[:, None]
        return find_words(text, leads, ~is_steady, rule.costs)

    def again(self, stretches: list[Stretch]) -> list[Stretch]:
        """Near what was not found, while the other words stay; or all over, if the evidence for those is weak."""
        if self._is_weak:
            return self._by_either_rule()
        gaps = [each.words for each in stretches if not each.is_found]
        if not gaps:
            return stretches
        is_open = np.zeros(len(self._passage.words), bool)
        for words in gaps:
            is_open[max(words.start - _NEAR_WORDS, 0) : words.stop + _NEAR_WORDS] = True
        kept = self._found[~is_open[self._found["word"]]].tolist()
        return self._between({word: slice(first, end) for word, first, end, _ in kept} | dict(self._passage.held))

    def _between(self, held: Mapping[int, slice]) -> list[Stretch]:
        num_words, num_frames = len(self._passage.words), len(self._evidence.leads)
        rows = []
        first = start = 0
        for word, frames in [*sorted(held.items()), (num_words, slice(num_frames, num_frames))]:
            if first < word:
                found, _ = self._search(self._text.between(first, word), _USUAL, slice(start, frames.start))
                rows += [(first + place, start + low, start + high, 0) for place, low, high, _ in found.tolist()]
            rows.append((word, frames.start, frames.stop, 0))
            first, start = word + 1, frames.stop
        self._found = np.array(rows[:-1], FOUND)
        return self._stretches()

    def _stretches(self) -> list[Stretch]:
        _, words, _, longest, breaks = self._passage
        kinds = (self._evidence.is_pause, self._evidence.is_blank)
        return list(stretches_of(self._found, len(words), *kinds, self._shift, longest, breaks))
