"""The options of train-weight-tree."""

from dataclasses import dataclass

from kaldi_dt.errors import UsageError
from kaldi_dt.stages.framework.declarations import DENLATS
from kaldi_dt.stages.framework.options import DataPassOptions, input_option, option
from kaldi_dt.stages.options.dev_set import DevDataOptions
from kaldi_dt.trees.weighting.criteria import CRITERIA
from kaldi_dt.trees.weighting.cuts import CUTS
from kaldi_dt.trees.weighting.lattice_training import LatticeSettings
from kaldi_dt.trees.weighting.training import NodeSettings

_USUAL_LATTICE_ITERS = 3


@dataclass(frozen=True)
class _GrowingOptions(DataPassOptions):
    preset: str = option("best", "set of defaults; paper is the method as published", choices=("best", "paper"))
    split: str = option("balanced", "how a node's confusion graph is cut", choices=tuple(CUTS))
    error_threshold: float | None = option(
        None, "error rate below which a node is not split; auto is the best on held-out speech", least=0
    )
    node_params: str = option(
        "affine", "what a node learns: a weight for each feature, or a full transform", choices=("diagonal", "affine")
    )
    phone_offsets: bool = option(True, "let nodes also add a function of the duration to each phone's score")
    criterion: str = option("mmi", "loss that generalised probabilistic descent (GPD) lowers", choices=tuple(CRITERIA))
    confused_share: float = option(
        0.99, "a node trains on its most confused phones, enough to hold this share of its confusions", above=0
    )
    num_iters: int = option(5, "number of passes of GPD at each node; 0 leaves unit weights", least=0)
    learning_rate: float = option(0.12, "size of GPD's first step", above=0, below=10)
    slope: float = option(0.1, "scale of log-likelihoods in the loss", above=1e-3, below=100)
    margin: float = option(5.0, "log-likelihood by which the reference phone should lead", least=0, below=1e6)
    tau: float = option(10.0, "pull towards the parent's parameters, in segments", least=0)
    noise: float = option(0.35, "random shift of each training segment, in standard deviations", least=0, below=10)
    precondition: bool = option(True, "scale GPD's step for each feature, and clip long gradients")
    lattice_iters: int | None = option(
        None, "number of passes of GPD over lattices, for rescore-lattices; auto is 3, or 0 with --num-iters 0", least=0
    )
    denlats: str = input_option("", "denominator lattices of the data; without them they are made here", kind=DENLATS)
    acwt: float = option(0.1, "acoustic scale in the lattices", above=0)


@dataclass(frozen=True)
class TrainWeightTreeOptions(DevDataOptions, _GrowingOptions):
    dev_ali: str = input_option("", "alignments of --dev-data; without them it is aligned here")

    SAMPLES_TO_FIT_MEMORY = True
    PRESETS = {
        "paper": {
            "split": "mincut",
            "error_threshold": 0.05,
            "node_params": "diagonal",
            "phone_offsets": False,
            "criterion": "mce",
            "confused_share": 0.8,
            "learning_rate": 0.02,
            "slope": 1.0,
            "margin": 0.0,
            "tau": 0.0,
            "noise": 0.0,
            "precondition": False,
            "lattice_iters": 0,
        }
    }

    def __post_init__(self) -> None:
        if (self.error_threshold or 0) > 1 or self.confused_share > 1:
            raise UsageError("--error-threshold and --confused-share are shares, at most 1: write 5% as 0.05.")
        if self.node_params == "affine" and not self.precondition:
            raise UsageError("--precondition false is for --node-params diagonal: a matrix cannot be trained without.")
        if self.dev_ali and not self.dev_data:
            raise UsageError("--dev-ali needs --dev-data.")

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if self.num_iters == 0:
            reasons |= dict.fromkeys(("learning_rate", "margin", "noise", "tau"), "--num-iters 0 trains no node")
        if not self.on_lattices.epochs:
            reasons |= dict.fromkeys(("denlats", "acwt"), "there is no pass over lattices")
        return reasons

    @property
    def training(self) -> NodeSettings:
        """The options that say how each node is trained."""
        return NodeSettings(
            affine=self.node_params == "affine",
            phone_offsets=self.phone_offsets,
            criterion=self.criterion,
            slope=self.slope,
            margin=self.margin,
            tau=self.tau,
            noise=self.noise,
            step=self.learning_rate,
            epochs=self.num_iters,
            precondition=self.precondition,
        )

    @property
    def on_lattices(self) -> LatticeSettings:
        """The options that say how the tree is trained on lattices."""
        epochs = self.lattice_iters
        if epochs is None:
            epochs = _USUAL_LATTICE_ITERS if self.num_iters else 0
        return LatticeSettings(self.node_params == "affine", self.phone_offsets, self.acwt, epochs)
