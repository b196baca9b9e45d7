"""The options for a weighting tree's weight in a lattice."""

import re
from dataclasses import dataclass

from kaldi_dt.errors import UsageError
from kaldi_dt.stages.framework.options import DataPassOptions, input_option, option

_DEFAULT_WEIGHT = 1.0
_WEIGHT_PATTERN = r"[0-9]{1,3}\.?[0-9]*|\.[0-9]+"


@dataclass(frozen=True)
class TreeWeightOptions(DataPassOptions):
    tree_weight: str = option(
        "",
        f"weight of a weighting tree, {_DEFAULT_WEIGHT:g} unless given; of several, such as 0,0.5,1,1.5, "
        "the one with fewest errors on this data, which should be dev",
    )
    # This is no input_option, because it may be the output directory: dev can be rescored at its own weight.
    tune_on: str = option("", "directory where dev was rescored, whose tree weight is used here")
    ignore_words: str = option("", "words that do not count in the errors by which the tree weight is chosen")
    phone_map: str = input_option("", "file with lines `phone scored-as`, for choosing the tree weight")

    def __post_init__(self) -> None:
        if not all(re.fullmatch(_WEIGHT_PATTERN, word) for word in self._typed_weights):
            raise UsageError(f"--tree-weight takes numbers such as 0,0.5,1, not {self.tree_weight!r}.")
        if self.tree_weight and self.tune_on:
            raise UsageError("Give --tree-weight or --tune-on, not both.")

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if len(self.weights) == 1:
            reasons |= dict.fromkeys(("ignore_words", "phone_map"), "it is for choosing among several --tree-weight")
        return reasons

    @property
    def _typed_weights(self) -> list[str]:
        return self.tree_weight.replace(",", " ").split()

    @property
    def weights(self) -> list[float]:
        """The tree weights to try, in rising order."""
        return sorted(set(map(float, self._typed_weights))) or [_DEFAULT_WEIGHT]
