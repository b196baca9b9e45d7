"""The options of train-weight-tree."""

from dataclasses import dataclass, replace

from kaldi_dt.errors import UsageError
from kaldi_dt.stages.framework.declarations import DENLATS
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.options.dev_set import DevDataOptions
from kaldi_dt.trees.weighting.training import BEST, PAPER, NodeSettings

_USUAL_LATTICE_ITERS = 3


@dataclass(frozen=True)
class TrainWeightTreeOptions(DevDataOptions):
    preset: str = option(
        "best",
        "paper is the method as published, with a weight for each feature; best has a full transform and durations",
        choices=("best", "paper"),
    )
    error_threshold: float | None = option(
        None, "error rate below which a node is not split; auto is the best on held-out speech", least=0
    )
    num_iters: int = option(BEST.epochs, "number of passes of GPD at each node; 0 leaves unit weights", least=0)
    lattice_iters: int | None = option(
        None, "number of passes of GPD over lattices, for rescore-lattices; auto is 3, or 0 with --num-iters 0", least=0
    )
    denlats: str = input_option("", "denominator lattices of the data; without them they are made here", kind=DENLATS)
    acwt: float = option(0.1, "acoustic scale in the lattices", above=0)
    dev_ali: str = input_option("", "alignments of --dev-data; without them it is aligned here")

    SAMPLES_TO_FIT_MEMORY = True
    PRESETS = {"paper": {"error_threshold": 0.05, "lattice_iters": 0}}

    def __post_init__(self) -> None:
        if (self.error_threshold or 0) > 1:
            raise UsageError("--error-threshold is a share, at most 1: write 5% as 0.05.")
        if self.dev_ali and not self.dev_data:
            raise UsageError("--dev-ali needs --dev-data.")

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if not self.lattice_epochs:
            reasons |= dict.fromkeys(("denlats", "acwt"), "there is no pass over lattices")
        return reasons

    @property
    def nodes(self) -> NodeSettings:
        return replace(PAPER if self.preset == "paper" else BEST, epochs=self.num_iters)

    @property
    def lattice_epochs(self) -> int:
        if self.lattice_iters is None:
            return _USUAL_LATTICE_ITERS if self.num_iters else 0
        return self.lattice_iters
