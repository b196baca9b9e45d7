"""Where the words of a text lie in a recording that may lack some of them, and may have other sounds.

One Viterbi search runs over the whole recording. Between two words it may pause, wait in a gap that holds anything,
or skip to any later word. Its scores are `leads` [frame, column]: log-likelihoods minus those of the best sequence of
any phones. So a gap scores 0, the right words gain and wrong ones lose, whatever the model and the noise.
"""

import copy
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import float32, grown, int64, kernel, uint64
from kaldi_dt.numeric.arrays import Array, offsets_of, select_rows

PAUSE = 0  # The column of the leads for silence.
FOUND = np.dtype([("word", "i4"), ("first", "i4"), ("end", "i4"), ("previous", "i4")])

_BLOCK = 400  # Frames. After each, the words to search are chosen anew.
_REACH = 100  # So many words beyond the best path's are searched while it follows the text.
_BEAM = 200.0  # Earlier words are given up when waiting for them is so far behind.
_LEAST_HEADWAY = 0.1  # What a path that follows the text gains on a frame of speech.
_LEAST_SPEECH = 50  # Frames in a block. Fewer tell nothing.
# When it does not, all words are searched for two blocks. After those comes a rest of a block for so many words.
_WORDS_A_REST = 1000
_LONGEST_REST = 4
_SPARE_ROWS = 1 << 18
_NONE = -1


class Costs(NamedTuple):
    """Negative log-probabilities of what a transcript gets wrong."""

    gap: float
    skip: float
    skipped_state: float  # Further, for each state of the words that are skipped.


class Text(NamedTuple):
    """A row of slots for each pronunciation: one for its entry, and one for each of its states."""

    first_row: Array  # [word + 1]
    first_slot: Array  # [row + 1]
    columns: Array  # [slot]
    lengths: Array  # [word]: the states of its shortest pronunciation.

    @classmethod
    def of(cls, words: Sequence[Sequence[Sequence[int]]]) -> "Text":
        """From the columns of the states of each pronunciation of each word."""
        rows = [row for word in words for row in word]
        columns = np.array([column for row in rows for column in (PAUSE, *row)], np.uint32)
        lengths = np.array([min(map(len, word), default=0) for word in words], np.float32)
        return cls(offsets_of(list(map(len, words))), offsets_of([len(row) + 1 for row in rows]), columns, lengths)

    def reversed(self) -> "Text":
        """With the same words in the opposite order."""
        first_row, rows = select_rows(self.first_row, np.arange(len(self.lengths))[::-1])
        first_slot, slots = select_rows(self.first_slot, rows)
        return Text(first_row, first_slot, self.columns[slots], self.lengths[::-1].copy())

    def between(self, first: int, end: int) -> "Text":
        first_row = self.first_row[first : end + 1]
        first_slot = self.first_slot[first_row[0] : first_row[-1] + 1]
        columns = self.columns[first_slot[0] : first_slot[-1]]
        return Text(first_row - first_row[0], first_slot - first_slot[0], columns, self.lengths[first:end])


class _Paths(NamedTuple):
    """The best path into each slot, and into the pause and the gap before each word and after the last."""

    scores: Array  # [slot]
    origins: Array  # [slot]: the last word that it has found in the upper half, and where this one began in the lower.
    waiting: Array  # [word + 1, pause or gap]
    waiting_after: Array  # The same shape: the last word that it has found.


