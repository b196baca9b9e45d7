"""Choosing a tree's pruning thresholds on held-out data."""

from collections.abc import Callable, Collection
from typing import Any

from kaldi_dt.trees.polynomial.model import Schmm
from kaldi_dt.trees.polynomial.shrinking import with_fewer_nodes

# The metrics of one variant of a model. They include "errors", "share_of_nodes_evaluated" and its thresholds.
Trial = dict[str, Any]

_BRANCH_THRESHOLDS = (0.75, 0.9, 0.95, 0.98, 0.99, 0.999, 1.0)
_RANGE_THRESHOLDS = (0.25, 0.5, 1.0, 2.0, 4.0)
_SHARES_OF_NODES = (0.5, 0.25, 0.125)
_TOLERANCE = 0.01  # A faster threshold may add this share to the fewest errors.


def tune_thresholds(
    model: Schmm, fixed: Collection[str], measure: Callable[[Schmm], Trial]
) -> tuple[Schmm, dict[str, list[Trial]]]:
    """Choose in turn each threshold whose name is not in `fixed`, and then measure what smaller trees would lose.

    Returns the model with the chosen thresholds, and the trials under "branch_thresholds", "range_thresholds"
    and "sizes".
    """
    candidates: dict[str, tuple[float, ...]] = {"branch_threshold": _BRANCH_THRESHOLDS}
    if not model.tree.logistic:
        candidates["range_threshold"] = _RANGE_THRESHOLDS
    trials = {}
    for name, values in candidates.items():
        if name not in fixed:
            measured = [measure(model.pruned(**{name: value})) for value in values]
            trials[f"{name}s"] = measured
            model = model.pruned(**{name: cheapest(measured)[name]})
    num_nodes = model.tree.hierarchy.num_nodes
    sizes = {num_nodes} | {max(int(share * num_nodes), 1) for share in _SHARES_OF_NODES}
    trials["sizes"] = [measure(with_fewer_nodes(model, size)) for size in sorted(sizes)]
    return model, trials


def cheapest(trials: list[Trial]) -> Trial:
    """The trial that evaluates the fewest nodes, among those with about the fewest errors."""
    allowed = (1 + _TOLERANCE) * min(trial["errors"] for trial in trials)
    accurate = [trial for trial in trials if trial["errors"] <= allowed]
    return min(accurate, key=lambda trial: trial["share_of_nodes_evaluated"])
