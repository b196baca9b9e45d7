"""The first step of aligning: which words of some passages are said, and about where."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from kaldi_dt.numeric.arrays import Array, offsets_of
from kaldi_dt.recognizer.front_end import Frames, FrontEnd
from kaldi_dt.recognizer.passage_search import Evidence, Passage, PassageSearch
from kaldi_dt.recognizer.pauses import adaptation_groups, blank_frames, pieces_of, steady_frames
from kaldi_dt.recognizer.phone_states import PhoneStates
from kaldi_dt.recognizer.segmentation import Stretch
from kaldi_dt.recognizer.transcription import Mapper
from kaldi_dt.search.word_finding import PAUSE, Text

_IN_LONG_PAUSE = -1.0  # The lead of every sound there, and in digital silence.
_MEAN_SECONDS = 4.0  # The features' mean is that of so long, as music or another voice may be near.
_OTHER_WEIGHT = 0.03  # In the second search, of a frame that had no word in the first.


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

    def _nothing_heard(self, frames: Frames) -> Evidence:
        count = len(frames.raw)
        leads = np.full((count, self._states.num_columns), _IN_LONG_PAUSE, np.float16)
        leads[:, PAUSE] = 0
        is_blank = blank_frames(frames.powers)
        is_steady = steady_frames(frames.powers, self._front_end.shift) | is_blank
        return Evidence(leads, np.ones(count, bool), is_steady, is_blank, np.ones(count, np.float32))

    def _hear(self, group: list[tuple[Evidence, Array, slice]]) -> None:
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
        leads[np.concatenate([evidence.is_blank[own] for evidence, _, own in group])] = _IN_LONG_PAUSE
        leads[is_steady, PAUSE] = 0  # The model may not know this noise.
        is_pause |= is_steady
        for (evidence, _, own), (first, end) in zip(
            group, pairwise(offsets_of([len(each) for _, each, _ in group])), strict=True
        ):
            evidence.leads[own], evidence.is_pause[own] = leads[first:end], is_pause[first:end]

    def _search(self, passage: Passage, evidence: Evidence) -> PassageSearch:
        columns = self._states.columns
        text = Text.of([[sum((columns[phone] for phone in phones), ()) for phones in word] for word in passage.words])
        return PassageSearch(passage, text, evidence, self._front_end.shift)


def _levelled(raw: Array, weights: Array, width: int) -> Array:
    """The features with the mean of them all in place of that of the `width` frames around each."""
    sums = np.cumsum(np.pad(np.column_stack([raw * weights[:, None], weights]), ((1, 0), (0, 0))), axis=0, dtype=float)
    firsts = (np.arange(len(raw)) - width // 2).clip(0, max(len(raw) - width, 0))
    near = sums[(firsts + width).clip(max=len(raw))] - sums[firsts]
    return (raw - near[:, :-1] / near[:, -1:] + sums[-1, :-1] / sums[-1, -1]).astype(np.float32)
