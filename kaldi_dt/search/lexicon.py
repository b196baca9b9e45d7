"""From a pronunciation dictionary to the phones, topology and lexicon transducer of a lang dir."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.topology import NO_PDF, Hmm, HmmState
from kaldi_dt.search.fst import Fst, make_fst

POSITIONS = {"_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}


class Pronunciation(NamedTuple):
    word: str
    probability: float
    phones: tuple[str, ...]


@dataclass(frozen=True)
class Dictionary:
    """Phones on one line of `silence` or `nonsilence` share a root of the tree."""

    pronunciations: list[Pronunciation]
    silence: list[list[str]]
    nonsilence: list[list[str]]
    optional_silence: str
    extra_questions: list[list[str]]

    def with_positions(self) -> "Dictionary":
        """Each phone becomes one for every place in a word; silence also keeps its form between words."""
        silent, spoken = sum(self.silence, []), sum(self.nonsilence, [])

        def expand(rows: list[list[str]]) -> list[list[str]]:
            return [
                [phone + suffix for phone in row for suffix in [""] * (phone in silent) + [*POSITIONS]] for row in rows
            ]

        def mark(phones: tuple[str, ...]) -> tuple[str, ...]:
            suffixes = ["_S"] if len(phones) == 1 else ["_B", *["_I"] * (len(phones) - 2), "_E"]
            return tuple(map(str.__add__, phones, suffixes))

        by_position = [[phone + suffix for phone in spoken] for suffix in POSITIONS]
        by_position += [[phone + suffix for phone in silent] for suffix in ("", *POSITIONS)]
        marked = [entry._replace(phones=mark(entry.phones)) for entry in self.pronunciations]
        questions = expand(self.extra_questions) + by_position
        return Dictionary(marked, expand(self.silence), expand(self.nonsilence), self.optional_silence, questions)


def disambiguation_numbers(pronunciations: list[Pronunciation]) -> list[int]:
    """From 1 for each entry that sounds like another or begins another; 0 for the rest."""
    counts = Counter(entry.phones for entry in pronunciations)
    prefixes = {entry.phones[:length] for entry in pronunciations for length in range(1, len(entry.phones))}
    given: Counter[tuple[str, ...]] = Counter()
    numbers = []
    for entry in pronunciations:
        given[entry.phones] += counts[entry.phones] > 1 or entry.phones in prefixes
        numbers.append(given[entry.phones])
    return numbers


def lexicon_fst(
    entries: list[tuple[int, float, list[int]]],
    silence: list[int],
    silence_probability: float,
    backoff: tuple[int, int] | None = None,
) -> Fst:
    """From (word, probability, phones). `silence` may come before and after each word; `backoff` passes #0 on."""
    arcs: list[tuple[int, int, int, int, float]] = []
    home, count, endings = 0, 1, [(0, 0.0)]
    if silence_probability:
        home, endings = 1, [(1, -math.log1p(-silence_probability)), (2, -math.log(silence_probability))]
        arcs += [(0, state, 0, 0, cost) for state, cost in endings]
        count = 2 + len(silence)
        arcs += [(2 + i, 3 + i if 3 + i < count else home, phone, 0, 0.0) for i, phone in enumerate(silence)]
    for word, probability, phones in entries:
        state, cost = home, -math.log(probability)
        for phone in phones[:-1]:
            arcs.append((state, count, phone, word, cost))
            state, count, word, cost = count, count + 1, 0, 0.0
        arcs += [(state, after, phones[-1], word, cost + extra) for after, extra in endings]
    if backoff:
        arcs.append((home, home, *backoff, 0.0))
    src, dst, ilabels, olabels, costs = np.array(sorted(arcs, key=lambda arc: arc[3])).T
    return make_fst(0, src, dst, ilabels, olabels, costs + 0.0, np.where(np.arange(count) == home, 0, np.inf))


def left_to_right(num_states: int) -> Hmm:
    states = (HmmState(n, n, ((n, 0.75), (n + 1, 0.25))) for n in range(num_states))
    return (*states, HmmState(NO_PDF, NO_PDF, ()))


def silence_hmm(num_states: int) -> Hmm:
    """As in Kaldi: a first and a last state, with the states between them fully connected."""
    states, chance = list(left_to_right(num_states)), float(np.float32(1 / max(num_states - 1, 1)))
    for n in range(num_states - 1):
        targets = range(num_states - 1) if n == 0 else range(1, num_states)
        states[n] = HmmState(n, n, tuple((target, chance) for target in targets))
    return tuple(states)
