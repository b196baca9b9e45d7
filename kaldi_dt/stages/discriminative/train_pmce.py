"""train-pmce: phone-discriminating minimum classification error."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.errors import error_context
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_phone_map
from kaldi_dt.pmce.criterion import Pmce
from kaldi_dt.pmce.search import CompetitorSearch, CompetitorSettings
from kaldi_dt.pmce.word_edits import WordEdits
from kaldi_dt.search.chains import phone_hmms
from kaldi_dt.search.graph import SELF_LOOP_SCALE
from kaldi_dt.stages.discriminative.training_loop import Inputs, Method, TrainingOptions, train
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option, with_default
from kaldi_dt.training.ebw import Ebw

_WORDS_TRIED_FOR_EACH_KEPT = 3  # Spelling alone says little about which neighbours sound alike.
_PHONES_A_WORD = 1.5  # On average, above which a system is taken to recognise words.


@dataclass(frozen=True)
class TrainPmceOptions(TrainingOptions):
    preset: str = option("best", "paper changes the defaults to the literal method", choices=("best", "paper"))
    num_iters: int = with_default(TrainingOptions, "num_iters", 6)
    nbest: int = option(10, "competitors for each token", least=1)
    substrings: bool = option(True, "let insertions, deletions, several phones and whole words compete")
    competitors: str = option(
        "all", "with lattice, others are used only where the lattice has none", choices=("all", "lattice")
    )
    units: str = option("auto", "what is swapped beyond the lattice's edits", choices=("auto", "phones", "words"))
    phone_map: str = option("", "file with lines `phone scored-as`; phones that are scored as one never compete")
    slope: float | None = option(None, "of the sigmoid loss; auto follows the spread of the measure", above=0)
    margin: float | None = option(None, "added to the measure; auto gives the starting model --mean-loss")
    mean_loss: float = option(0.35, "the mean loss that the margin is chosen for", above=0, below=1)
    likelihood_scale: float | None = option(None, "of log-likelihoods in the loss; auto is --acwt", above=0)
    self_loop_scale: float = option(SELF_LOOP_SCALE, "as in the decoding graph", least=0)
    tau: float = option(50.0, "smoothing of Gaussians towards the last model, in frames", least=0)
    variance_tau: float = option(300.0, "count at which a Gaussian's variances take half their step", least=0)
    weight_tau: float | None = option(None, "smoothing of mixture weights; auto leaves them as they are", least=0)
    damping: str = option(
        "denominator", "what EBW's constant D counts; paper is eq. (7)", choices=("denominator", "paper")
    )
    damping_growth: float = option(1.2, "factor on D from one iteration to the next", least=1)

    KALDI_ONLY = (*TrainingOptions.KALDI_ONLY, "boost", "cancel", "drop_frames")
    PRESETS = {
        "paper": {
            "num_iters": 5,
            "nbest": 1,
            "substrings": False,
            "competitors": "lattice",
            "slope": 1.0,
            "margin": 0.0,
            "likelihood_scale": 1.0,
            "self_loop_scale": 1.0,
            "tau": 0.0,
            "variance_tau": 0.0,
            "damping": "paper",
            "damping_growth": 1.0,
        }
    }


@stage(TrainPmceOptions)
def train_pmce(
    data: PathLike,
    lang: PathLike,
    ali: PathLike,
    denlats: PathLike | None = None,
    exp: PathLike | None = None,
    **options: Any,
) -> Results:
    """Train the model in `ali` by P-MCE. With four directories the last is `exp`, and no lattices are used."""
    settings = TrainPmceOptions.build(options)
    denlats, exp = output_last(denlats, exp)
    return train("train-pmce", settings, (data, lang, ali, denlats), exp, lambda inputs: _method(inputs, settings))


def _method(inputs: Inputs, settings: TrainPmceOptions) -> Method:
    transitions = inputs.model.transitions
    phones = inputs.lang.phone_set
    with error_context(settings.phone_map or None):
        classes = phones.classes(read_phone_map(settings.phone_map) if settings.phone_map else {})
    words = None
    if (
        settings.substrings
        and settings.units != "phones"
        and (settings.units == "words" or (inputs.data.path / "text").exists())
    ):
        words = WordEdits(
            inputs.lang.lexicon,
            inputs.transcripts.values(),
            classes,
            phones.optional_silence,
            _WORDS_TRIED_FOR_EACH_KEPT * settings.nbest,
        )
        if settings.units == "auto" and words.phones_a_word <= _PHONES_A_WORD:
            words = None
    chosen = CompetitorSettings(
        acwt=settings.acwt,
        scale=settings.likelihood_scale or settings.acwt,
        num_best=settings.nbest,
        substrings=settings.substrings,
        lattice_first=settings.competitors == "lattice",
        slope=settings.slope,
        margin=settings.margin,
        mean_loss=settings.mean_loss,
    )
    search = CompetitorSearch(
        transitions,
        phone_hmms(inputs.tree, transitions, settings.self_loop_scale),
        phones,
        classes,
        words,
        chosen,
    )
    update = Ebw(
        tau=settings.tau,
        variance_tau=settings.variance_tau,
        weight_tau=settings.weight_tau,
        growth=settings.damping_growth,
    )
    return Method(Pmce(search, paper_damping=settings.damping == "paper"), update, needs_transcripts=words is not None)
