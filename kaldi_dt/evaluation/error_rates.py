"""Word or phone errors against a reference."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any
from unicodedata import normalize

import numpy as np

from kaldi_dt.numeric.arrays import Array

Transcripts = Mapping[str, list[str]]
GAP = "***"  # Stands opposite an inserted or deleted word in an alignment.
NUM_COUNTS = 4  # Reference words, insertions, deletions and substitutions.


@dataclass(frozen=True)
class Folding:
    """What is done to references and hypotheses before they are compared.

    `mapping` replaces a word, or drops it if it maps to None. A word in `ignore` is dropped, before or after mapping.
    """

    ignore: frozenset[str] = frozenset()
    mapping: Mapping[str, str | None] = field(default_factory=dict)

    def __call__(self, words: Iterable[str]) -> list[str]:
        mapped = (self.mapping.get(word, word) for word in words if word not in self.ignore)
        return [word for word in mapped if word is not None and word not in self.ignore]

    def of_each(self, transcripts: Transcripts) -> dict[str, list[str]]:
        """Fold every utterance's words."""
        return {key: self(words) for key, words in transcripts.items()}


def as_characters(transcripts: Transcripts) -> dict[str, list[str]]:
    """Without the spaces. A mark such as <UNK> or [noise] is one character."""
    return {
        key: [
            unit
            for word in words
            for unit in ([word] if word[0] + word[-1] in ("<>", "[]") else normalize("NFC", word))
        ]
        for key, words in transcripts.items()
    }


def edit_counts(reference: list[str], hypothesis: list[str]) -> tuple[int, int, int, int]:
    """The numbers of reference words, insertions, deletions and substitutions."""
    import kaldialign

    if not reference or not hypothesis:  # Older versions of the library divide by the length.
        return len(reference), len(hypothesis), len(reference), 0
    counts = kaldialign.edit_distance(reference, hypothesis)
    return len(reference), counts["ins"], counts["del"], counts["sub"]


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of a set of hypotheses. `counts`, (utterances, 4), has a row of `edit_counts` for each."""

    counts: Array

    @classmethod
    def between(cls, references: Transcripts, hypotheses: Transcripts) -> "Errors":
        """Count a row for each reference. One without a hypothesis is all deletions."""
        rows = [edit_counts(words, hypotheses.get(key, [])) for key, words in references.items()]
        return cls(np.array(rows, np.int64).reshape(-1, NUM_COUNTS))

    @property
    def words(self) -> Array:
        """The number of reference words in each utterance, (utterances,)."""
        return self.counts[:, 0]

    @property
    def each(self) -> Array:
        """The number of errors in each utterance, (utterances,)."""
        return self.counts[:, 1:].sum(axis=1)

    @property
    def total(self) -> int:
        """The number of errors in all utterances."""
        return int(self.each.sum())

    @property
    def percent(self) -> float:
        """The error rate, in % of the reference words."""
        return 100 * self.total / max(int(self.words.sum()), 1)

    @property
    def correct(self) -> float:
        """The share of reference words that were recognised, in %. Unlike accuracy it forgives insertions."""
        words, _, deletions, substitutions = self.counts.sum(axis=0).tolist()
        return 100 * (words - deletions - substitutions) / max(words, 1)

    def metrics(self) -> dict[str, Any]:
        """The rates and totals that go into `results.json`."""
        names = ("words", "insertions", "deletions", "substitutions")
        totals = dict(zip(names, self.counts.sum(axis=0).tolist(), strict=True))
        sentences = {"sentences": len(self.counts), "sentence_errors": int((self.each > 0).sum())}
        rates = {"wer": self.percent, "accuracy": 100 - self.percent, "correct": self.correct}
        return {**rates, "errors": self.total, **totals, **sentences}

    def __str__(self) -> str:
        """The line that Kaldi's compute-wer prints."""
        words, insertions, deletions, substitutions = self.counts.sum(axis=0)
        kinds = f"{insertions} ins, {deletions} del, {substitutions} sub"
        return f"%WER {self.percent:.2f} [ {self.total} / {words}, {kinds} ]"


def aligned_words(reference: list[str], hypothesis: list[str]) -> list[tuple[str, str]]:
    """The alignment as (reference word, hypothesis word), with GAP opposite an insertion or a deletion."""
    import kaldialign

    pairs = kaldialign.align(reference, hypothesis, "") if reference or hypothesis else []
    return [(ref_word or GAP, hyp_word or GAP) for ref_word, hyp_word in pairs]


def confusions(references: Transcripts, hypotheses: Transcripts) -> Counter[tuple[str, str]]:
    """How often each pair of `aligned_words` occurs, the correct ones included."""
    counts: Counter[tuple[str, str]] = Counter()
    for key, reference in references.items():
        counts.update(aligned_words(reference, hypotheses.get(key, [])))
    return counts
