"""train-pmce: phone-discriminating minimum classification error."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_phone_map
from kaldi_dt.stages.discriminative.iteration_options import SequenceOptions, TrainingOptions
from kaldi_dt.stages.discriminative.training_loop import train
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, DENLATS, REFINES_MODEL
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, input_option, option
from kaldi_dt.stages.options.guidance import GuidanceOptions
from kaldi_dt.trainers.inputs import Inputs
from kaldi_dt.trainers.method import Guide, Method
from kaldi_dt.trainers.pmce import NUM_ITERS, PAPER, PAPER_ITERS, PmceSettings, PmceSystem, TrainingWords, pmce_method

_SETTINGS_WITH_OPTIONS = ("acwt", "nbest", "units", "self_loop_scale", "tau", "weight_tau")


@dataclass(frozen=True)
class _PmceOptions(SequenceOptions):
    preset: str = option(
        "best",
        "set of defaults: best (also called default), or paper for the method as published",
        choices=("best", "default", "paper"),
    )
    num_iters: int | None = option(  # type: ignore[assignment]
        None,
        f"number of iterations of extended Baum-Welch; auto is {NUM_ITERS}, or fewer if held-out speakers get worse",
        least=0,
    )
    nbest: int = option(PmceSettings.nbest, "number of competitors for each reference phone", least=1)
    units: str = option(
        "auto",
        "units of further competitors; auto is words, except with --discriminate or in a phone recogniser",
        choices=("auto", "phones", "words"),
    )
    phone_map: str = input_option("", "file with lines `phone scored-as`; phones that are scored as one never compete")
    self_loop_scale: float = option(
        PmceSettings.self_loop_scale,
        "scale of self-loop log probabilities, which should be that of the decoding graph",
        least=0,
    )
    tau: float = option(PmceSettings.tau, "smoothing of Gaussians towards the last model, in frames", least=0)
    weight_tau: float | None = option(
        None, "smoothing of mixture weights; auto leaves them be, but is 100 for a semi-continuous HMM", least=0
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
    PRESETS = {
        "paper": {
            "num_iters": PAPER_ITERS,
            "nbest": PAPER.nbest,
            "self_loop_scale": PAPER.self_loop_scale,
            "tau": PAPER.tau,
        }
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_delta()

    @property
    def must_decode_dev(self) -> bool:
        return not self.discriminate

    @property
    def most_iterations(self) -> int:
        return NUM_ITERS if self.num_iters is None else self.num_iters

    @property
    def pmce(self) -> PmceSettings:
        """These options as the method takes them."""
        given = {name: getattr(self, name) for name in _SETTINGS_WITH_OPTIONS}
        given["stop_early"] = self.num_iters is None and not self.dev_data
        if self.discriminate:  # Its limits are kept on held-out speakers.
            given["held_out"] = PmceSettings.held_out
        return replace(PAPER if self.preset == "paper" else PmceSettings(), **given)

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if not self.discriminate:
            guidance = _GuidedOptions.fields().keys() - StageOptions.fields().keys()
            reasons |= dict.fromkeys(sorted(guidance), "it is for --discriminate")
        if self.preset == "paper":
            reasons["units"] = "in the paper only single phones compete"
        return reasons | dict.fromkeys(self.KALDI_DEFAULTS, "it is an option of MMI, which P-MCE does not have")


@stage(
    TrainPmceOptions,
    reads=ALIGNED_DATA | {"denlats": DENLATS},
    makes=DirType.MODEL,
    features=REFINES_MODEL,
    learns=True,
)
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
    return train(settings, (data, lang, ali, denlats), exp, partial(_method, settings))


def _method(settings: TrainPmceOptions, inputs: Inputs) -> Method:
    system = pmce_system(inputs, settings.phone_map)
    has_text = settings.units == "words" or (settings.units == "auto" and (inputs.data.path / "text").exists())
    words = training_words(inputs) if has_text and settings.pmce.substrings else None
    method = pmce_method(system, words, settings.pmce, is_guided=bool(settings.discriminate))
    if not settings.discriminate:
        return method
    if not isinstance(inputs.system.scorer, DiagGmms):
        raise InputError("--discriminate needs Gaussian mixtures", "Give a GMM system's alignments", inputs.ali.path)
    baseline = Path(settings.baseline) if settings.baseline else None
    criterion: Any = method.criterion
    guide = Guide(
        settings.groups(inputs.lang), settings.delta, baseline, lambda each: replace(criterion, pair_weights=each)
    )
    return replace(method, guide=guide)


def pmce_system(inputs: Inputs, phone_map: PathLike = "") -> PmceSystem:
    """The system of the alignments."""
    phones = inputs.lang.phone_set
    with error_context(phone_map or None):
        classes = phones.classes(read_phone_map(phone_map) if phone_map else {})
    return PmceSystem(inputs.transitions, inputs.system.tree, inputs.system.scorer, phones, classes)


def training_words(inputs: Inputs) -> TrainingWords:
    """Perturbed copies count once, or no word would seem rare."""
    originals = {inputs.data.utt2uniq.get(key, key): words for key, words in inputs.transcripts.items()}
    counts = Counter(word for words in originals.values() for word in words.tolist())
    return TrainingWords(inputs.lang.lexicon, counts, inputs.lang.silence)
