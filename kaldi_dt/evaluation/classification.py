"""Accuracy and confusions of labelled stretches of frames."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.evaluation.error_rates import NUM_COUNTS, Errors, Folding


class Prediction(NamedTuple):
    """A stretch of frames with its reference phone and the phone that a classifier gave it."""

    utterance: str
    first_frame: int
    frames: int
    reference: str
    predicted: str

    @property
    def segment(self) -> tuple[str, int, int, str]:
        """All but the prediction, so it is the same for every classifier."""
        return self.utterance, self.first_frame, self.frames, self.reference


def folded(rows: Iterable[Prediction], folding: Folding) -> list[Prediction]:
    """Fold both phones of each row.

    A row is dropped if its reference is left out. Predicting a phone that is left out remains an error.
    """

    @cache
    def scored_as(phone: str) -> str | None:
        return next(iter(folding([phone])), None)

    kept = []
    for utterance, first_frame, frames, reference, predicted in rows:
        folded_reference = scored_as(reference)
        if folded_reference is not None:
            kept.append(Prediction(utterance, first_frame, frames, folded_reference, scored_as(predicted) or predicted))
    return kept


def errors_by_utterance(rows: Sequence[Prediction]) -> Errors:
    """Count each row as a word, and each wrong row as a substitution."""
    total = Counter(row.utterance for row in rows)
    wrong = Counter(row.utterance for row in rows if row.reference != row.predicted)
    counts = [(count, 0, 0, wrong[key]) for key, count in total.items()]
    return Errors(np.array(counts, np.int64).reshape(-1, NUM_COUNTS))


def classification_metrics(rows: Sequence[Prediction]) -> dict[str, Any]:
    """The accuracy in %, overall and `per_phone`, and the counts `confusions[reference][predicted]`.

    The confusions include the correct answers.
    """
    pairs = Counter((row.reference, row.predicted) for row in rows)
    confusions: dict[str, dict[str, int]] = {}
    for (reference, predicted), count in sorted(pairs.items()):
        confusions.setdefault(reference, {})[predicted] = count
    per_phone = {phone: _accuracy(row.get(phone, 0), sum(row.values())) for phone, row in confusions.items()}
    correct = sum(row.get(phone, 0) for phone, row in confusions.items())
    return _accuracy(correct, len(rows)) | {"per_phone": per_phone, "confusions": confusions}


def _accuracy(correct: int, count: int) -> dict[str, Any]:
    return {"accuracy": 100 * correct / count, "segments": count, "correct": correct, "errors": count - correct}
