"""The options of train-gdt."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.errors import UsageError
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.exp_dir import pipeline_from
from kaldi_dt.io.kaldi.text import flag, split_settings
from kaldi_dt.limits import CONTEXT_FRAMES
from kaldi_dt.stages.framework.declarations import DATA
from kaldi_dt.stages.framework.options import DataPassOptions, input_option, option, with_default
from kaldi_dt.stages.ml.ml_options import MlOptions, iteration_numbers
from kaldi_dt.stages.options.guidance import GuidanceOptions

_DEFAULT_STEPS = {"bhattacharyya": 200, "mce": 60}  # A step of mce costs far more, and its late steps gain little.
_DESCENT_STEPS_FACTOR = 10  # Gradient descent gets this many steps for each of Newton's.


@dataclass(frozen=True)
class TrainGdtOptions(GuidanceOptions, DataPassOptions):
    error: str = option(
        "bhattacharyya",
        "measure of a pair's error: the Bhattacharyya bound, or a smoothed count",
        choices=("bhattacharyya", "mce"),
    )
    scope: str | None = option(
        None, "features that errors are computed on; auto is all for mce, else cepstra", choices=("cepstra", "all")
    )
    priors: bool = option(True, "weight the discriminatory pairs by how often their phones occur")
    solver: str = option(
        "newton", "solver of the barrier problems; gd is the paper's gradient descent", choices=("newton", "gd")
    )
    precondition: bool = option(True, "let the solver work on whitened bands, where it needs fewer steps")
    num_iters: int | None = option(
        None,
        "most steps of the solver; 0 keeps the DCT; auto is 200, or 60 for mce, and ten times that for gd",
        least=0,
    )
    num_ceps: int = option(12, "number of outputs of the transform, besides the energy", least=1)
    energy: str = option("auto", "the energy's column in the features", choices=("auto", "first", "last", "none"))
    delta_opts: str = option("", "options of add-deltas, such as --delta-order=1")
    diagonalise: bool | None = option(
        None, "add MLLT, which changes no guarantee; auto is true unless --num-iters is 0"
    )
    focus: float = option(0.15, "share of the other phones' Gaussians that goes to the chosen ones", least=0, below=1)
    num_leaves: int = option(0, "grow a tree with this many pdfs; 0 keeps the alignments' tree", least=0)
    tot_gauss: int = option(0, "final number of Gaussians; 0 is as many as the alignments' model has", least=0)
    ml_iters: int = option(MlOptions.num_iters, "number of iterations of EM for the model", least=2)
    realign_iters: str = with_default(MlOptions, "realign_iters", "")
    retry_beam: float = with_default(MlOptions, "retry_beam", MlOptions.retry_beam)
    cmvn_opts: str = with_default(MlOptions, "cmvn_opts", "")
    mixture_iters: int = option(
        6, "number of iterations of guided P-MCE on the mixtures; with 0 only the bound is guaranteed", least=0
    )
    acwt: float = option(0.1, "acoustic scale of P-MCE", above=0)
    dev_data: str = input_option(
        "",
        "data dir with filterbanks on which the final errors are checked; else held-out training speech serves",
        kind=DATA,
    )
    preset: str = option(
        "default",
        "set of defaults: paper is the method as published; default and best are the same",
        choices=("default", "best", "paper"),
    )

    PRESETS = {
        "paper": {
            "solver": "gd",
            "precondition": False,
            "priors": False,
            "diagonalise": False,
            "focus": 0.0,
            "mixture_iters": 0,
        }
    }

    def __post_init__(self) -> None:
        iteration_numbers("realign_iters", self.realign_iters)
        self.check_delta()
        if self.reach > CONTEXT_FRAMES:
            raise UsageError(f"--delta-opts needs {self.reach} frames on each side, and the limit is {CONTEXT_FRAMES}.")

    def pipeline(self) -> Pipeline:
        """CMVN and the deltas."""
        texts = {"cmvn_opts": self.cmvn_opts, "delta_opts": self.delta_opts}
        return pipeline_from({name: split_settings([(flag(name), text)]) for name, text in texts.items()})

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if not self.guided:
            reasons |= dict.fromkeys(("focus", "solver", "precondition", "priors"), "--num-iters 0 keeps the DCT")
        if not self.guides_mixtures:
            reasons |= dict.fromkeys(("acwt", "dev_data"), "the mixtures are not trained by P-MCE")
        return reasons

    @property
    def guides_mixtures(self) -> bool:
        """Whether P-MCE follows."""
        return self.guided and self.mixture_iters > 0

    @property
    def reach(self) -> int:
        """The frames on each side that the deltas need."""
        return self.pipeline().delta_order * self.pipeline().delta_window

    @property
    def guided(self) -> bool:
        """Whether the transform is trained, and not left as the DCT."""
        return self.num_iters != 0

    @property
    def max_steps(self) -> int:
        """The limit on the solver's steps."""
        if self.num_iters is not None:
            return self.num_iters
        if self.solver == "gd":
            return _DESCENT_STEPS_FACTOR * _DEFAULT_STEPS[self.error]
        return _DEFAULT_STEPS[self.error]

    def terms(self) -> dict[str, Any]:
        """Return what the guarantee is about: delta, the measure of error and the features that it is taken on."""
        scope = self.scope or ("all" if self.error == "mce" else "cepstra")
        return {"delta": self.delta, "error": self.error, "scope": scope}
