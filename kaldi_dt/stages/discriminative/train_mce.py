"""train-mce: string-level minimum classification error."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.search.grammar import unigram_costs, word_counts
from kaldi_dt.search.lexicon_costs import LexiconCosts
from kaldi_dt.stages.discriminative.iteration_options import TrainingOptions
from kaldi_dt.stages.discriminative.training_loop import train
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, DENLATS, REFINES_MODEL
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.trainers.inputs import Inputs
from kaldi_dt.trainers.method import Method
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.mce import Mce


@dataclass(frozen=True)
class TrainMceOptions(TrainingOptions):
    competitors: str = option(
        "lattice",
        "what the reference competes with: the best wrong strings, or all in the lattice",
        choices=("nbest", "lattice"),
    )
    nbest: int = option(1, "number of wrong strings with --competitors nbest", least=1)
    slope: float | None = option(
        None, "slope of the sigmoid loss; auto is 1 over the root mean square of the misclassification measure", above=0
    )
    tau: float = option(400.0, "smoothing of Gaussians towards the last model, in frames", least=0)
    weight_tau: float = option(10.0, "smoothing of mixture weights towards the last model, in frames", least=0)

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if self.competitors != "nbest":
            reasons["nbest"] = "it is for --competitors nbest"
        return reasons


@stage(
    TrainMceOptions, reads=ALIGNED_DATA | {"denlats": DENLATS}, makes=DirType.MODEL, features=REFINES_MODEL, learns=True
)
def train_mce(
    data: PathLike, lang: PathLike, ali: PathLike, denlats: PathLike, exp: PathLike, **options: Any
) -> Results:
    """Train a GMM-HMM by string-level minimum classification error.

    Each utterance is one token. The lattices must have been made with the unigram grammar of make-denlats,
    because the graph cost of the reference is rebuilt from it.

    Parameters
    ----------
    data : path
        Data dir of the training set.
    lang : path
        Lang dir of the system.
    ali : path
        Alignment dir of `data`, with the model that training starts from.
    denlats : path
        Denominator lattices of `data`, from make-denlats or steps/make_denlats.sh.
    exp : path
        Output dir, for the model of each iteration and `final.mdl`.

    Returns
    -------
    dict
        The contents of `results.json`: `iterations` has the objective before each update, `dev` each model's
        errors on `--dev-data`, and `final_iteration` the number of the model that is `final.mdl`.
    """
    settings = TrainMceOptions.build(options)

    def method(inputs: Inputs) -> Method:
        costs = unigram_costs(word_counts(list(inputs.transcripts.values()), max(inputs.lang.words.values()) + 1))
        num_best = settings.nbest if settings.competitors == "nbest" else None
        lexicon = inputs.lang.path / "L.fst"
        lexicon_costs = LexiconCosts(read_fst(lexicon)) if lexicon.exists() else None
        criterion = Mce(inputs.transitions, costs, settings.acwt, num_best, settings.slope, lexicon_costs)
        return Method(criterion, Ebw(tau=settings.tau, weight_tau=settings.weight_tau), needs_transcripts=True)

    return train(settings, (data, lang, ali, denlats), exp, method)
