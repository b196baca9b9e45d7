"""Extended Baum-Welch on Gaussian mixtures."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.trainers.fit import History, Trainer
from kaldi_dt.trainers.method import Method
from kaldi_dt.trainers.stores import ModelStore
from kaldi_dt.training.criterion import Corpus, Criterion, Metrics, ReadableCorpus, Utterance
from kaldi_dt.training.held_out import held_out_keys
from kaldi_dt.training.jackknife import Jackknife, has_overtrained
from kaldi_dt.training.loop import iterate


class GmmTrainer(Trainer):
    """With a `jackknife` it also trains `N.twin`, the twin of `N.mdl`, and validates that on the held-out speakers."""

    model: DiagGmms

    def __init__(
        self, start: Model, method: Method, corpus: Corpus[Any], store: ModelStore, jackknife: Jackknife | None
    ) -> None:
        self.model = start.gmms
        self.criterion: Criterion[Any] = method.criterion
        self._transitions = start.transitions
        self._method = method
        self._corpus = corpus
        self._store = store
        self._jackknife = jackknife
        self._twin: DiagGmms | None = None

    def resume(self, history: History) -> None:
        self.model = self._store[f"{history.done}.mdl"]

    def step(self, number: int, earlier: list[Metrics]) -> Metrics:
        validated = self._validate(self._jackknife, number, earlier) if self._jackknife else {}
        self.model, metrics = self._iterate(self.model, self._corpus, number, f"Iteration {number}")
        self._store[f"{number + 1}.mdl"] = self.model
        return metrics | validated

    def has_overtrained(self, iterations: list[Metrics]) -> bool:
        validated = [each for each in iterations if "held_out_loss" in each]
        if not (validated and self._method.validation and self._method.validation.stop_early):
            return False
        return has_overtrained([validated[0]["held_out_loss"], *(each["held_out_loss_after"] for each in validated)])

    def _validate(self, jackknife: Jackknife, number: int, earlier: list[Metrics]) -> Metrics:
        """Run the twin's iteration, and return its held-out loss before and after."""
        twin = self._twin
        if twin is None and earlier and "held_out_loss" in earlier[-1] and f"{number}.twin" in self._store:
            twin = self._store[f"{number}.twin"]
        if twin is None:
            twin = jackknife.first_twin(self.model, self._transitions.ids.pdf, self._corpus)
            before = jackknife.loss(twin, self.criterion, self._corpus)
        else:
            before = earlier[-1]["held_out_loss_after"]
        part = jackknife.training_part(self._corpus)
        self._twin = twin = self._iterate(twin, part, number, f"Iteration {number}, without the held-out speakers")[0]
        self._store[f"{number + 1}.twin"] = twin
        return {"held_out_loss": before, "held_out_loss_after": jackknife.loss(twin, self.criterion, self._corpus)}

    def _iterate(
        self, gmms: DiagGmms, corpus: ReadableCorpus[Any], number: int, title: str
    ) -> tuple[DiagGmms, Metrics]:
        if number == 0 and self._method.pooling:
            gmms = self._method.pooling(gmms, _pdf_counts(self._transitions, corpus))
        return iterate(gmms, self.criterion, self._method.update, corpus, number, title)


def _pdf_counts(transitions: TransitionModel, corpus: ReadableCorpus[Any]) -> Array:
    """[pdf]: its frames in the alignments."""

    def count(batch: list[Utterance]) -> Array:
        return np.sum([np.bincount(transitions.ids.pdf[each.alignment], minlength=size) for each in batch], axis=0)

    size = transitions.num_pdfs
    return sum(corpus.map(count, "Counting frames"), np.zeros(size))


def jackknife_for(
    method: Method, corpus: Corpus[Any], utt2spk: Mapping[str, str], utt2uniq: Mapping[str, str]
) -> Jackknife | None:
    """None if the method validates nothing, or there is only one utterance."""
    if not method.validation:
        return None
    batches = corpus.map(lambda batch: {each.key: len(each.feats) for each in batch}, "Choosing held-out speakers")
    lengths = {key: length for batch in batches for key, length in batch.items()}
    keys = held_out_keys(lengths, utt2spk, utt2uniq, method.validation.share)
    return Jackknife(frozenset(keys)) if keys else None
