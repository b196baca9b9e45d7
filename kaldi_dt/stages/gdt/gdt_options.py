"""The options of train-gdt."""

from dataclasses import dataclass

from kaldi_dt.errors import UsageError
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.gdt.transform import Layout
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import pipeline_from
from kaldi_dt.io.kaldi.text import flag, split_settings
from kaldi_dt.limits import CONTEXT_FRAMES
from kaldi_dt.preparation.filterbank_layout import filterbank_layout
from kaldi_dt.stages.framework.declarations import DATA
from kaldi_dt.stages.framework.options import DataPassOptions, input_option, option, with_default
from kaldi_dt.stages.ml.ml_options import MlOptions, iteration_numbers
from kaldi_dt.stages.options.guidance import GuidanceOptions


@dataclass(frozen=True)
class TrainGdtOptions(GuidanceOptions, DataPassOptions):
    num_iters: int = option(200, "most steps of the solver; 0 keeps the DCT", least=0)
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

    PRESETS = {"paper": {"diagonalise": False, "focus": 0.0, "mixture_iters": 0}}

    def __post_init__(self) -> None:
        iteration_numbers("realign_iters", self.realign_iters)
        self.check_delta()
        if self.reach > CONTEXT_FRAMES:
            raise UsageError(f"--delta-opts needs {self.reach} frames on each side, and the limit is {CONTEXT_FRAMES}.")

    def pipeline(self) -> Pipeline:
        """CMVN and the deltas."""
        texts = {"cmvn_opts": self.cmvn_opts, "delta_opts": self.delta_opts}
        return pipeline_from({name: split_settings([(flag(name), text)]) for name, text in texts.items()})

    def layout(self, data: DataDir) -> Layout:
        """That of the data's filterbanks, with the deltas."""
        return filterbank_layout(data, self.energy, self.num_ceps, self.pipeline().delta_order + 1)

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if not self.guided:
            reasons["focus"] = "--num-iters 0 keeps the DCT"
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
