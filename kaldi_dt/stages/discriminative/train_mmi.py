"""train-mmi: Kaldi's steps/train_mmi.sh."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.discriminative.iteration_options import SequenceOptions
from kaldi_dt.stages.discriminative.training_loop import train
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, DENLATS, REFINES_MODEL
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.trainers.inputs import Inputs
from kaldi_dt.trainers.method import Method
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.mmi import Mmi


@dataclass(frozen=True)
class TrainMmiOptions(SequenceOptions):
    boost: float = option(0.0, "boosted MMI: how much each frame on a wrong phone favours a path", least=0)
    cancel: bool = option(True, "cancel numerator and denominator counts on each frame")
    drop_frames: bool = option(False, "leave out frames whose reference is not in the lattice")
    tau: float = option(400.0, "smoothing of Gaussians towards the last model, in frames", least=0)
    weight_tau: float = option(10.0, "smoothing of mixture weights towards the last model, in frames", least=0)


@stage(
    TrainMmiOptions, reads=ALIGNED_DATA | {"denlats": DENLATS}, makes=DirType.MODEL, features=REFINES_MODEL, learns=True
)
def train_mmi(
    data: PathLike,
    lang: PathLike,
    ali: PathLike,
    denlats: PathLike | None = None,
    exp: PathLike | None = None,
    **options: Any,
) -> Results:
    """Train Gaussians or a network by maximum mutual information, as steps/train_mmi.sh does.

    Parameters
    ----------
    data : path
        Data dir of the training set.
    lang : path
        Lang dir of the system.
    ali : path
        Alignment dir of `data`, with the model that training starts from.
    denlats : path, optional
        Denominator lattices of `data`, from make-denlats or steps/make_denlats.sh. Gaussians need them; a network
        makes its own.
    exp : path
        Output dir, for the model of each iteration and `final.mdl`.

    Returns
    -------
    dict
        The contents of `results.json`: `iterations` has the objective before each update, `dev` each model's
        errors on `--dev-data`, and `final_iteration` the number of the model that is `final.mdl`.

    Differences from Kaldi
    ----------------------
    - There is no log for each job or update; `objf.N.log` and `results.json` have the objective.
    - Alignments and lattices may have different `num_jobs`. Models are binary, and `final.mdl` is a file, not a link.
    - An adapted system keeps `final.alimdl`, and its maximum-likelihood model as `final.adaptmdl`, towards which
      transforms are estimated.
    """
    settings = TrainMmiOptions.build(options)
    denlats, exp = output_last(denlats, exp)

    def method(inputs: Inputs) -> Method:
        ids = inputs.transitions.ids
        silence = inputs.lang.silence
        criterion = Mmi(ids, silence, settings.acwt, settings.boost, settings.cancel, settings.drop_frames)
        return Method(criterion, Ebw(tau=settings.tau, weight_tau=settings.weight_tau))

    return train(settings, (data, lang, ali, denlats), exp, method, needs_lattices=True)
