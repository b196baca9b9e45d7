"""train-pmce: phone-discriminating minimum classification error."""

from typing import Any

from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.discriminative.network_loop import train_either
from kaldi_dt.stages.discriminative.pmce_method import pmce_method
from kaldi_dt.stages.discriminative.pmce_options import TrainPmceOptions
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.definition import stage


@stage(TrainPmceOptions)
def train_pmce(
    data: PathLike,
    lang: PathLike,
    ali: PathLike,
    denlats: PathLike | None = None,
    exp: PathLike | None = None,
    **options: Any,
) -> Results:
    """Train Gaussians or a network by phone-discriminating minimum classification error (P-MCE).

    Each phone of the alignments competes with strings that differ from the reference at that phone. Lattices
    are optional: if four directories are given, the last is `exp`.

    Parameters
    ----------
    data : path
        Data dir of the training set.
    lang : path
        Lang dir of the system.
    ali : path
        Alignment dir of `data`, with the model that training starts from.
    denlats : path, optional
        Denominator lattices of `data`, as a further source of competitors.
    exp : path
        Output dir, for the model of each iteration and `final.mdl`.

    Returns
    -------
    dict
        The contents of `results.json`: `iterations` has the objective before each update, `dev` each model's
        errors on `--dev-data`, and `final_iteration` the number of the model that is `final.mdl`.
        `slope` and `margin` are those of the loss, and `competitors` is their number. With held-out speakers,
        each iteration also has their expected errors before and after the update as
        `held_out_loss` and `held_out_loss_after`.
    """
    settings = TrainPmceOptions.build(options)
    denlats, exp = output_last(denlats, exp)
    return train_either(
        "train-pmce", settings, (data, lang, ali, denlats), exp, lambda inputs: pmce_method(inputs, settings)
    )
