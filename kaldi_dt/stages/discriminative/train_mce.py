"""train-mce: string-level minimum classification error."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.search.grammar import unigram_costs, word_counts
from kaldi_dt.stages.discriminative.training_loop import Inputs, Method, TrainingOptions, train
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.mce import Mce


@dataclass(frozen=True)
class TrainMceOptions(TrainingOptions):
    competitors: str = option("lattice", "the best wrong strings, or all the lattice's", choices=("nbest", "lattice"))
    nbest: int = option(1, "wrong strings for --competitors nbest", least=1)
    slope: float | None = option(None, "of the sigmoid loss; auto is 1 over the measure's root mean square", above=0)
    tau: float = option(400.0, "smoothing of Gaussians towards the last model, in frames", least=0)
    weight_tau: float = option(10.0, "likewise for mixture weights", least=0)


@stage(TrainMceOptions)
def train_mce(
    data: PathLike, lang: PathLike, ali: PathLike, denlats: PathLike, exp: PathLike, **options: Any
) -> Results:
    """Train the model in `ali` with one token an utterance. The lattices must be make-denlats' unigram ones."""
    settings = TrainMceOptions.build(options)

    def method(inputs: Inputs) -> Method:
        costs = unigram_costs(word_counts(list(inputs.transcripts.values()), max(inputs.lang.words.values()) + 1))
        num_best = settings.nbest if settings.competitors == "nbest" else None
        criterion = Mce(inputs.model.transitions, costs, settings.acwt, num_best, settings.slope)
        return Method(criterion, Ebw(tau=settings.tau, weight_tau=settings.weight_tau), needs_transcripts=True)

    return train("train-mce", settings, (data, lang, ali, denlats), exp, method)
