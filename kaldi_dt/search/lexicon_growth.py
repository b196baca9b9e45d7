"""Adding words to a finished lexicon transducer, whatever its layout."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.fst import Fst, make_fst
from kaldi_dt.search.lexicon import WordSilence


class NewPronunciation(NamedTuple):
    word: int
    phones: tuple[int, ...]
    cost: float
    silence: WordSilence | None = None


class _Junction(NamedTuple):
    """The two states between words, in a lexicon in which each word has its own probabilities of silence."""

    after_word: int
    after_silence: int
    no_silence_label: int
    silence_phone: int


def with_pronunciations(
    lexicon: Fst,
    model_word: int,
    model_phones: Sequence[int],
    new: Sequence[NewPronunciation],
    pauses: Sequence[int] = (),
) -> Fst:
    """Each new pronunciation stands wherever `model_word`, said as `model_phones`, does, with the same silences.

    One with probabilities of silence keeps them, if the lexicon has such. `pauses` are the phones between words.
    """
    places = _places(lexicon, model_word, model_phones)
    junction = _junction(lexicon, places, pauses)
    arcs = []
    num_states = lexicon.num_states
    for word, phones, own_cost, silence in new:
        if junction and silence:
            last = num_states + len(phones) - 1
            arcs += [
                (junction.after_word, num_states, phones[0], word, own_cost - math.log(silence.factor_after_word)),
                (
                    junction.after_silence,
                    num_states,
                    phones[0],
                    word,
                    own_cost - math.log(silence.factor_after_silence),
                ),
                *((state, state + 1, phone, 0, 0.0) for state, phone in enumerate(phones[1:], num_states)),
                (last, junction.after_word, junction.no_silence_label, 0, -math.log1p(-silence.probability_after)),
                (last, junction.after_silence, junction.silence_phone, 0, -math.log(silence.probability_after)),
            ]
            num_states = last + 1
            continue
        for first, last, cost in places:
            states = [first, *range(num_states, num_states + len(phones) - 1), last]
            num_states += len(phones) - 1
            arcs.append((first, states[1], phones[0], word, cost + own_cost))
            arcs += [(states[i], states[i + 1], phones[i], 0, 0.0) for i in range(1, len(phones))]
    old = (lexicon.src, lexicon.dst, lexicon.ilabels, lexicon.olabels, lexicon.costs)
    columns = list(map(np.append, old, np.array(arcs).reshape(-1, len(old)).T))
    by_word = np.argsort(columns[3], kind="stable")  # Kaldi composes with a lexicon only in this order.
    src, dst, ilabels, olabels, costs = (column[by_word] for column in columns)
    finals = np.append(lexicon.finals, np.full(num_states - lexicon.num_states, np.inf))
    return make_fst(lexicon.start, src, dst, ilabels, olabels, costs, finals)


def only_words(lexicon: Fst, words: Array) -> Fst:
    """The part of a lexicon that spells these words, which is far quicker to add to."""
    first_arcs = lexicon.first_arcs()
    number = {lexicon.start: 0}
    states = [lexicon.start]
    kept = []
    for state in states:
        labels = lexicon.olabels[first_arcs[state] : first_arcs[state + 1]]
        arcs = first_arcs[state] + np.flatnonzero(
            np.isin(labels, words) | (labels == 0) if labels.any() else labels == 0
        )
        kept += arcs.tolist()
        for target in lexicon.dst[arcs].tolist():
            if number.setdefault(target, len(states)) == len(states):
                states.append(target)
    src, dst = (np.array([number[state] for state in ends[kept].tolist()]) for ends in (lexicon.src, lexicon.dst))
    return make_fst(
        0, src, dst, lexicon.ilabels[kept], lexicon.olabels[kept], lexicon.costs[kept], lexicon.finals[states]
    )


def _junction(lexicon: Fst, places: list[tuple[int, int, float]], pauses: Sequence[int]) -> _Junction | None:
    """There is one if the word ends in a state from which a pause and no pause lead to the two where it begins."""
    ends = {last for _, last, _ in places}
    arcs = np.flatnonzero(np.isin(lexicon.src, list(ends)))
    is_pause = np.isin(lexicon.ilabels[arcs], pauses)
    arcs = arcs[np.argsort(is_pause)]
    if sorted(is_pause) != [False, True] or set(lexicon.dst[arcs].tolist()) != {first for first, _, _ in places}:
        return None
    return _Junction(*lexicon.dst[arcs].tolist(), *lexicon.ilabels[arcs].tolist())


def _places(lexicon: Fst, word: int, phones: Sequence[int]) -> list[tuple[int, int, float]]:
    """The first state, the last state and the cost of each path that spells the word so."""
    first_arcs = lexicon.first_arcs()
    ends = []
    # A path so far also has the output that is still due, and the number of phones that it has read.
    waiting = [(state, state, 0.0, word, 0) for state in np.unique(lexicon.src[lexicon.olabels == word]).tolist()]
    while waiting:
        first, state, cost, due, read = waiting.pop()
        if read == len(phones):
            ends.append((first, state, cost))
            continue
        own = slice(first_arcs[state], first_arcs[state + 1])
        # Some lexicons put out the word on an arc without a phone.
        fits = (lexicon.ilabels[own] == phones[read]) | ((lexicon.ilabels[own] == 0) & bool(due))
        for arc in own.start + np.flatnonzero(fits & (lexicon.olabels[own] == due)):
            further = read + bool(lexicon.ilabels[arc])
            waiting.append((first, int(lexicon.dst[arc]), cost + float(lexicon.costs[arc]), 0, further))
    return ends
