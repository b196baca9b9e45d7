"""Accuracy and confusions of labelled stretches of frames."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.evaluation.error_rates import Errors, Folding


class Prediction(NamedTuple):
    utterance: str
    first_frame: int
    frames: int
    reference: str
    predicted: str


def folded(rows: Iterable[Prediction], folding: Folding) -> list[Prediction]:
    """A row goes if its reference is left out. Predicting a phone that is left out stays an error."""
    rows = list(rows)
    scored_as = {name: folding([name]) for name in {name for row in rows for name in row[3:]}}
    return [
        Prediction(*row[:3], scored_as[row.reference][0], (scored_as[row.predicted] or [row.predicted])[0])
        for row in rows
        if scored_as[row.reference]
    ]


def errors_by_utterance(rows: Sequence[Prediction]) -> Errors:
    """Wrong rows count as substitutions."""
    total = Counter(row.utterance for row in rows)
    wrong = Counter(row.utterance for row in rows if row.reference != row.predicted)
    return Errors(np.array([(count, 0, 0, wrong[key]) for key, count in total.items()], np.int64).reshape(-1, 4))


def classification_metrics(rows: Sequence[Prediction]) -> dict[str, Any]:
    """Accuracies are in %. `confusions[reference][predicted]` is a count, the right answers included."""
    confusions: dict[str, dict[str, int]] = {}
    for (reference, predicted), count in sorted(Counter(row[3:] for row in rows).items()):
        confusions.setdefault(reference, {})[predicted] = count
    per_phone = {phone: _accuracy(row.get(phone, 0), sum(row.values())) for phone, row in confusions.items()}
    correct = sum(row.get(phone, 0) for phone, row in confusions.items())
    return _accuracy(correct, len(rows)) | {"per_phone": per_phone, "confusions": confusions}


def _accuracy(correct: int, count: int) -> dict[str, Any]:
    return {"accuracy": 100 * correct / count, "segments": count, "correct": correct, "errors": count - correct}
