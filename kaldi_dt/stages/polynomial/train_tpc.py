"""train-tpc: a semi-continuous HMM over a tree of polynomial classifiers."""

import math
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, STARTS_MODEL
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option, with_default
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.stages.options.dev_set import dev_set_of
from kaldi_dt.stages.polynomial.schmm_options import SchmmOptions
from kaldi_dt.stages.polynomial.tree_options import TreeOptions, finish_tree
from kaldi_dt.trainers.polynomial_tree import DevTrials, compacted, scoring_work
from kaldi_dt.trainers.schmm_trial import NOT_COMPARED, held_out_trial, takes_the_data
from kaldi_dt.trainers.semi_continuous import SchmmSettings, SchmmTraining
from kaldi_dt.trees.polynomial.baum_welch import EmissionTrainer
from kaldi_dt.trees.polynomial.classifier import TreePruning
from kaldi_dt.trees.polynomial.fitting import FittedTree
from kaldi_dt.trees.polynomial.model import Schmm
from kaldi_dt.trees.polynomial.training import StateClasses, train_tree

# What auto stands for without a dev set. The paper prunes by a node's own estimate.
_PRUNING = TreePruning(branch_threshold=0.98, by_path=True, range_threshold=math.inf)
_PAPER_PRUNING = TreePruning(branch_threshold=0.75, by_path=False, range_threshold=1.0)
_RIDGE = 800.0  # In frames: a node with far fewer stays close to a linear or Gaussian classifier.
_PAPER_RIDGE = 0.1  # The paper has no penalty; this only keeps the equations solvable.
_DEFAULT_LIKELIHOOD_SCALE = 2.0  # A tree's log-likelihoods vary less than a GMM's.


@dataclass(frozen=True)
class TrainTpcOptions(SchmmOptions, TreeOptions):
    clustering: str = with_default(SchmmOptions, "clustering", "clu3")
    weighting: str = option(
        "wei2", "weight of a class in training: its number of frames (wei1), or equal (wei2)", choices=("wei1", "wei2")
    )
    likelihood_scale: float = with_default(SchmmOptions, "likelihood_scale", _DEFAULT_LIKELIHOOD_SCALE)

    PRESETS = {"paper": {"clustering": "clu2", "branch_threshold": _PAPER_PRUNING.branch_threshold, "trial": False}}

    def __post_init__(self) -> None:
        super().__post_init__()
        self.given_thresholds(self.logistic)  # This refuses a threshold that does not apply.

    @property
    def logistic(self) -> bool:
        """Whether the polynomials are logits, or as in the paper least-squares estimates."""
        return self.preset != "paper"


@stage(
    TrainTpcOptions, reads=ALIGNED_DATA, makes=DirType.MODEL, features=STARTS_MODEL, learns=True, pictures="trade-off"
)
def train_tpc(data: PathLike, lang: PathLike, ali: PathLike, exp: PathLike, **options: Any) -> Results:
    """Train a semi-continuous HMM over a tree of polynomial classifiers.

    The model has the states of the system in `ali`, whose graphs therefore serve it too. It scores them with less
    work, and mostly makes more errors; the summary says how many. They are counted on `--dev-data`, which also chooses
    the pruning thresholds that are auto. Without it, a second tree is trained without a tenth of the speakers and
    judged on them.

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
        `nodes`, `depth`, `coefficients` and `model_bytes` give the tree's size, and `branch_threshold` its pruning.
        With a dev set, `dev` has the errors and the share of nodes evaluated for each threshold and size tried,
        and `start_dev` the errors of the start. Without one, `held_out` has the errors of both.
        `multiplications` has what each needs to score all states on a frame.
    """
    settings = TrainTpcOptions.build(options)
    with stage_run(settings, exp) as run:
        training = SchmmTraining(run, data, lang, ali, settings.as_tuple(SchmmSettings))

        def dev_trials(pipeline: Pipeline, dim: int | None) -> DevTrials:
            dev = dev_set_of(settings, training.transitions, Path(ali), pipeline, dim)
            return DevTrials(dev, Path(ali), training.adaptation)

        if settings.dev_data:
            dev_trials(training.pipeline, training.dim)  # This refuses a bad graph or dev set before the long work.
        classes = training.find_classes()
        fit = partial(_fit, run, settings)
        model, boundaries = fit(training.emission_trainer, classes)
        model = replace(model, projection=training.projection)
        cost = ""
        if settings.dev_data:
            dev = dev_trials(training.pipeline, training.dim)
            model = dev.tuned(run, model, settings.given_thresholds(settings.logistic))
            if takes_the_data(training):
                start = training.start
                run.results["start_dev"] = dev_trials(start.pipeline, start.scorer.dim).errors(run, start.scorer)
                cost = dev.change(run, run.results["start_dev"], model)
        elif settings.trial:
            cost = str(held_out_trial(run, training, classes, lambda *given: fit(*given)[0]) or "")
        lines = []
        if cost or settings.trial:
            lines.append(f"Against the system of {ali}, {cost}." if cost else NOT_COMPARED.format(ali=ali))
        # The corpus has been projected already.
        lines += scoring_work(run, training.start.scorer, replace(model, projection=None), training.corpus)
        training.write(run.dir, model, classes, boundaries)
        return finish_tree(run, model, *lines)


def _fit(run: Run, settings: TrainTpcOptions, trainer: EmissionTrainer, classes: StateClasses) -> tuple[Schmm, Array]:
    """The model on the trainer's corpus, and the moments of its nodes' boundaries."""

    def polynomials() -> FittedTree:
        tree, boundaries = train_tree(
            trainer.corpus,
            classes,
            trainer.transitions.ids.pdf,
            run.workers.map,
            equal_priors=settings.weighting == "wei2",
            logistic=settings.logistic,
            ridge=_RIDGE if settings.logistic else _PAPER_RIDGE,
        )
        pruning = _PRUNING if settings.logistic else _PAPER_PRUNING
        tree = replace(tree, pruning=pruning._replace(**settings.given_thresholds(settings.logistic)))
        return FittedTree(compacted(run, tree, boundaries, settings.num_terms, settings.bits), boundaries)

    tree, boundaries = trainer.checkpointed("polynomials", polynomials)
    return Schmm(tree, trainer.second_pass(tree, classes.of_state), settings.likelihood_scale), boundaries
