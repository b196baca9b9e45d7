"""train-mpe: Kaldi's steps/train_mpe.sh."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.discriminative.iteration_options import SequenceOptions, TrainingOptions
from kaldi_dt.stages.discriminative.training_loop import train
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, DENLATS, REFINES_MODEL
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.trainers.inputs import Inputs
from kaldi_dt.trainers.method import Method
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.mpe import Mpe


@dataclass(frozen=True)
class TrainMpeOptions(SequenceOptions):
    criterion: str = option(
        "mpe", "count a frame as correct by its phone (mpe) or by its pdf (smbr)", choices=("mpe", "smbr")
    )
    boost: float = option(0.0, "how much each frame on a wrong phone favours a path", least=0)
    tau: float = option(400.0, "smoothing of Gaussians towards the last model, in frames", least=0)

    # Kaldi's script declares these options, but never passes them on.
    KALDI_ONLY = (*TrainingOptions.KALDI_ONLY, "cancel", "weight_tau", "smooth_to_mode")
    KALDI_DEFAULTS = {"cancel": True, "weight_tau": 10.0, "smooth_to_mode": True}

    def without_effect(self) -> dict[str, str]:
        return super().without_effect() | dict.fromkeys(self.KALDI_DEFAULTS, "Kaldi's train_mpe.sh ignores it too")


@stage(
    TrainMpeOptions, reads=ALIGNED_DATA | {"denlats": DENLATS}, makes=DirType.MODEL, features=REFINES_MODEL, learns=True
)
def train_mpe(
    data: PathLike,
    lang: PathLike,
    ali: PathLike,
    denlats: PathLike | None = None,
    exp: PathLike | None = None,
    **options: Any,
) -> Results:
    """Train Gaussians or a network by minimum phone error, as steps/train_mpe.sh does, or by sMBR.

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
    - They are those of train-mmi. Kaldi's script declares `--weight-tau` and `--cancel` but never uses them, and
      neither does this stage.
    """
    settings = TrainMpeOptions.build(options)
    denlats, exp = output_last(denlats, exp)

    def method(inputs: Inputs) -> Method:
        ids = inputs.transitions.ids
        silence = inputs.lang.silence
        criterion = Mpe(ids, silence, settings.acwt, settings.boost, by_pdf=settings.criterion == "smbr")
        return Method(criterion, Ebw(prior_count=settings.tau, weight_tau=0.0))

    return train(settings, (data, lang, ali, denlats), exp, method, needs_lattices=True)
