"""Judging a semi-continuous HMM against the system that it starts from, on speakers that neither has seen."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError
from kaldi_dt.gdt.limits import is_worse
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.jobs.checkpoints import Checkpoint
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.trainers.held_out_segments import HeldOutSegments, joined_decisions
from kaldi_dt.trainers.semi_continuous import SchmmTraining
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.training.held_out import HELD_OUT_SHARE, held_out_keys
from kaldi_dt.training.jackknife import Jackknife
from kaldi_dt.trees.polynomial.baum_welch import EmissionTrainer, iteration_title
from kaldi_dt.trees.polynomial.model import Schmm
from kaldi_dt.trees.polynomial.samples import corpus_moments
from kaldi_dt.trees.polynomial.training import StateClasses

T = TypeVar("T")
NOT_COMPARED = (
    "It was not compared with the system of {ali}: that needs Gaussians on these features, and speech to spare."
)
Fit = Callable[[EmissionTrainer, StateClasses], Schmm]


class Trial(NamedTuple):
    """The held-out phone segments, and how many of them the start and the new model get wrong."""

    segments: int
    before: int
    after: int
    is_worse: bool

    def __str__(self) -> str:
        change = f" ({self.after / self.before - 1:+.1%})" if self.before else ""
        errors = f"errors go from {self.before} to {self.after}{change}"
        return f"on {self.segments} phone segments of held-out speech, {errors}"


def held_out_trial(work: Workspace, training: SchmmTraining, classes: StateClasses, fit: Fit) -> Trial | None:
    """Fit a model without some speakers, and compare it on them. Returns None if that cannot be done."""
    if not takes_the_data(training) or not isinstance(training.start.scorer, DiagGmms):
        return None
    class_of_id = classes.of_state[training.transitions.ids.pdf]
    jackknife = _jackknife(training, class_of_id)
    if not jackknife.held_out:
        return None

    def checkpointed(checkpoint: Checkpoint, step: Callable[[], T]) -> T:
        return work.checkpointed(("trial", checkpoint), step)

    def report(name: str, iteration: int, _: float) -> None:
        log.info("%s, without the held-out speech", iteration_title(name, iteration))

    def judged() -> Trial:
        corpus, rest = training.corpus, jackknife.training_part(training.corpus)
        trainer = replace(training.emission_trainer, corpus=rest, checkpointed=checkpointed, report=report)
        model = fit(trainer, classes._replace(moments=corpus_moments(rest, class_of_id)))
        held_out = HeldOutSegments(training.lang, training.transitions, jackknife, corpus)
        before = held_out.by_twin_of(work, training.data, training.ali.path)
        decisions = joined_decisions(held_out.references, before, held_out.classifier(training.start, corpus)(model))
        errors = (int((each != decisions.reference).sum()) for each in (decisions.before, decisions.after))
        return Trial(len(decisions.reference), next(errors), next(errors), is_worse(decisions))

    trial = work.checkpointed("trial", judged)
    work.results["held_out"] = trial._asdict()
    return trial


def takes_the_data(training: SchmmTraining) -> bool:
    """Whether the start can score the data. Its alignments serve for the features of other front ends too."""
    start, transforms = training.start, training.ali.transform_dir
    try:
        FeatureSource(training.data, start.pipeline, transforms, start.scorer.dim).check_first()
    except InputError:
        return False
    return bool(transforms) or not start.needs_transforms


def _jackknife(training: SchmmTraining, class_of_id: Array) -> Jackknife:
    """An utterance is not held out if some class of states would then have no frames."""

    def over_batch(batch: list[Utterance]) -> dict[str, tuple[int, Array]]:
        return {each.key: (len(each.feats), np.unique(class_of_id[each.alignment])) for each in batch}

    found = {
        key: own
        for batch in training.corpus.map(over_batch, "Choosing held-out speakers")
        for key, own in batch.items()
    }
    lengths = {key: length for key, (length, _) in found.items()}
    keys = held_out_keys(lengths, training.data.utt2spk, training.data.utt2uniq, HELD_OUT_SHARE)
    is_trained = np.zeros(class_of_id.max() + 1, bool)
    for key in found.keys() - keys:
        is_trained[found[key][1]] = True
    return Jackknife(frozenset(key for key in keys if is_trained[found[key][1]].all()))
