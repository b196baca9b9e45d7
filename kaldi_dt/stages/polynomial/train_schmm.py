"""train-schmm: a semi-continuous HMM over one full-covariance Gaussian for each class of states."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, STARTS_MODEL
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.polynomial.schmm_options import SchmmOptions
from kaldi_dt.trainers.schmm_trial import NOT_COMPARED, held_out_trial
from kaldi_dt.trainers.semi_continuous import SchmmSettings, SchmmTraining
from kaldi_dt.trees.polynomial.baum_welch import EmissionTrainer
from kaldi_dt.trees.polynomial.gaussians import class_codebook
from kaldi_dt.trees.polynomial.model import Schmm
from kaldi_dt.trees.polynomial.training import StateClasses

# Each class's covariance gets so many frames of those of similar classes.
_TAU = 100.0
_PAPER_TAU = 1.0


@dataclass(frozen=True)
class TrainSchmmOptions(SchmmOptions):
    PRESETS = {"paper": {"likelihood_scale": 1.0, "trial": False}}


@stage(TrainSchmmOptions, reads=ALIGNED_DATA, makes=DirType.MODEL, features=STARTS_MODEL, learns=True)
def train_schmm(data: PathLike, lang: PathLike, ali: PathLike, exp: PathLike, **options: Any) -> Results:
    """Train a semi-continuous HMM with one full-covariance Gaussian for each class of states.

    The model has the states of the system in `ali`, whose graphs therefore serve it too. It is first trained without
    a tenth of the speakers. If it then makes more errors on them than that system, `exp` gets that system instead.

    Parameters
    ----------
    data : path
        Data dir to train on.
    lang : path
        Lang dir of the alignments.
    ali : path
        Alignments of `data`, with the model that made them.
    exp : path
        Model directory to write.

    Returns
    -------
    dict
        `pdfs`, `classes`, `dim` and `model_bytes` give the model's size. `first_pass` and `second_pass` have the
        log-likelihood of each iteration. `held_out` has the trial's errors, and `kept_start` its outcome.
    """
    settings = TrainSchmmOptions.build(options)
    with stage_run(settings, exp) as run:
        training = SchmmTraining(run, data, lang, ali, settings.as_tuple(SchmmSettings))
        classes = training.find_classes()
        fit = partial(_fit, settings)
        lines = []
        run.results["kept_start"] = False
        if settings.trial:
            trial = held_out_trial(run, training, classes, fit)
            lines.append(f"Against the system of {ali}, {trial}." if trial else NOT_COMPARED.format(ali=ali))
            if trial and trial.after > trial.before:
                run.results["kept_start"] = True
                training.write_start(run.dir)
                return run.finish(f"Kept the system of {ali}: with the semi-continuous HMM, {trial}.")
        model = replace(fit(training.emission_trainer, classes), projection=training.projection)
        training.write(run.dir, model, classes)
        return run.finish("{classes} Gaussians for {pdfs} pdfs, in {model_bytes} bytes.".format(**run.results), *lines)


def _fit(settings: TrainSchmmOptions, trainer: EmissionTrainer, classes: StateClasses) -> Schmm:
    if settings.preset == "paper":
        codebook = class_codebook(classes.moments, hierarchy=classes.hierarchy, tau=_PAPER_TAU)
        emissions = trainer.second_pass(codebook, classes.of_state)
    else:
        codebook_of = partial(class_codebook, hierarchy=classes.hierarchy, tau=_TAU)
        codebook, emissions = trainer.second_pass_with_gaussians(classes.moments, codebook_of)
    return Schmm(codebook, emissions, settings.likelihood_scale)
