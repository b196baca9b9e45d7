"""The options of train-pmce."""

from dataclasses import dataclass

from kaldi_dt.errors import UsageError
from kaldi_dt.search.graph import SELF_LOOP_SCALE
from kaldi_dt.stages.discriminative.network_options import SequenceOptions
from kaldi_dt.stages.discriminative.training_loop import TrainingOptions
from kaldi_dt.stages.framework.options import StageOptions, input_option, option
from kaldi_dt.stages.shared.phone_groups import GuidanceOptions


@dataclass(frozen=True)
class _PmceOptions(SequenceOptions):
    preset: str = option(
        "best",
        "set of defaults: best (also called default), or paper for the method as published",
        choices=("best", "default", "paper"),
    )
    stop_early: bool = option(
        True, "stop when the held-out speakers get worse; off with --num-iters, --dev-data or --discriminate"
    )
    held_out: float = option(
        0.2,
        "share of the speech that judges a twin of the model, which is not trained on it; 0 judges nothing",
        least=0,
        below=0.5,
    )
    tokens: str = option(
        "all", "phones that are trained on: all, or those that the starting model gets wrong", choices=("all", "wrong")
    )
    nbest: int = option(10, "number of competitors for each reference phone", least=1)
    substrings: bool = option(True, "let insertions, deletions, several phones and whole words compete")
    competitors: str = option(
        "all",
        "source of competitors: all at once, or the lattice first and others only where it has none",
        choices=("all", "lattice"),
    )
    units: str = option(
        "auto",
        "units of further competitors; auto is words, except with --discriminate or in a phone recogniser",
        choices=("auto", "phones", "words"),
    )
    phone_map: str = input_option("", "file with lines `phone scored-as`; phones that are scored as one never compete")
    slope: float | None = option(
        None, "slope of the sigmoid loss; auto follows the spread of the misclassification measure", above=0
    )
    margin: float | None = option(
        None, "margin added to the misclassification measure; auto gives the starting model a loss of --mean-loss"
    )
    mean_loss: float | None = option(
        None,
        "mean loss of the starting model that --margin auto aims for; "
        "auto is 0.25, with words 0.1, with --discriminate 0.35, for a network 0.15",
        above=0,
        below=1,
    )
    edit_margin: float | None = option(
        None,
        "margin for each phone by which a competitor differs; auto is 0 with phones, else 1 or for a network 0.4",
        least=0,
    )
    prior_scale: float | None = option(
        None, "scale of the competitors' language model; auto is 1, or 1.3 for Gaussians of words", least=0
    )
    likelihood_scale: float | None = option(None, "scale of log-likelihoods in the loss; auto is --acwt", above=0)
    self_loop_scale: float = option(
        SELF_LOOP_SCALE, "scale of self-loop log probabilities, which should be that of the decoding graph", least=0
    )
    tau: float = option(20.0, "smoothing of Gaussians towards the last model, in frames", least=0)
    shared_tau: float | None = option(
        None,
        "further smoothing, towards the update of similar Gaussians, in frames; "
        "auto is 200, or 600 with words or --discriminate",
        least=0,
    )
    pool_variances: float | None = option(
        None,
        "smoothing of the starting variances towards those of the same phone state, in frames; "
        "auto is 20, or 0 with --discriminate",
        least=0,
    )
    variance_tau: float = option(300.0, "count at which a Gaussian's variances take half their step", least=0)
    weight_tau: float | None = option(
        None, "smoothing of mixture weights; auto leaves them be, but is 100 for a semi-continuous HMM", least=0
    )
    keep_sharpness: bool | None = option(
        None, "scale all variances so that the starting model's beam still suits the new one; auto does so with words"
    )
    damping: str = option(
        "denominator",
        "occupancy on which EBW's constant D is based: the denominator's, eq. (7) of the paper, "
        "or that equation with each of the frames counted once",
        choices=("denominator", "paper", "frames"),
    )
    damping_growth: float | None = option(
        None, "factor by which EBW's constant D grows with each iteration; auto is 1.2, or 1.6 with words", least=1
    )


@dataclass(frozen=True)
class _GuidedOptions(GuidanceOptions):
    baseline: str = input_option(
        "", "with --discriminate: alignment dir of the model whose errors set the limits; else that is the start"
    )


@dataclass(frozen=True)
class TrainPmceOptions(_PmceOptions, _GuidedOptions):
    KALDI_ONLY = (*TrainingOptions.KALDI_ONLY, "boost", "cancel", "drop_frames")
    KALDI_DEFAULTS = {"boost": 0.0, "cancel": True, "drop_frames": False}
    PHONE_MAP_IS_FOR_DEV = False
    IMPLIED = {"num_iters": {"stop_early": False}}
    PRESETS = {
        "paper": {
            "num_iters": 5,
            "held_out": 0.0,
            "nbest": 1,
            "substrings": False,
            "competitors": "lattice",
            "slope": 1.0,
            "margin": 0.0,
            "edit_margin": 0.0,
            "prior_scale": 1.0,
            "likelihood_scale": 0.125,
            "self_loop_scale": 1.0,
            "tau": 0.0,
            "shared_tau": 0.0,
            "pool_variances": 0.0,
            "variance_tau": 0.0,
            "keep_sharpness": False,
            "damping": "frames",
            "damping_growth": 1.0,
        }
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_delta()
        if self.discriminate and not self.held_out:
            raise UsageError("--discriminate needs held-out speakers to keep its limits: give --held-out above 0.")

    @property
    def must_decode_dev(self) -> bool:
        return not self.discriminate

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if not self.discriminate:
            guidance = _GuidedOptions.fields().keys() - StageOptions.fields().keys()
            reasons |= dict.fromkeys(sorted(guidance), "it is for --discriminate")
        reasons |= dict.fromkeys(self.KALDI_DEFAULTS, "it is an option of MMI, which P-MCE does not have")
        if self.margin is not None:
            reasons["mean_loss"] = "it is for --margin auto"
        if not self.substrings:
            reasons["units"] = "without --substrings, only single phones compete"
        return reasons