def short_runs(starts: Array, ends: Array, first: int, last: int, longest: float) -> list[int]:
    """The gaps after `first`, up to `last`, at which to cut, given the frames at which each gap starts and ends.

    Each cut is at the longest gap near the middle, until no run of words has more than `longest` frames.
    """
    if last - first < 2 or starts[last] - ends[first] <= longest:
        return [last]
    quarter = -(-(last - first) // 4)
    cut = max(
        range(first + quarter, last - quarter + 1), key=lambda at: (ends[at] - starts[at], -abs(2 * at - first - last))
    )
    return short_runs(starts, ends, first, cut, longest) + short_runs(starts, ends, cut, last, longest)


def find_words(text: Text, leads: Array, may_end: Array, costs: Costs) -> tuple[Array, float]:
    """The best path's words, of the type `FOUND`, and its score. None ends on a frame that `may_end` excludes.

    If the text is taken up again far ahead, the search goes back to where it was left, and includes that place.
    """
    num_words = len(text.lengths)
    search = _Search(text, costs)
    following: deque[_Search] = deque(maxlen=2)  # As it was before the last block with headway, and after that.
    lost = 0  # Blocks without headway.
    again_until = again_reach = 0
    while search.frame < len(leads):
        if not lost and search.high < num_words:
            following.append(search.copy())
        block = np.ascontiguousarray(leads[search.frame : search.frame + _BLOCK], np.float32)
        headway, best = search.advance(block, may_end, following[-1].count if following else 0)
        speech = int(np.count_nonzero(block[:, PAUSE] < -_LEAST_HEADWAY))
        lost = 0 if headway > _LEAST_HEADWAY * max(speech, _LEAST_SPEECH) else lost + (speech >= _LEAST_SPEECH)
        has_jumped = bool(following) and best > following[-1].high + _REACH
        ends_lost = lost and search.frame >= len(leads) and best + _REACH < num_words
        if following and search.frame > again_until and (has_jumped or ends_lost):
            again_until, again_reach = search.frame, num_words if ends_lost else best + _REACH
            search, lost = following[0], 0
            following.clear()
        rest = min((num_words - best) // _WORDS_A_REST, _LONGEST_REST)
        is_wide = lost and (lost - 1 - bool(rest)) % (2 + rest) < 2
        reach = max(num_words if is_wide else best + _REACH, again_reach if search.frame < again_until else 0)
        search.reach_to(min(reach, num_words))
    return search.finish(leads.shape[1], may_end)


class _Search:
    """The paths so far, of the words from `low` to `high`. The first `count` rows of `found` are words on those."""

    def __init__(self, text: Text, costs: Costs) -> None:
        self._text, self._costs = text, costs
        places = len(text.lengths) + 1
        self._paths = _Paths(
            np.full(len(text.columns), -np.inf, np.float32),
            np.zeros(len(text.columns), np.int64),
            np.full((places, 2), -np.inf, np.float32),
            np.full((places, 2), _NONE, np.int64),
        )
        self._paths.waiting[0, 0] = 0
        self._found = np.empty(1024, FOUND)
        self._room = _SPARE_ROWS
        self._gained = 0.0
        self.frame = self.count = self.low = 0
        self.high = min(_REACH, len(text.lengths))

    def copy(self) -> "_Search":
        """The two share the rows so far, and only one of them may go on."""
        other = copy.copy(self)
        other._paths = _Paths(*map(np.copy, self._paths))
        return other

    def advance(self, block: Array, may_end: Array, kept_rows: int) -> tuple[float, int]:
        """Returns what the best path has gained, and its next word. The first `kept_rows` stay, for a copy."""
        self._cross(block, may_end)
        gaps = self._paths.waiting[self.low : self.high + 1, 1]
        headway, best = float(gaps.max()) + self._costs.gap, self.low + int(gaps.argmax())
        # The best stays near 0, where single precision is exact enough.
        self._paths.scores[self._slots(self.low, self.high)] -= headway
        self._paths.waiting[self.low : self.high + 1] -= headway
        self._gained += headway
        self.low += int(np.argmax(gaps >= -_BEAM))
        if self.count > self._room:
            self.count = _drop_unreached(self._paths, self._found, kept_rows, self.count)
            self._room = 2 * self.count + _SPARE_ROWS
        return headway, best

    def reach_to(self, high: int) -> None:
        self._paths.scores[self._slots(high, self.high)] = -np.inf
        self._paths.waiting[high + 1 : self.high + 1] = -np.inf
        self.high = high

    def finish(self, num_columns: int, may_end: Array) -> tuple[Array, float]:
        self._cross(np.zeros((1, num_columns), np.float32), may_end)  # One more frame lets the last word end.
        finals = self._paths.waiting[self.low :, 0].copy()
        finals[:-1] -= self._costs.skip
        rows = [self._paths.waiting_after[self.low + finals.argmax(), 0]]
        while rows[-1] != _NONE:
            rows.append(self._found["previous"][rows[-1]])
        return self._found[rows[-2::-1]], self._gained + float(finals.max())

    def _cross(self, leads: Array, may_end: Array) -> None:
        self._found, self.count = _advance(
            self._text,
            self._paths,
            leads,
            may_end,
            self.frame,
            self.low,
            self.high,
            self._costs,
            self._found,
            self.count,
        )
        self.frame += len(leads)

    def _slots(self, first: int, end: int) -> slice:
        return slice(*self._text.first_slot[self._text.first_row[[first, end]]])


@kernel
def _advance(
    text: Text,
    paths: _Paths,
    leads: Array,
    may_end: Array,
    start: int,
    low: int,
    high: int,
    costs: Costs,
    found: Array,
    count: int,
) -> tuple[Array, int]:
    """Take the paths of the words from `low` to `high` across some frames, and add the words that end to `found`."""
    scores, origins, waiting, waiting_after = paths
    first_row, first_slot, columns, lengths = text
    for frame in range(start, start + len(leads)):
        if count + high - low > len(found):
            found = grown(found, count + high - low)
        lead = leads[frame - start]
        skipping, skipping_after = float32(-np.inf), int64(_NONE)
        for word in range(low, high + 1):
            kind = int64(waiting[word, 1] > waiting[word, 0])
            here, after = waiting[word, kind], waiting_after[word, kind]
            if word > low and frame and may_end[frame - 1]:
                best = _NONE
                for row in range(first_row[word - 1], first_row[word]):
                    last = first_slot[row + 1] - 1
                    # To reward each word that is found ranks the paths as to punish each that is skipped does.
                    score = float32(scores[last] + costs.skipped_state * lengths[word - 1])
                    if score > max(here, skipping):
                        here, best = score, last
                if best != _NONE:
                    ended = found[count]
                    ended["word"], ended["end"] = word - 1, frame
                    ended["previous"], ended["first"] = origins[best] >> 32, origins[best] & 0xFFFFFFFF
                    after = count
                    count += 1
            waiting[word, 0], waiting_after[word, 0] = here + lead[PAUSE], after
            if here - costs.gap > waiting[word, 1]:
                waiting[word, 1], waiting_after[word, 1] = here - costs.gap, after
            if skipping > here:
                here, after = skipping, skipping_after
            elif here - costs.skip > skipping:
                skipping, skipping_after = float32(here - costs.skip), after
            for row in range(first_row[word], first_row[min(word + 1, high)]):
                scores[first_slot[row]], origins[first_slot[row]] = here, (after << 32) | frame

        arriving, origin = float32(-np.inf), int64(0)
        for slot in range(uint64(first_slot[first_row[low]]), uint64(first_slot[first_row[high]])):
            staying, own_origin = scores[slot], origins[slot]
            scores[slot] = max(arriving, staying) + lead[columns[slot]]
            origins[slot] = origin if arriving > staying else own_origin
            arriving, origin = staying, own_origin
    return found, count


@kernel
def _drop_unreached(paths: _Paths, found: Array, first: int, count: int) -> int:
    """Of the rows of `found` from `first` on, keep those that some path leads back to. Returns the new count."""
    numbers = np.full(count + 1, _NONE, np.int64)  # The last stands for `_NONE`.
    after = paths.waiting_after.reshape(-1)
    for row in after:
        numbers[row] = 0
    for origin in paths.origins:
        numbers[origin >> 32] = 0
    numbers[:first] = 0
    for row in range(count - 1, first - 1, -1):
        if numbers[row] == 0:
            numbers[found[row]["previous"]] = 0
    numbers[_NONE] = _NONE
    kept = 0
    for row in range(count):
        if numbers[row] == 0:
            found[kept] = found[row]
            found[kept]["previous"] = numbers[found[kept]["previous"]]
            numbers[row] = kept
            kept += 1
    for place in range(len(after)):
        after[place] = numbers[after[place]]
    for slot in range(len(paths.origins)):
        paths.origins[slot] = (numbers[paths.origins[slot] >> 32] << 32) | (paths.origins[slot] & 0xFFFFFFFF)
    return kept
