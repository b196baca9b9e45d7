"""From a pronunciation dictionary to the phones, topology and lexicon transducer of a lang dir."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.topology import NO_PDF, Hmm, HmmState
from kaldi_dt.search.fst import Fst, make_fst

POSITIONS = {"_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}
_SELF_LOOP_PROBABILITY = 0.75  # Of the states of a new topology, as in Kaldi.
_Arc = tuple[int, int, int, int, float]  # Source, destination, phone, word and cost.


class WordSilence(NamedTuple):
    """How a pronunciation goes with the optional silence: the three further columns of `lexiconp_silprob.txt`."""

    probability_after: float  # That silence follows it.
    factor_after_silence: float  # On its probability, where it follows silence.
    factor_after_word: float  # On its probability, where it follows a word directly.


class SentenceSilence(NamedTuple):
    """How the ends of a sentence go with the optional silence, as in `silprob.txt`."""

    probability_at_start: float
    end_factor_after_silence: float
    end_factor_after_word: float


class Pronunciation(NamedTuple):
    """One line of a lexicon."""

    word: str
    probability: float
    phones: tuple[str, ...]
    silence: WordSilence | None = None


@dataclass(frozen=True)
class Dictionary:
    """The contents of a dict dir. Phones on one line of `silence` or `nonsilence` share a root of the tree.

    If there is a `sentence_silence`, each pronunciation has its `silence` too.
    """

    pronunciations: list[Pronunciation]
    silence: list[list[str]]
    nonsilence: list[list[str]]
    optional_silence: str
    extra_questions: list[list[str]]
    sentence_silence: SentenceSilence | None = None
    word_boundary: dict[str, str] = field(default_factory=dict)  # Each phone's place in a word, if that is known.

    def position_variants(self) -> dict[str, list[str]]:
        """The phones that `with_positions` makes of each phone."""
        variants = {}
        for phone in sum(self.silence, []):
            variants[phone] = [phone + suffix for suffix in ("", *POSITIONS)]
        for phone in sum(self.nonsilence, []):
            variants[phone] = [phone + suffix for suffix in POSITIONS]
        return variants

    def with_positions(self) -> "Dictionary":
        """Each phone becomes one for every place in a word; silence also keeps its form between words."""
        silence_phones = sum(self.silence, [])
        nonsilence_phones = sum(self.nonsilence, [])
        variants = self.position_variants()

        def expand(rows: list[list[str]]) -> list[list[str]]:
            return [[variant for phone in row for variant in variants[phone]] for row in rows]

        def mark(phones: tuple[str, ...]) -> tuple[str, ...]:
            suffixes = ["_S"] if len(phones) == 1 else ["_B", *["_I"] * (len(phones) - 2), "_E"]
            return tuple(phone + suffix for phone, suffix in zip(phones, suffixes, strict=False))

        by_position = [[phone + suffix for phone in nonsilence_phones] for suffix in POSITIONS]
        by_position += [[phone + suffix for phone in silence_phones] for suffix in ("", *POSITIONS)]
        marked_phones = [variant for phone in silence_phones + nonsilence_phones for variant in variants[phone]]
        return replace(
            self,
            pronunciations=[entry._replace(phones=mark(entry.phones)) for entry in self.pronunciations],
            silence=expand(self.silence),
            nonsilence=expand(self.nonsilence),
            extra_questions=expand(self.extra_questions) + by_position,
            word_boundary={phone: POSITIONS.get(phone[-2:], "nonword") for phone in marked_phones},
        )


def disambiguation_numbers(pronunciations: list[Pronunciation]) -> list[int]:
    """The number n of each entry's symbol #n, or 0 if it needs none.

    An entry needs one if it has the phones of another entry, or is a prefix of one.
    """
    counts = Counter(entry.phones for entry in pronunciations)
    prefixes = {entry.phones[:length] for entry in pronunciations for length in range(1, len(entry.phones))}
    given: Counter[tuple[str, ...]] = Counter()
    numbers = []
    for entry in pronunciations:
        if counts[entry.phones] > 1 or entry.phones in prefixes:
            given[entry.phones] += 1
        numbers.append(given[entry.phones])
    return numbers


class LexiconEntry(NamedTuple):
    """A `Pronunciation` with ids for its word and phones."""

    word: int
    probability: float
    phones: list[int]
    silence: WordSilence | None = None


def lexicon_fst(
    entries: list[LexiconEntry],
    silence: list[int],
    silence_probability: float,
    backoff: tuple[int, int] | None = None,
) -> Fst:
    """The lexicon transducer, from phones to words, with one probability of silence for all words.

    The phones of `silence` may come before and after each word. `backoff` has the phone id and the word id of #0, for
    a loop that lets the grammar's back-off arcs through.
    """
    arcs: list[_Arc] = []
    # Words begin in the loop state. `endings` has the states in which they may end, each with its cost.
    loop_state = 0
    num_states = 1
    endings = [(0, 0.0)]
    if silence_probability:
        loop_state = 1
        silence_state = 2
        endings = [(loop_state, -math.log1p(-silence_probability)), (silence_state, -math.log(silence_probability))]
        arcs += [(0, state, 0, 0, cost) for state, cost in endings]
        num_states = silence_state + len(silence)
        for state, phone in enumerate(silence, start=silence_state):
            following = state + 1 if state + 1 < num_states else loop_state
            arcs.append((state, following, phone, 0, 0.0))
    for word, probability, phones, _ in entries:
        state = loop_state
        cost = -math.log(probability)
        for phone in phones[:-1]:
            arcs.append((state, num_states, phone, word, cost))
            state = num_states
            num_states += 1
            word = 0
            cost = 0.0
        arcs += [(state, after, phones[-1], word, cost + extra) for after, extra in endings]
    if backoff:
        arcs.append((loop_state, loop_state, *backoff, 0.0))
    return _sorted_by_word(arcs, num_states, {loop_state: 0.0})


def silence_probability_fst(
    entries: list[LexiconEntry],
    sentence: SentenceSilence,
    silence_phone: int,
    no_silence_label: int = 0,
    backoff: tuple[int, int] | None = None,
) -> Fst:
    """The lexicon transducer in which the probability of silence depends on the words on both sides of it.

    Where silence might be and is not, the input has `no_silence_label`. `backoff` is as for `lexicon_fst`.
    """
    after_word = 1
    after_silence = 2
    num_states = 3
    arcs: list[_Arc] = []

    def add_optional_silence(state: int, probability: float) -> None:
        arcs.append((state, after_word, no_silence_label, 0, -math.log1p(-probability)))
        arcs.append((state, after_silence, silence_phone, 0, -math.log(probability)))

    add_optional_silence(0, sentence.probability_at_start)
    for word, probability, phones, silence in entries:
        assert silence is not None
        for state, factor in ((after_word, silence.factor_after_word), (after_silence, silence.factor_after_silence)):
            arcs.append((state, num_states, phones[0], word, -math.log(probability) - math.log(factor)))
        for state, phone in enumerate(phones[1:], start=num_states):
            arcs.append((state, state + 1, phone, 0, 0.0))
        num_states += len(phones)
        add_optional_silence(num_states - 1, silence.probability_after)
    if backoff:
        arcs += [(state, state, *backoff, 0.0) for state in (after_word, after_silence)]
    final_costs = {
        after_word: -math.log(sentence.end_factor_after_word),
        after_silence: -math.log(sentence.end_factor_after_silence),
    }
    return _sorted_by_word(arcs, num_states, final_costs)


def _sorted_by_word(arcs: list[_Arc], num_states: int, final_costs: dict[int, float]) -> Fst:
    src, dst, ilabels, olabels, costs = np.array(sorted(arcs, key=lambda arc: arc[3])).T
    finals = np.full(num_states, np.inf)
    finals[list(final_costs)] = list(final_costs.values())
    return make_fst(0, src, dst, ilabels, olabels, costs + 0.0, finals + 0.0)  # Adding zero turns -0.0 into 0.0.


def left_to_right(num_states: int) -> Hmm:
    """An HMM whose emitting states each loop or move on to the next."""
    states = (
        HmmState(n, n, ((n, _SELF_LOOP_PROBABILITY), (n + 1, 1 - _SELF_LOOP_PROBABILITY))) for n in range(num_states)
    )
    return (*states, HmmState(NO_PDF, NO_PDF, ()))


def silence_hmm(num_states: int) -> Hmm:
    """Kaldi's HMM for silence: a first and a last state, with the states between them fully connected."""
    states = list(left_to_right(num_states))
    probability = float(np.float32(1 / max(num_states - 1, 1)))
    for n in range(num_states - 1):
        targets = range(num_states - 1) if n == 0 else range(1, num_states)
        states[n] = HmmState(n, n, tuple((target, probability) for target in targets))
    return tuple(states)
