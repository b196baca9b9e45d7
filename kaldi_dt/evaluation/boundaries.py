"""Comparing the words and phones of two alignments of one speaker's speech."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_dt.evaluation.error_rates import GAP, aligned_words

PAUSE = ""  # The label beside a word that does not touch another.
TOUCHING = 0.001  # Seconds. ELAN keeps no finer times.


class Marked(NamedTuple):
    """A word with its phones, or a phone. Times are in seconds."""

    label: str
    start: float
    end: float
    parts: tuple["Marked", ...] = ()

    def shifted(self, seconds: float) -> "Marked":
        return Marked(
            self.label, self.start + seconds, self.end + seconds, tuple(p.shifted(seconds) for p in self.parts)
        )


class BoundaryError(NamedTuple):
    """One boundary of an alignment, between two of its phones."""

    left: str
    right: str
    error: float  # Seconds by which it is later than the reference.
    is_of_word: bool


def paired_words(reference: Sequence[Marked], aligned: Sequence[Marked]) -> list[tuple[int, int]]:
    """The places of as many equal words as can be paired in order. Of several ways, that which is nearest in time."""
    places_of = defaultdict(list)
    for place, word in enumerate(aligned):
        places_of[word.label].append(place)
    middles = np.array([(word.start + word.end) / 2 for word in aligned])
    # For each number of aligned words, the best pairing so far: its merit, and its last pair as one number.
    merits, lasts = np.zeros(len(aligned) + 1), np.full(len(aligned) + 1, -1)
    before: list[dict[int, int]] = []
    for number, word in enumerate(reference):
        places = np.array(places_of.get(word.label, ()), int)
        before.append(dict(zip(places.tolist(), lasts[places].tolist(), strict=True)))
        if not len(places):
            continue
        offers = np.full(len(merits), -1.0)
        offers[places + 1] = merits[places] + 1 + 1 / (1 + np.abs(middles[places] - (word.start + word.end) / 2))
        best = np.maximum.accumulate(offers)
        chosen = np.maximum.accumulate(np.where(offers == best, np.arange(len(offers)), 0)) - 1
        lasts = np.where(best > merits, number * len(aligned) + chosen, lasts)
        merits = np.maximum(merits, best)
    pairs = []
    last = int(lasts[-1])
    while last >= 0:
        number, place = divmod(last, len(aligned))
        pairs.append((number, place))
        last = before[number][place]
    return pairs[::-1]


def inner_boundaries(reference: Sequence[Marked], phones: Sequence[str]) -> dict[int, float]:
    """The reference's time for the start of each phone of a word but the first, if it has both phones beside that.

    Phones are paired by the fewest edits, without case and stress, so the two need not have the same set.
    """
    plain = (
        [label.casefold().rstrip("012") or label for label in own] for own in ([p.label for p in reference], phones)
    )
    times = {}
    theirs = ours = 0
    follows_pair = False
    for their_phone, our_phone in aligned_words(*plain):
        is_pair = GAP not in (their_phone, our_phone)
        if is_pair and follows_pair:
            times[ours] = reference[theirs].start
        follows_pair = is_pair
        theirs += their_phone != GAP
        ours += our_phone != GAP
    return times


def boundary_errors(reference: Sequence[Marked], aligned: Sequence[Marked]) -> list[BoundaryError]:
    """Those of both ends of each word that the two share, and of the boundaries within it."""
    errors = []
    for number, place in paired_words(reference, aligned):
        theirs, ours = reference[number], aligned[place]
        labels = [phone.label for phone in ours.parts] or [PAUSE]
        before, after = aligned[max(place - 1, 0) : place], aligned[place + 1 : place + 2]
        left = next((w.parts[-1].label for w in before if w.parts and ours.start - w.end < TOUCHING), PAUSE)
        right = next((w.parts[0].label for w in after if w.parts and w.start - ours.end < TOUCHING), PAUSE)
        errors.append(BoundaryError(left, labels[0], ours.start - theirs.start, True))
        for at, time in inner_boundaries(theirs.parts, labels).items():
            errors.append(BoundaryError(labels[at - 1], labels[at], ours.parts[at].start - time, False))
        errors.append(BoundaryError(labels[-1], right, ours.end - theirs.end, True))
    return errors


def distinct(errors: Sequence[BoundaryError]) -> list[BoundaryError]:
    """Where two words touch in both alignments, the end of one and the start of the next count once."""
    return [
        each
        for before, each in zip([None, *errors], errors, strict=False)
        if not (before and each.is_of_word and before[:2] == each[:2] and abs(before.error - each.error) < TOUCHING)
    ]
