"""train-tpc: a semi-continuous HMM over a tree of polynomial classifiers."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.errors import UsageError
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option, with_default
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.stages.polynomial.semi_continuous import Classes, SchmmOptions, Trainer
from kaldi_dt.stages.polynomial.tree_tuning import DevTrials, TreeOptions, compacted, finish_tree
from kaldi_dt.trees.polynomial.classifier import Pruning
from kaldi_dt.trees.polynomial.fitting import Fitted, fit_tree
from kaldi_dt.trees.polynomial.model import Schmm
from kaldi_dt.trees.polynomial.samples import Samples, sample_classes

_MOST_FRAMES = 1_200_000  # Shared evenly among the classes.
_JOINT_FACTOR = 1.7  # Times the square root of the number of classes.
_BRANCH_THRESHOLDS = {"path": 0.98, "node": 0.95}
_RANGE_THRESHOLD = 1.0


@dataclass(frozen=True)
class TrainTpcOptions(SchmmOptions, TreeOptions):
    clustering: str = with_default(SchmmOptions, "clustering", "clu3")
    weighting: str = option("wei2", "classes weigh as their frames (wei1) or the same (wei2)", choices=("wei1", "wei2"))
    node_loss: str = option(
        "logistic", "logistic adds Newton steps to least squares", choices=("logistic", "least-squares")
    )
    ridge: float = option(800.0, "penalty on the coefficients, which holds nodes with few frames in check", least=0)
    joint_nodes: int | None = option(
        None, "logistic nodes at the top that are trained as one softmax; auto grows with the classes", least=0
    )
    pruning: str = option(
        "path", "--branch-threshold judges the probability from the root, or a node's own", choices=("path", "node")
    )
    likelihood_scale: float = option(2.0, "of the scores, so that a GMM's --acwt suits them", above=0, below=1000)

    PRESETS = {
        "paper": {
            "clustering": "clu2",
            "node_loss": "least-squares",
            "ridge": 0.1,
            "pruning": "node",
            "branch_threshold": 0.75,
        }
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        self.thresholds(self.logistic)
        if self.joint_nodes and not self.logistic:
            raise UsageError("--joint-nodes needs --node-loss logistic.")

    @property
    def logistic(self) -> bool:
        return self.node_loss == "logistic"


@stage(TrainTpcOptions)
def train_tpc(data: PathLike, lang: PathLike, ali: PathLike, exp: PathLike, **options: Any) -> Results:
    """Train on the states of the system in `ali`, whose graphs then serve the new model too."""
    settings = TrainTpcOptions.build(options)
    with stage_run("train-tpc", settings, exp, {"data": data, "lang": lang, "ali": ali}) as run:
        trainer = Trainer(run, data, lang, ali, settings)

        def dev_trials() -> DevTrials | None:
            given = (trainer.transitions, Path(ali), trainer.pipeline, trainer.dim)
            return DevTrials(settings, *given) if settings.dev_data else None

        dev_trials()  # Refuse a bad graph or dev set before the long work.
        classes = trainer.classes()
        tree, boundaries = run.remember("Polynomials", lambda: _fit(run, trainer, classes, settings))
        reach = np.inf if settings.logistic else _RANGE_THRESHOLD
        pruning = Pruning(_BRANCH_THRESHOLDS[settings.pruning], settings.pruning == "path", reach)
        tree = replace(tree, pruning=pruning._replace(**settings.thresholds(settings.logistic)))
        tree = compacted(run, tree, boundaries, settings)
        model = Schmm(tree, trainer.emissions(tree, classes), settings.likelihood_scale)
        if dev := dev_trials():
            model = dev.tuned(run, model)
        trainer.write(model, classes, boundaries)
        return finish_tree(run, model)


def _fit(run: Run, trainer: Trainer, classes: Classes, settings: TrainTpcOptions) -> Fitted:
    counts, class_of_id = classes.moments[:, 0, 0], classes.of_state[trainer.transitions.ids.pdf]
    weights = counts if settings.weighting == "wei1" else np.ones(len(counts))
    offsets, feats = sample_classes(trainer.corpus, class_of_id, counts, max(_MOST_FRAMES // len(counts), 100))
    samples = Samples(offsets, feats, classes.moments, weights / weights.sum())
    usual = round(_JOINT_FACTOR * math.sqrt(len(counts))) * settings.logistic
    num_joint = min(usual if settings.joint_nodes is None else settings.joint_nodes, len(counts) - 1)
    return fit_tree(classes.hierarchy, samples, settings.logistic, settings.ridge, num_joint, run.workers.map)
