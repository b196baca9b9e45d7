"""Probabilities of pronunciations, and of silence around them, as from Kaldi's utils/dict_dir_add_pronprobs.sh.

The numbers are rounded where that script rounds them, since it goes on with the rounded ones.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from kaldi_dt.search.lexicon import Dictionary, SentenceSilence, WordSilence
from kaldi_dt.search.ngram import BEGIN, END

Spoken = tuple[str, ...]  # A word, and then its phones.
_START, _FINISH = (BEGIN,), (END,)
_SMOOTHING = 2  # The weight of the prior, in occurrences.
_LEAST = 0.01


class PronunciationCounts:
    """How often each pronunciation follows each other, with silence between them and without."""

    def __init__(self) -> None:
        self.pairs: Counter[tuple[Spoken, Spoken, bool]] = Counter()

    def add(self, words: Sequence[Spoken], pauses: Sequence[bool]) -> None:
        """`pauses` tells whether there is silence before each word of an utterance, and lastly at its end."""
        self.pairs.update(zip([_START, *words], [*words, _FINISH], pauses, strict=True))

    @property
    def silence_probability(self) -> float:
        """Between any two words."""
        return round(sum(count for (_, _, pause), count in self.pairs.items() if pause) / self.pairs.total(), 2)


def with_probabilities(dictionary: Dictionary, counts: PronunciationCounts) -> Dictionary:
    """The same pronunciations. The likeliest of each word has probability 1."""
    after: Counter[tuple[Spoken, bool]] = Counter()
    before: Counter[tuple[Spoken, bool]] = Counter()
    for (first, second, pause), count in counts.pairs.items():
        after[first, pause] += count
        before[second, pause] += count
    overall = counts.silence_probability

    def occurrences(spoken: Spoken) -> int:
        return after[spoken, True] + after[spoken, False]

    def silence_after(spoken: Spoken) -> float:
        share = (after[spoken, True] + overall * _SMOOTHING) / (occurrences(spoken) + _SMOOTHING)
        return min(max(round(share, 2), _LEAST), 1 - _LEAST)

    # What the words before each would lead one to expect. Kaldi expects no silence after a sentence's start.
    expected: dict[tuple[Spoken, bool], float] = defaultdict(float)
    for (first, second, _), count in counts.pairs.items():
        probability = 0.0 if first == _START else silence_after(first)
        expected[second, True] += count * probability
        expected[second, False] += count * (1 - probability)

    def factors(spoken: Spoken) -> list[float]:
        return [
            (before[spoken, pause] + _SMOOTHING) / (expected[spoken, pause] + _SMOOTHING) for pause in (True, False)
        ]

    most: dict[str, int] = defaultdict(int)
    for entry in dictionary.pronunciations:
        most[entry.word] = max(most[entry.word], occurrences((entry.word, *entry.phones)))
    entries = []
    for entry in dictionary.pronunciations:
        spoken = (entry.word, *entry.phones)
        probability = float(f"{(occurrences(spoken) + 1) / (most[entry.word] + 1):.6g}")
        silence = WordSilence(silence_after(spoken), *(max(round(factor, 2), _LEAST) for factor in factors(spoken)))
        entries.append(entry._replace(probability=probability, silence=silence))
    ends = SentenceSilence(silence_after(_START), *factors(_FINISH))
    return replace(dictionary, pronunciations=entries, sentence_silence=ends)
