"""Word or phone errors against a reference."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kaldi_dt.arrays import Array

Transcripts = Mapping[str, list[str]]
GAP = "***"


@dataclass(frozen=True)
class Folding:
    """What scoring makes of a word: another word, or nothing."""

    ignore: frozenset[str] = frozenset()
    mapping: Mapping[str, str | None] = field(default_factory=dict)

    def __call__(self, words: Iterable[str]) -> list[str]:
        mapped = (self.mapping.get(word, word) for word in words if word not in self.ignore)
        return [word for word in mapped if word is not None and word not in self.ignore]


def edit_counts(reference: list[str], hypothesis: list[str]) -> tuple[int, int, int, int]:
    """Reference words, insertions, deletions and substitutions."""
    import kaldialign

    if not reference or not hypothesis:  # Older versions of the library divide by the length.
        return len(reference), len(hypothesis), len(reference), 0
    counts = kaldialign.edit_distance(reference, hypothesis)
    return len(reference), counts["ins"], counts["del"], counts["sub"]


@dataclass(frozen=True, eq=False)
class Errors:
    """A row of `edit_counts` for each utterance."""

    counts: Array

    @classmethod
    def between(cls, references: Transcripts, hypotheses: Transcripts) -> "Errors":
        """An utterance without a hypothesis is all deletions."""
        rows = [edit_counts(words, hypotheses.get(key, [])) for key, words in references.items()]
        return cls(np.array(rows, np.int64).reshape(-1, 4))

    @property
    def each(self) -> Array:
        return self.counts[:, 1:].sum(axis=1)

    @property
    def total(self) -> int:
        return int(self.each.sum())

    @property
    def percent(self) -> float:
        return 100 * self.total / max(int(self.counts[:, 0].sum()), 1)

    @property
    def correct(self) -> float:
        """The share of reference words that were recognised, in %. Unlike accuracy it forgives insertions."""
        words, _, deletions, substitutions = self.counts.sum(axis=0).tolist()
        return 100 * (words - deletions - substitutions) / max(words, 1)

    def metrics(self) -> dict[str, Any]:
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
    """Pairs of words, with GAP for an insertion or deletion."""
    import kaldialign

    pairs = kaldialign.align(reference, hypothesis, "") if reference or hypothesis else []
    return [(said or GAP, heard or GAP) for said, heard in pairs]


def confusions(references: Transcripts, hypotheses: Transcripts) -> Counter[tuple[str, str]]:
    return Counter(pair for key, words in references.items() for pair in aligned_words(words, hypotheses.get(key, [])))
