"""Finding a long transcript's words in its recording, a window at a time, so that short pieces can be aligned.

The search may pass over words that were never said and over speech that was never written, and so does not lose its
way at a mistake in the transcript.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.phones import PhoneSet
from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.lattice.paths import best_path
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognizer.vocabulary import AlignableWords
from kaldi_dt.recognizer.word_spans import Phones, word_spans
from kaldi_dt.search.decoder import Beams, Decoder
from kaldi_dt.search.fst import Fst, make_fst

# In seconds.
_WINDOW = 60.0
_UNSURE_END = 15.0  # Words this near the end of a window are looked for again in the next.
_LONGEST_PIECE = 20.0
_SHORTEST_WORD = 0.15  # These two bound the mean over several words.
_LONGEST_WORD = 1.0
_LONG_GAP = 1.0  # Of a longer gap between words only the ends are kept.
_KEPT_OF_GAP = 0.4
_ROOM_FOR_MISSING = 3.0  # So much is kept of a gap that may hold a few words which were not found.

_ACWT = 0.1
_PAUSE_COST = 2.0
_FIRST_JUMP_COST = 12.0  # Of passing over words.
_FURTHER_JUMP_COST = 3.0
_FEWEST_MISSING = 4  # Fewer words than this in a row are aligned all the same.
_ANCHOR_WORDS = 5  # So many words in a row are not found by chance.


class _Reach(NamedTuple):
    """How widely a window is searched."""

    beams: Beams
    phones: int  # Of the words that it may hold or pass over. People say about 12 a second.
    jumps: tuple[int, ...]  # Once a word has been passed over, each further pause may pass over so many.


_NARROW = _Reach(Beams(_ACWT, beam=30.0, lattice_beam=0.0, max_active=1000), 1500, ())
_WIDE = _Reach(Beams(_ACWT, beam=80.0, lattice_beam=0.0, max_active=6000), 6000, (1, 4, 16, 64, 256))


class WordStretch(NamedTuple):
    """Some of a transcript's words and their frames. Words that were not found have no frames."""

    words: slice
    frames: slice


class _FoundWord(NamedTuple):
    word: int  # Its place in the transcript.
    first: int
    end: int


