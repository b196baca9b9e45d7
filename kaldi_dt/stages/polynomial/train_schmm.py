"""train-schmm: a semi-continuous HMM over one full-covariance Gaussian for each class of states."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.polynomial.semi_continuous import SchmmOptions, Trainer
from kaldi_dt.trees.polynomial.gaussians import class_codebook
from kaldi_dt.trees.polynomial.model import Schmm


@dataclass(frozen=True)
class TrainSchmmOptions(SchmmOptions):
    tau: float = option(100.0, "smoothing of a class's covariance towards its relatives', in frames", least=0)

    PRESETS = {"paper": {"tau": 1.0}}


@stage(TrainSchmmOptions)
def train_schmm(data: PathLike, lang: PathLike, ali: PathLike, exp: PathLike, **options: Any) -> Results:
    """Train on the states of the system in `ali`, whose graphs then serve the new model too."""
    settings = TrainSchmmOptions.build(options)
    with stage_run("train-schmm", settings, exp, {"data": data, "lang": lang, "ali": ali}) as run:
        trainer = Trainer(run, data, lang, ali, settings)
        classes = trainer.classes()
        codebook = class_codebook(classes.moments, classes.hierarchy, settings.tau)
        trainer.write(Schmm(codebook, trainer.emissions(codebook, classes)), classes)
        return run.finish("{classes} Gaussians for {pdfs} pdfs, in {model_bytes} bytes.".format(**run.results))
