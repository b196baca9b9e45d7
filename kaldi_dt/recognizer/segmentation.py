"""Cutting a passage into pieces that are short, and in which text and sound agree."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.word_finding import short_runs

# In seconds.
LONGEST_PIECE = 20.0
_LONGEST_GAP = 1.5  # Within a piece.
_KEPT_OF_GAP = 0.5
_LEAST_KEPT = 0.04  # Even of other speech, so that a word's edge can still move.
_LONGEST_SOUND = 0.3  # In a gap within a piece, such as a breath. More would draw the words out.
_LEAST_REPORTED = 0.5  # Of sound without words.


class Stretch(NamedTuple):
    """Words and their frames; or else words that were not found, sound that has none, or both."""

    words: slice
    frames: slice
    is_found: bool


def stretches_of(
    found: Array,
    num_words: int,
    is_pause: Array,
    is_blank: Array,
    shift: float,
    longest: float,
    breaks: Sequence[int] = (),
) -> Iterator[Stretch]:
    """All words in order, given those that `find_words` has `found`. `is_pause` and `is_blank` are for each frame.

    No piece lasts much over `longest` seconds, and one begins at each word of `breaks`. Digital silence is kept out
    of them as other sound is, since the model would not know it for a pause.
    """
    is_plain = is_pause & ~is_blank
    sounds, others = (np.append(0, np.cumsum(~each)) * shift for each in (is_pause, is_plain))
    # There is a gap before each word that was found, and one after the last.
    starts, ends = np.append(0, found["end"]), np.append(found["first"], len(is_pause))
    firsts, nexts = np.append(0, found["word"] + 1), np.append(found["word"], num_words)
    is_cut = (firsts < nexts) | (others[ends] - others[starts] > _LONGEST_SOUND)
    is_cut |= (ends - starts) * shift > _LONGEST_GAP
    is_cut |= not len(found)
    cuts = sorted({0, *np.flatnonzero(is_cut | np.isin(nexts, breaks)).tolist(), len(found)})
    cuts = [0, *(cut for run in pairwise(cuts) for cut in short_runs(starts, ends, *run, longest / shift))]

    reached = 0  # Where the piece after the last cut starts.
    for number, cut in enumerate(cuts):
        start, end = int(starts[cut]), int(ends[cut])
        has_before, has_after = cut > 0, cut < len(found)
        room = (end - start) // 2 if has_before and has_after else end - start
        if is_cut[cut]:
            gap = is_plain[start:end]
            start += has_before * min(_margin(gap, shift), room)
            end -= has_after * min(_margin(gap[::-1], shift), room)
        else:
            start = end = start + has_before * room
        if has_before:
            yield Stretch(slice(int(nexts[cuts[number - 1]]), int(firsts[cut])), slice(reached, start), True)
        if firsts[cut] < nexts[cut] or sounds[end] - sounds[start] >= _LEAST_REPORTED:
            yield Stretch(slice(int(firsts[cut]), int(nexts[cut])), slice(start, end), False)
        reached = end


def _margin(is_pause: Array, shift: float) -> int:
    """The frames that a word keeps of the gap that begins with it: up to where a pause gives way to other sound."""
    least = round(_LEAST_KEPT / shift)
    sounds = np.flatnonzero(~is_pause[: round(_KEPT_OF_GAP / shift)])
    return int(sounds[least]) if len(sounds) > least else round(_KEPT_OF_GAP / shift)