class Segmenter:
    """`costs` [transition-id] are those of the transitions, and `shift` is the seconds from frame to frame.

    `scale` is the system's likelihood scale.
    """

    def __init__(
        self, transitions: TransitionModel, phones: PhoneSet, costs: Array, shift: float, scale: float
    ) -> None:
        self._transitions = transitions
        self._phones = phones
        self._costs = costs
        self._shift = shift
        self._acwt = _ACWT * scale
        self._decoder = Decoder(_NARROW.beams)

    def __call__(
        self, vocabulary: AlignableWords, words: Array, num_frames: int, scores_of: Callable[[slice], FrameScores]
    ) -> list[WordStretch]:
        """Stretches that hold all `words` in order. `scores_of` scores a range of frames, with garbage in pauses."""
        found: list[_FoundWord] = []
        window = self._frames(_WINDOW)
        start = 0
        while (next_word := found[-1].word + 1 if found else 0) < len(words):
            end = min(start + window, num_frames)
            heard = self._sure_words(vocabulary, words[next_word:], scores_of(slice(start, end)), end == num_frames)
            found += [_FoundWord(next_word + word, start + first, start + last) for word, first, last in heard]
            if end == num_frames:
                break
            start = max(found[-1].end if found else 0, start + window // 3)
        return list(self._stretches(found, len(words), num_frames))

    def _frames(self, seconds: float) -> int:
        return round(seconds / self._shift)

    def _sure_words(
        self, vocabulary: AlignableWords, words: Array, scores: FrameScores, is_last: bool
    ) -> list[_FoundWord]:
        """The words of a window that need not be looked for again. It starts at the first of `words`."""
        unsure_start = scores.num_frames - self._frames(_UNSURE_END)
        for reach in (_NARROW, _WIDE):
            heard = self._anchored(self._search(vocabulary, words, scores, reach, is_last))
            has_all_words = bool(heard) and heard[-1].word >= len(words) - _FEWEST_MISSING
            if has_all_words or self._has_anchor([each for each in heard if each.end > unsure_start]):
                break
        return [each for each in heard if is_last or each.end <= unsure_start]

    def _anchored(self, found: list[_FoundWord]) -> list[_FoundWord]:
        """Speech that is not in the transcript has chance matches with later words. Only an anchor justifies a jump."""
        chains: list[list[_FoundWord]] = [[]]
        for before, each in zip([_FoundWord(-1, 0, 0), *found], found, strict=False):
            if each.word - before.word > _FEWEST_MISSING:
                chains.append([])
            chains[-1].append(each)
        return chains[0] + [each for chain in chains[1:] if self._has_anchor(chain) for each in chain]

    def _has_anchor(self, found: list[_FoundWord]) -> bool:
        in_a_row = 1
        for before, after in pairwise(found):
            follows = after.word == before.word + 1 and after.first - before.end <= self._frames(_LONG_GAP)
            in_a_row = in_a_row + 1 if follows else 1
            if in_a_row == _ANCHOR_WORDS:
                return True
        return False

    def _search(
        self, vocabulary: AlignableWords, words: Array, scores: FrameScores, reach: _Reach, is_last: bool
    ) -> list[_FoundWord]:
        """The words on the best path through a window."""
        fst = self._phone_fst(vocabulary, words, reach, is_last)
        graph = vocabulary.graphs.of_phones(fst)
        if graph is None:
            return []
        graph.arcs["cost"] += self._costs[graph.transition_ids]
        lattice = self._decoder.decode(graph, scores, replace(reach.beams, acwt=self._acwt)).lattice
        if not lattice.num_states:
            return []
        path = best_path(lattice, self._acwt)
        phones, bounds = self._transitions.segments(path.transition_ids)
        places = path.words - 1
        spans = word_spans(self._phones, phones, words[places].tolist(), vocabulary.pronunciations)
        return [
            _FoundWord(place, int(bounds[first]), int(bounds[end]))
            for place, (first, end) in zip(places.tolist(), spans, strict=False)
        ]

    def _phone_fst(self, vocabulary: AlignableWords, words: Array, reach: _Reach, is_last: bool) -> Fst:
        """Each word has three states before it: after a word, a pause and a jump. It puts out its place plus 1."""
        choices: list[list[Phones]] = []
        room = reach.phones
        while room > 0 and len(choices) < len(words):
            choices.append(vocabulary.pronunciations(int(words[len(choices)])))
            room -= min(map(len, choices[-1]), default=1)
        num_places = len(choices) + 1
        after_word, after_pause, after_jump = np.arange(3 * num_places).reshape(3, -1).tolist()
        num_states = 3 * num_places
        arcs = []
        for place, pronunciations in enumerate(choices):
            for phones in pronunciations:
                states = [*range(num_states, num_states + len(phones) - 1), after_word[place + 1]]
                num_states += len(phones) - 1
                for before in (after_word, after_pause, after_jump):
                    arcs.append((before[place], states[0], phones[0], place + 1, 0.0))
                arcs += [
                    (src, dst, phone, 0, 0.0) for (src, dst), phone in zip(pairwise(states), phones[1:], strict=True)
                ]
        # A jump is a pause after a pause, so that its phones have few contexts.
        for pause in self._phones.optional_silence:
            arcs += [(src, dst, pause, 0, _PAUSE_COST) for src, dst in zip(after_word, after_pause, strict=True)]
            jumps = [(after_pause, 1, _FIRST_JUMP_COST), *((after_jump, n, _FURTHER_JUMP_COST) for n in reach.jumps)]
            for sources, length, cost in jumps:
                arcs += [(src, dst, pause, 0, cost) for src, dst in zip(sources, after_jump[length:], strict=False)]
        finals = np.full(num_states, np.inf)
        # Where the recording ends, words that are left over cost a jump.
        has_words_left = np.arange(num_places) < len(words)
        finals[: 3 * num_places] = np.tile(is_last * has_words_left * _FIRST_JUMP_COST, 3)
        src, dst, ilabels, olabels, costs = np.array(arcs).reshape(-1, 5).T
        return make_fst(0, src, dst, ilabels, olabels, costs, finals)

    def _stretches(self, found: list[_FoundWord], num_words: int, num_frames: int) -> Iterator[WordStretch]:
        """Cut the words that were found at long gaps, at missing passages, and wherever else a piece is too long."""
        next_word = 0
        runs = self._runs(found)
        for number, run in enumerate(runs):
            room_before = (run[0].first - runs[number - 1][-1].end) // 2 if number else run[0].first
            is_last = number + 1 == len(runs)
            room_after = num_frames - run[-1].end if is_last else (runs[number + 1][0].first - run[-1].end + 1) // 2
            first_word, end_word = run[0].word, run[-1].word + 1
            kept_before = kept_after = self._frames(_KEPT_OF_GAP)
            # A few missing words join the piece after them, or at the very end the one before.
            if 0 < first_word - next_word < _FEWEST_MISSING:
                first_word, kept_before = next_word, self._frames(_ROOM_FOR_MISSING)
            if is_last and 0 < num_words - end_word < _FEWEST_MISSING:
                end_word, kept_after = num_words, self._frames(_ROOM_FOR_MISSING)
            frames = slice(run[0].first - min(room_before, kept_before), run[-1].end + min(room_after, kept_after))
            if next_word < first_word:
                yield WordStretch(slice(next_word, first_word), slice(frames.start, frames.start))
            yield WordStretch(slice(first_word, end_word), frames)
            next_word = end_word
        if next_word < num_words:
            yield WordStretch(slice(next_word, num_words), slice(num_frames, num_frames))

    def _runs(self, found: list[_FoundWord]) -> list[list[_FoundWord]]:
        runs: list[list[_FoundWord]] = []
        for before, each in zip([None, *found], found, strict=False):
            if not before or not self._belong_together(before, each):
                runs.append([])
            runs[-1].append(each)
        return [part for run in runs for part in self._short_parts(run)]

    def _belong_together(self, before: _FoundWord, after: _FoundWord) -> bool:
        """Words that were missed between them are aligned all the same if the gap is about as long as they need."""
        missing = after.word - before.word - 1
        gap = (after.first - before.end) * self._shift
        if missing < _FEWEST_MISSING:
            return gap <= (_ROOM_FOR_MISSING if missing else _LONG_GAP)
        return _SHORTEST_WORD * missing <= gap <= min(_LONGEST_WORD * missing, _LONGEST_PIECE)

    def _short_parts(self, run: list[_FoundWord]) -> list[list[_FoundWord]]:
        """Cut at the longest pause that has no missing word, or among equal ones nearest the middle."""
        if len(run) < 2 or run[-1].end - run[0].first <= self._frames(_LONGEST_PIECE):
            return [run]

        def merit(cut: int) -> tuple[bool, int, int]:
            before, after = run[cut - 1], run[cut]
            return after.word == before.word + 1, after.first - before.end, -abs(2 * cut - len(run))

        cut = max(range(-(-len(run) // 4), len(run) - len(run) // 4), key=merit)
        return self._short_parts(run[:cut]) + self._short_parts(run[cut:])
