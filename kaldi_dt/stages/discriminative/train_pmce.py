"""train-pmce: phone-discriminating minimum classification error."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.arrays import Array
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
from kaldi_dt.stages.framework.options import input_option, option, with_default
from kaldi_dt.training.ebw import Ebw

_WORDS_TRIED_FOR_EACH_KEPT = 3  # Spelling alone says little about which neighbours sound alike.
_PHONES_A_WORD = 1.5  # A system whose words have more phones than this on average is taken to recognise words.


@dataclass(frozen=True)
class TrainPmceOptions(TrainingOptions):
    preset: str = option(
        "best",
        "set of defaults: best (also called default), or paper for the method as published",
        choices=("best", "default", "paper"),
    )
    num_iters: int = with_default(TrainingOptions, "num_iters", 6)
    nbest: int = option(10, "number of competitors for each reference phone", least=1)
    substrings: bool = option(True, "let insertions, deletions, several phones and whole words compete")
    competitors: str = option(
        "all",
        "source of competitors: all at once, or the lattice first and others only where it has none",
        choices=("all", "lattice"),
    )
    units: str = option(
        "auto",
        "units of the competitors that are not from lattices; auto is words, except in a phone recogniser",
        choices=("auto", "phones", "words"),
    )
    phone_map: str = input_option("", "file with lines `phone scored-as`; phones that are scored as one never compete")
    slope: float | None = option(
        None, "slope of the sigmoid loss; auto follows the spread of the misclassification measure", above=0
    )
    margin: float | None = option(
        None, "margin added to the misclassification measure; auto gives the starting model a loss of --mean-loss"
    )
    mean_loss: float = option(0.35, "mean loss of the starting model that --margin auto aims for", above=0, below=1)
    likelihood_scale: float | None = option(None, "scale of log-likelihoods in the loss; auto is --acwt", above=0)
    self_loop_scale: float = option(
        SELF_LOOP_SCALE, "scale of self-loop log probabilities, which should be that of the decoding graph", least=0
    )
    tau: float = option(50.0, "smoothing of Gaussians towards the last model, in frames", least=0)
    variance_tau: float = option(300.0, "count at which a Gaussian's variances take half their step", least=0)
    weight_tau: float | None = option(None, "smoothing of mixture weights; auto leaves them as they are", least=0)
    damping: str = option(
        "denominator",
        "occupancy on which EBW's constant D is based: the denominator's, or eq. (7) of the paper",
        choices=("denominator", "paper"),
    )
    damping_growth: float = option(
        1.2, "factor by which EBW's constant D grows from one iteration to the next", least=1
    )

    KALDI_ONLY = (*TrainingOptions.KALDI_ONLY, "boost", "cancel", "drop_frames")
    KALDI_DEFAULTS = {"boost": 0.0, "cancel": True, "drop_frames": False}
    PHONE_MAP_IS_FOR_DEV = False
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

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        reasons |= dict.fromkeys(self.KALDI_DEFAULTS, "it is an option of MMI, which P-MCE does not have")
        if self.margin is not None:
            reasons["mean_loss"] = "it is for --margin auto"
        if not self.substrings:
            reasons["units"] = "without --substrings, only single phones compete"
        return reasons


@stage(TrainPmceOptions)
def train_pmce(
    data: PathLike,
    lang: PathLike,
    ali: PathLike,
    denlats: PathLike | None = None,
    exp: PathLike | None = None,
    **options: Any,
) -> Results:
    """Train a GMM-HMM by phone-discriminating minimum classification error (P-MCE).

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
        `slope` and `margin` are those of the loss, and `competitors` is their number.
    """
    settings = TrainPmceOptions.build(options)
    denlats, exp = output_last(denlats, exp)
    return train("train-pmce", settings, (data, lang, ali, denlats), exp, lambda inputs: _method(inputs, settings))


def _word_edits(inputs: Inputs, settings: TrainPmceOptions, classes: Array) -> WordEdits | None:
    """The source of whole words as competitors, or None if single phones take their place."""
    if not settings.substrings or settings.units == "phones":
        return None
    if settings.units == "auto" and not (inputs.data.path / "text").exists():
        return None
    words = WordEdits(
        inputs.lang.lexicon,
        inputs.transcripts.values(),
        classes,
        inputs.lang.phone_set.optional_silence,
        _WORDS_TRIED_FOR_EACH_KEPT * settings.nbest,
    )
    if settings.units == "auto" and words.phones_a_word <= _PHONES_A_WORD:
        return None
    return words


def _method(inputs: Inputs, settings: TrainPmceOptions) -> Method:
    transitions = inputs.model.transitions
    phones = inputs.lang.phone_set
    with error_context(settings.phone_map or None):
        classes = phones.classes(read_phone_map(settings.phone_map) if settings.phone_map else {})
    words = _word_edits(inputs, settings, classes)
    search_settings = CompetitorSettings(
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
        search_settings,
    )
    update = Ebw(
        tau=settings.tau,
        variance_tau=settings.variance_tau,
        weight_tau=settings.weight_tau,
        growth=settings.damping_growth,
    )
    return Method(Pmce(search, paper_damping=settings.damping == "paper"), update, needs_transcripts=words is not None)
