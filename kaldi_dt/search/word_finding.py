"""Where the words of a text lie in a recording that may lack some of them, and may have other sounds.

One Viterbi search runs over the whole recording. Between two words it may pause, wait in a gap that holds anything,
or skip to any later word. Its scores are `leads` [frame, column]: log-likelihoods minus those of the best sequence of
any phones. So a gap scores 0, the right words gain and wrong ones lose, whatever the model and the noise.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import float32, grown, int64, kernel, uint64
from kaldi_dt.numeric.arrays import Array, offsets_of

PAUSE = 0  # The column of the leads for silence.
FOUND = np.dtype([("word", "i4"), ("first", "i4"), ("end", "i4"), ("previous", "i4")])

_BLOCK = 400  # Frames. After each, the words to search are chosen anew.
_REACH = 100  # So many words beyond the best path's are searched while it follows the text, and else all.
_BEAM = 200.0  # Earlier words are given up when waiting for them is so far behind.
_LEAST_HEADWAY = 0.1  # What a path that follows the text gains on a frame of speech.
_LEAST_SPEECH = 50  # Frames in a block. Fewer tell nothing.
_BLOCKS_TO_NOTICE = 2  # That the text was left. They are searched again, with all words.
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

    def between(self, first: int, end: int) -> "Text":
        return self._replace(first_row=self.first_row[first : end + 1], lengths=self.lengths[first:end])


class _Paths(NamedTuple):
    """The best path into each slot, and into the pause and the gap before each word and after the last."""

    scores: Array  # [slot]
    origins: Array  # [slot]: the last word that it has found in the upper half, and where this one began in the lower.
    waiting: Array  # [word + 1, pause or gap]
    waiting_after: Array  # The same shape: the last word that it has found.


def moved(found: Array, words: int, frames: int) -> Array:
    """What was found in a part of a text and a recording, counted from the starts of the wholes."""
    found["word"] += words
    found["first"] += frames
    found["end"] += frames
    return found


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


def find_words(text: Text, leads: Array, may_end: Array, costs: Costs) -> Array:
    """The words on the best path, of the type `FOUND`. None ends on a frame that `may_end` [frame] excludes."""
    num_words = len(text.lengths)
    paths = _Paths(
        np.full(len(text.columns), -np.inf, np.float32),
        np.zeros(len(text.columns), np.int64),
        np.full((num_words + 1, 2), -np.inf, np.float32),
        np.full((num_words + 1, 2), _NONE, np.int64),
    )
    paths.waiting[0, 0] = 0
    found, count, room = np.empty(1024, FOUND), 0, _SPARE_ROWS
    start, low, high, wide_until = 0, 0, num_words, 0
    earlier: deque[tuple[int, int, _Paths]] = deque(maxlen=_BLOCKS_TO_NOTICE)
    while start < len(leads):
        if high < num_words:
            earlier.append((start, low, _Paths(*map(np.copy, paths))))
        block = np.ascontiguousarray(leads[start : start + _BLOCK], np.float32)
        found, count = _advance(text, paths, block, may_end, start, low, high, costs, found, count)
        start += _BLOCK
        gaps = paths.waiting[low : high + 1, 1]
        headway = gaps.max() + costs.gap
        _shift_scores(text, paths, low, high, headway)
        speech = np.count_nonzero(block[:, PAUSE] < -_LEAST_HEADWAY)
        if speech >= _LEAST_SPEECH and headway < _LEAST_HEADWAY * speech:
            wide_until = max(wide_until, start + _BLOCK)
            if earlier:
                (start, low, paths), high = earlier[0], num_words
                earlier.clear()
                continue
        reached = num_words if start < wide_until else min(low + int(gaps.argmax()) + _REACH, num_words)
        low += int(np.argmax(gaps >= -_BEAM))
        paths.scores[text.first_slot[text.first_row[reached]] : text.first_slot[text.first_row[high]]] = -np.inf
        paths.waiting[reached + 1 : high + 1] = -np.inf
        high = reached
        if high == num_words:
            earlier.clear()
        if count > room:
            count = _drop_unreached(paths, found, count)
            room = 2 * count + _SPARE_ROWS
            earlier.clear()

    # One more frame lets the last word end.
    block = np.zeros((1, leads.shape[1]), np.float32)
    found, count = _advance(text, paths, block, may_end, len(leads), low, high, costs, found, count)
    finals = paths.waiting[low:, 0] - costs.skip * (np.arange(low, num_words + 1) < num_words)
    rows = [paths.waiting_after[low + finals.argmax(), 0]]
    while rows[-1] != _NONE:
        rows.append(found["previous"][rows[-1]])
    return found[rows[-2::-1]]


def _shift_scores(text: Text, paths: _Paths, low: int, high: int, amount: float) -> None:
    """Keep the best near 0, where single precision is exact enough."""
    paths.scores[text.first_slot[text.first_row[low]] : text.first_slot[text.first_row[high]]] -= amount
    paths.waiting[low : high + 1] -= amount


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
def _drop_unreached(paths: _Paths, found: Array, count: int) -> int:
    """Keep only the rows of `found` that some path leads back to, and return their number."""
    numbers = np.full(count + 1, _NONE, np.int64)  # The last stands for `_NONE`.
    after = paths.waiting_after.reshape(-1)
    for row in after:
        numbers[row] = 0
    for origin in paths.origins:
        numbers[origin >> 32] = 0
    for row in range(count - 1, -1, -1):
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
