"""The iterations of extended Baum-Welch for each kind of model. Iteration N reads `N.mdl` and writes the next."""

from pathlib import Path
from typing import Any, Protocol

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.io.kaldi.model import read_model, write_model
from kaldi_dt.io.models.schmm_dir import read_schmm, write_schmm
from kaldi_dt.stages.discriminative.inputs import Inputs, Method
from kaldi_dt.training.criterion import Corpus, Criterion, Metrics, ReadableCorpus, Utterance
from kaldi_dt.training.held_out import held_out_keys
from kaldi_dt.training.jackknife import Jackknife, has_overtrained
from kaldi_dt.training.loop import iterate
from kaldi_dt.trees.polynomial import discriminative
from kaldi_dt.trees.polynomial.model import Schmm


class Trainer(Protocol):
    """It holds the latest model."""

    def resume(self, number: int) -> None:
        """Go on from the model `number` of an earlier run."""

    def iterate(self, number: int, earlier: list[Metrics]) -> tuple[Scorer, Metrics]:
        """The next model, which is now on disk, and the metrics of this one. `earlier` has those before it."""

    def has_overtrained(self, iterations: list[Metrics]) -> bool:
        """Whether training should end without the last of these iterations."""


class GmmTrainer:
    """With held-out speakers it also writes `N.twin`, the twin of `N.mdl`."""

    def __init__(self, folder: Path, inputs: Inputs, method: Method, corpus: Corpus[Any]) -> None:
        self._folder = folder
        self._transitions = inputs.transitions
        self._method = method
        self._corpus = corpus
        self.gmms = inputs.ali.model.gmms
        self.criterion: Criterion[Any] = method.criterion
        self.jackknife = _jackknife(inputs, method, corpus)
        self._twin: DiagGmms | None = None

    def resume(self, number: int) -> None:
        self.gmms = read_model(self._folder / f"{number}.mdl").gmms

    def iterate(self, number: int, earlier: list[Metrics]) -> tuple[Scorer, Metrics]:
        judged = self._judge(self.jackknife, number, earlier) if self.jackknife else {}
        self.gmms, metrics = self._step(self.gmms, self._corpus, number, f"Iteration {number}")
        write_model(self._folder / f"{number + 1}.mdl", Model(self._transitions, self.gmms))
        return self.gmms, metrics | judged

    def has_overtrained(self, iterations: list[Metrics]) -> bool:
        judged = [each for each in iterations if "held_out_loss" in each]
        if not (judged and self._method.judging and self._method.judging.stop_early):
            return False
        return has_overtrained([judged[0]["held_out_loss"], *(each["held_out_loss_after"] for each in judged)])

    def _judge(self, jackknife: Jackknife, number: int, earlier: list[Metrics]) -> Metrics:
        """Run the twin's iteration, and return its held-out loss before and after."""
        twin = self._twin
        if twin is None and earlier and twin_file(self._folder, number).exists():
            twin = read_model(twin_file(self._folder, number)).gmms
        if twin is None:
            twin = jackknife.first_twin(self.gmms, self._transitions.ids.pdf, self._corpus)
            before = jackknife.loss(twin, self.criterion, self._corpus)
        else:
            before = earlier[-1]["held_out_loss_after"]
        part = jackknife.training_part(self._corpus)
        self._twin = twin = self._step(twin, part, number, f"Iteration {number}, without the held-out speakers")[0]
        write_model(twin_file(self._folder, number + 1), Model(self._transitions, twin))
        return {"held_out_loss": before, "held_out_loss_after": jackknife.loss(twin, self.criterion, self._corpus)}

    def _step(self, gmms: DiagGmms, corpus: ReadableCorpus[Any], number: int, title: str) -> tuple[DiagGmms, Metrics]:
        if number == 0 and self._method.pooling:
            gmms = self._method.pooling(gmms, _pdf_counts(self._transitions, corpus))
        return iterate(gmms, self.criterion, self._method.update, corpus, number, title)


def _pdf_counts(transitions: TransitionModel, corpus: ReadableCorpus[Any]) -> Array:
    """[pdf]: its frames in the alignments."""

    def count(batch: list[Utterance]) -> Array:
        return np.sum([np.bincount(transitions.ids.pdf[each.alignment], minlength=size) for each in batch], axis=0)

    size = transitions.num_pdfs
    return sum(corpus.map(count, "Counting frames"), np.zeros(size))


def twin_file(folder: Path, number: int) -> Path:
    return folder / f"{number}.twin"


def _jackknife(inputs: Inputs, method: Method, corpus: Corpus[Any]) -> Jackknife | None:
    """None if nothing is to be judged, or there is only one utterance."""
    judging = method.judging
    if not judging:
        return None
    batches = corpus.map(lambda batch: {each.key: len(each.feats) for each in batch}, "Choosing held-out speakers")
    lengths = {key: length for batch in batches for key, length in batch.items()}
    keys = held_out_keys(lengths, inputs.data.utt2spk, inputs.data.utt2uniq, judging.share)
    return Jackknife(frozenset(keys)) if keys else None


class SchmmTrainer:
    """No speakers are held out, since the twin of a semi-continuous HMM would need a training run of its own."""

    def __init__(self, folder: Path, inputs: Inputs, method: Method, corpus: Corpus[Any], start: Schmm) -> None:
        self._folder = folder
        self._transitions = inputs.transitions
        self._method = method
        self._corpus = corpus
        self._model = start

    def resume(self, number: int) -> None:
        self._model = read_schmm(self._folder / f"{number}.mdl", self._transitions.num_pdfs)

    def iterate(self, number: int, earlier: list[Metrics]) -> tuple[Scorer, Metrics]:
        criterion = self._method.criterion
        stats = discriminative.accumulate(self._model, criterion, self._corpus, f"Iteration {number}")
        self._model = discriminative.update(self._model, stats, self._method.update, number)
        write_schmm(self._folder / f"{number + 1}.mdl", self._transitions, self._model)
        return self._model, criterion.metrics(stats.sums)

    def has_overtrained(self, iterations: list[Metrics]) -> bool:
        return False
