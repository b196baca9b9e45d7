"""train-mpe: Kaldi's steps/train_mpe.sh."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.discriminative.training_loop import Inputs, Method, TrainingOptions, train
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.mpe import Mpe


@dataclass(frozen=True)
class TrainMpeOptions(TrainingOptions):
    criterion: str = option("mpe", "count a frame as right by its phone or by its pdf", choices=("mpe", "smbr"))
    boost: float = option(0.0, "how much each frame on a wrong phone favours a path", least=0)
    tau: float = option(400.0, "smoothing of Gaussians towards the last model, in frames", least=0)

    # The script declares these too, and never passes them on.
    KALDI_ONLY = (*TrainingOptions.KALDI_ONLY, "cancel", "weight_tau", "smooth_to_mode")


@stage(TrainMpeOptions)
def train_mpe(
    data: PathLike, lang: PathLike, ali: PathLike, denlats: PathLike, exp: PathLike, **options: Any
) -> Results:
    """Train the model in `ali` by minimum phone error or state-level minimum Bayes risk."""
    settings = TrainMpeOptions.build(options)

    def method(inputs: Inputs) -> Method:
        ids, silence = inputs.model.transitions.ids, inputs.lang.silence
        criterion = Mpe(ids, silence, settings.acwt, settings.boost, by_pdf=settings.criterion == "smbr")
        return Method(criterion, Ebw(prior_count=settings.tau, weight_tau=0.0))

    return train("train-mpe", settings, (data, lang, ali, denlats), exp, method)
