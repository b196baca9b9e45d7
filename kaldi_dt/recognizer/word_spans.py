"""Which of an alignment's phones belong to which word."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from kaldi_dt.acoustic.phones import BEGIN, END, NO_POSITION, SINGLETON, PhoneSet
from kaldi_dt.numeric.arrays import Array

Phones = tuple[int, ...]


class WordSpan(NamedTuple):
    """A word has the phones from `first` up to `end`, counted along its utterance."""

    first: int
    end: int


def word_spans(
    phone_set: PhoneSet, phones: Array, words: Sequence[int], pronunciations: Callable[[int], list[Phones]]
) -> list[WordSpan]:
    """The span of each word that was begun. `pronunciations` is asked only if phones have no positions in words."""
    if phone_set.positions.any():
        return _spans_by_position(phone_set.positions[phones].tolist())
    return _spans_by_lexicon(tuple(phones.tolist()), list(map(pronunciations, words)), phone_set.optional_silence)


def _spans_by_position(positions: list[int]) -> list[WordSpan]:
    spans = []
    is_open = False
    for index, position in enumerate(positions):
        if position in (BEGIN, SINGLETON):
            spans.append(WordSpan(index, index + 1))
        elif is_open and position != NO_POSITION:
            spans[-1] = WordSpan(spans[-1].first, index + 1)
        is_open = bool(spans) and position not in (END, SINGLETON, NO_POSITION)
    return spans


def _spans_by_lexicon(phones: Phones, choices: list[list[Phones]], silence: Phones) -> list[WordSpan]:
    """Match each word's pronunciations, `choices`, to the phones, with optional silence between words."""
    # For each number of words matched: by the phone at which the last may end, its span and where the one before ended.
    reached: list[dict[int, tuple[WordSpan, int]]] = [{0: (WordSpan(0, 0), 0)}]
    for pronunciations in choices:
        ends: dict[int, tuple[WordSpan, int]] = {}
        for previous in reached[-1]:
            after_silence = previous
            while after_silence < len(phones) and phones[after_silence] in silence:
                after_silence += 1
            for first in range(previous, min(after_silence + 1, len(phones))):
                for pronunciation in pronunciations:
                    heard = phones[first : first + len(pronunciation)]
                    if heard == pronunciation[: len(heard)]:  # A path may break off inside its last word.
                        ends.setdefault(first + len(heard), (WordSpan(first, first + len(heard)), previous))
        if not ends:
            break
        reached.append(ends)
    spans = []
    end = max(reached[-1])
    for ends in reversed(reached[1:]):
        span, end = ends[end]
        spans.append(span)
    return spans[::-1]
