"""What train-tpc and shrink-tpc share: options for a tree's size and pruning, and the summary."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.errors import UsageError
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import Run
from kaldi_dt.stages.options.dev_set import DevSetOptions
from kaldi_dt.trainers.polynomial_tree import tree_metrics
from kaldi_dt.trees.polynomial.classifier import FLOAT_BITS, MAX_QUANTISED_BITS
from kaldi_dt.trees.polynomial.model import Schmm


@dataclass(frozen=True)
class _TreeSizeOptions(DataPassOptions):
    num_terms: int = option(
        0, "number of terms that a node keeps on average; 0 is all, which at --dim 32 are 561", least=0
    )
    bits: int = option(
        FLOAT_BITS, "number of bits for each coefficient, 2 to 16; 32 is floating point", least=2, below=FLOAT_BITS + 1
    )
    branch_threshold: float | None = option(
        None, "a branch whose probability is under 1 minus this is pruned; 1 prunes none", least=0.5, most=1
    )
    range_threshold: float | None = option(
        None, "a least-squares node whose estimate is this far outside [0, 1] is pruned", least=0
    )


@dataclass(frozen=True)
class TreeOptions(DevSetOptions, _TreeSizeOptions):
    """The options that train-tpc and shrink-tpc share."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if MAX_QUANTISED_BITS < self.bits < FLOAT_BITS:
            raise UsageError(f"--bits takes 2 to {MAX_QUANTISED_BITS}, or {FLOAT_BITS}, not {self.bits}.")

    def given_thresholds(self, logistic: bool) -> dict[str, Any]:
        """The thresholds that are not auto, by name. One that does not apply to such a tree is refused."""
        if logistic and self.range_threshold is not None:
            raise UsageError("--range-threshold is for a tree of --preset paper: a logistic node stays within [0, 1].")
        thresholds = {"branch_threshold": self.branch_threshold, "range_threshold": self.range_threshold}
        return {name: value for name, value in thresholds.items() if value is not None}


def finish_tree(run: Run, model: Schmm, *trade: str) -> Results:
    """Record the tree's metrics, and end the run with a summary of them and of the `trade`."""
    run.results |= tree_metrics(model)
    line = "{nodes} nodes, {depth} deep, in {model_bytes} bytes; the branch threshold is {branch_threshold}."
    return run.finish(line.format(**run.results), *trade)
