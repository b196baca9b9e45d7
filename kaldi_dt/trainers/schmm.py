"""Extended Baum-Welch on a semi-continuous HMM."""

from typing import Any

from kaldi_dt.trainers.fit import History, Trainer
from kaldi_dt.trainers.method import Method
from kaldi_dt.trainers.stores import ModelStore
from kaldi_dt.training.criterion import Corpus, Metrics
from kaldi_dt.trees.polynomial import discriminative
from kaldi_dt.trees.polynomial.model import Schmm


class SchmmTrainer(Trainer):
    """No speakers are held out, since the twin of a semi-continuous HMM would need a training run of its own."""

    model: Schmm

    def __init__(self, start: Schmm, method: Method, corpus: Corpus[Any], store: ModelStore) -> None:
        self.model = start
        self._method = method
        self._corpus = corpus
        self._store = store

    def resume(self, history: History) -> None:
        self.model = self._store[f"{history.done}.mdl"]

    def step(self, number: int, earlier: list[Metrics]) -> Metrics:
        criterion = self._method.criterion
        stats = discriminative.accumulate(self.model, criterion, self._corpus, f"Iteration {number}")
        self.model = discriminative.update(self.model, stats, self._method.update, number)
        self._store[f"{number + 1}.mdl"] = self.model
        return criterion.metrics(stats.sums)
