"""Competitors that differ from the reference by one word: its nearest neighbours in the lexicon."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from kaldi_dt.arrays import Array, pack_rows, select_rows
from kaldi_dt.kernels import kernel
from kaldi_dt.pmce.competitors import Competitors, competitors

Lexicon = list[tuple[int, tuple[int, ...]]]  # (word, phones)
_SUBSTITUTION_COST = 0.8  # An insertion or deletion costs 1, so words of the same length are nearer.
_MAX_SEARCHED = 2000  # Only so many of the commonest pronunciations are searched for neighbours.
_RARITY_WEIGHT = 0.1  # Words to insert are the shortest; a unit of log probability is worth this many phones.


class WordEdits:
    """Makes the competitors of a transcript from the words of the training data."""

    def __init__(
        self,
        lexicon: Lexicon,
        transcripts: Iterable[Array],
        classes: Array,
        silence: tuple[int, ...],
        num_neighbours: int,
    ) -> None:
        """Each word competes with `num_neighbours` others. `classes` [phone] says which phones are scored as one."""
        counts = Counter(word for words in transcripts for word in words.tolist())
        entries = sorted((entry for entry in lexicon if entry[0] in counts), key=lambda entry: -counts[entry[0]])
        self._entries = entries
        self._silence = set(silence)
        self._of_word: dict[int, list[int]] = defaultdict(list)
        for index, (word, _) in enumerate(entries):
            self._of_word[word].append(index)
        self._words = np.array([word for word, _ in entries], np.int32)
        self._log_probs = np.log([counts[word] / counts.total() for word, _ in entries])
        self._offsets, self._phones = pack_rows([pronunciation for _, pronunciation in entries])
        self._classes = classes[self._phones]
        self._num_neighbours = num_neighbours
        self._neighbours: dict[int, Array] = {}
        lengths = np.diff(self._offsets)
        self.phones_a_word = float(np.average(lengths, weights=np.exp(self._log_probs))) if entries else 0.0
        self._insertable = np.argsort(lengths - _RARITY_WEIGHT * self._log_probs, kind="stable")[: num_neighbours // 2]

    def __call__(self, reference: Array, words: Array) -> Competitors:
        """The substitutions, deletions and insertions of a word; none if the lexicon cannot spell `reference`."""
        spans = np.array(self._find_words(tuple(reference.tolist()), words.tolist()), np.int64).reshape(-1, 3)
        own, first, end = spans.T
        neighbours = [self._nearest(entry) for entry in own.tolist()]
        replaced = np.repeat(np.arange(len(own)), [len(nearest) for nearest in neighbours])
        gaps = np.unique(np.append(first, end))
        at = np.repeat(gaps, len(self._insertable))
        new = np.concatenate([*neighbours, np.tile(self._insertable, len(gaps))]).astype(np.int64)
        offsets, elements = select_rows(self._offsets, new)
        removed_log_probs = np.concatenate([self._log_probs[own[replaced]], np.zeros(len(at)), self._log_probs[own]])
        # The three parts of each column are the substitutions, the insertions and the deletions.
        return competitors(
            np.concatenate([first[replaced], at, first]),
            np.concatenate([end[replaced], at, end]),
            np.append(np.diff(offsets), np.zeros_like(own)),
            self._phones[elements],
            np.append(self._log_probs[new], np.zeros(len(own))) - removed_log_probs,
        )

    def _nearest(self, entry: int) -> Array:
        """The lexicon entries of other words that are nearest to this one by edit distance."""
        if entry not in self._neighbours:
            distances = _distances(self._offsets, self._classes, entry, min(len(self._words), _MAX_SEARCHED))
            order = np.argsort(distances, kind="stable")
            self._neighbours[entry] = order[self._words[order] != self._words[entry]][: self._num_neighbours]
        return self._neighbours[entry]

    def _find_words(self, reference: tuple[int, ...], words: list[int]) -> list[tuple[int, int, int]]:
        """(lexicon entry, first phone, end) of each word, with optional silence between them."""
        # For each number of phones that the words so far can cover, a linked list (earlier spans, last span).
        reached: dict[int, tuple] = {0: ()}
        for word in [*words, None]:
            for at, history in list(reached.items()):
                if at < len(reference) and reference[at] in self._silence:
                    reached.setdefault(at + 1, history)
            if word is not None:
                spellings = [(entry, self._entries[entry][1]) for entry in self._of_word.get(word, ())]
                reached = {
                    at + len(phones): (history, (entry, at, at + len(phones)))
                    for at, history in reached.items()
                    for entry, phones in spellings
                    if reference[at : at + len(phones)] == phones
                }
        spans = []
        history = reached.get(len(reference), ())
        while history:
            history, span = history
            spans.append(span)
        return spans[::-1]


@kernel
def _distances(offsets: Array, classes: Array, entry: int, count: int) -> Array:
    """The weighted edit distance from one pronunciation to each of the first `count`."""
    own = classes[offsets[entry] : offsets[entry + 1]]
    distances = np.empty(count)
    row = np.empty(len(own) + 1)
    for other in range(count):
        for i in range(len(row)):
            row[i] = i
        for at in range(offsets[other], offsets[other + 1]):
            diagonal = row[0]
            row[0] += 1
            for i in range(len(own)):
                substitution = 0.0 if own[i] == classes[at] else _SUBSTITUTION_COST
                best = min(diagonal + substitution, row[i] + 1, row[i + 1] + 1)
                diagonal = row[i + 1]
                row[i + 1] = best
        distances[other] = row[-1]
    return distances
