"""What train-tpc and shrink-tpc share: options for a tree's size and pruning, and choosing thresholds on dev."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.arrays import Array
from kaldi_dt.errors import UsageError
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.models.schmm_dir import model_bytes
from kaldi_dt.stages.decoding.score import folding_of
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import Run, log
from kaldi_dt.stages.framework.utterance_counts import UtteranceCounts
from kaldi_dt.stages.shared.dev_set import DevSet
from kaldi_dt.stages.shared.systems import map_features
from kaldi_dt.trees.polynomial.classifier import PolynomialTree
from kaldi_dt.trees.polynomial.model import Schmm
from kaldi_dt.trees.polynomial.shrinking import quantised, with_fewer_nodes, with_fewer_terms

_LADDERS = {
    "branch_threshold": (0.75, 0.9, 0.95, 0.98, 0.99, 0.999, 1.0),
    "range_threshold": (0.25, 0.5, 1.0, 2.0, 4.0),
}
_SHARES_OF_NODES = (0.5, 0.25, 0.125)
_TOLERANCE = 0.01  # Of the fewest errors on dev: what the cheaper threshold may add.


@dataclass(frozen=True)
class TreeOptions(DataPassOptions):
    num_terms: int = option(0, "terms that a node keeps on average; 0 is all, which at --dim 32 are 561", least=0)
    bits: int = option(32, "for each coefficient, 2 to 16; 32 is floating point", least=2, below=33)
    branch_threshold: float | None = option(
        None, "a branch whose probability is under 1 minus this is pruned; 1 prunes none", least=0.5
    )
    range_threshold: float | None = option(
        None, "a least-squares node whose estimate is this far outside [0, 1] is pruned", least=0
    )
    dev_data: str = option("", "decode this data dir to choose the thresholds that are auto")
    dev_graph: str = option("", "graph dir for --dev-data")
    dev_acwt: float = option(0.1, "acoustic scale for --dev-data", above=0)
    ignore_words: str = option("", "words that do not count in the errors on --dev-data")
    phone_map: str = option("", "file with lines `phone scored-as`, for the errors on --dev-data")

    def __post_init__(self) -> None:
        if bool(self.dev_data) != bool(self.dev_graph):
            raise UsageError("--dev-data and --dev-graph go together.")
        if 16 < self.bits < 32:
            raise UsageError(f"--bits takes 2 to 16, or 32, not {self.bits}.")
        if (self.branch_threshold or 1) > 1:
            raise UsageError(f"--branch-threshold must be at most 1, not {self.branch_threshold}.")

    def thresholds(self, logistic: bool) -> dict[str, Any]:
        """Those that were given."""
        if logistic and self.range_threshold is not None:
            raise UsageError("--range-threshold is for --node-loss least-squares: a logistic node stays within [0, 1].")
        return {
            name: value
            for name in ("branch_threshold", "range_threshold")
            if (value := getattr(self, name)) is not None
        }


def compacted(run: Run, tree: PolynomialTree, boundaries: Array, settings: TreeOptions) -> PolynomialTree:
    """With `--num-terms` and `--bits`. A tree never gets more bits than it had."""
    bits = min(settings.bits, tree.grid.bits if tree.grid else 32)
    if settings.num_terms:
        tree = run.remember("Ranking", lambda: with_fewer_terms(tree, boundaries, settings.num_terms, run.workers.map))
    return tree if bits == (tree.grid.bits if tree.grid else 32) else quantised(tree, boundaries, bits)


class DevTrials:
    """Decodes the dev set with variants of a tree."""

    def __init__(
        self, settings: TreeOptions, transitions: TransitionModel, model_dir: Path, pipeline: Pipeline, dim: int | None
    ) -> None:
        source = FeatureSource(DataDir(settings.dev_data), pipeline, dim=dim)
        folding = folding_of(settings.ignore_words, settings.phone_map)
        self._dev = DevSet(source, Path(settings.dev_graph), transitions, model_dir, settings.dev_acwt, folding)
        self._settings, self._source = settings, source
        self._measured: dict[str, Results] = {}
        source.check_first()

    def tuned(self, run: Run, model: Schmm) -> Schmm:
        """Choose each threshold that was not given, and measure what smaller trees would lose."""
        given, trials = self._settings.thresholds(model.tree.logistic), {}
        for name, ladder in _LADDERS.items():
            if name not in given and name in tree_metrics(model):
                trials[f"{name}s"] = rows = [self._trial(run, model.pruned(**{name: value})) for value in ladder]
                model = model.pruned(**{name: cheapest(rows)[name]})
        count = model.tree.hierarchy.num_nodes
        sizes = sorted({count, *(max(int(share * count), 1) for share in _SHARES_OF_NODES)})
        trials["sizes"] = [self._trial(run, with_fewer_nodes(model, size)) for size in sizes]
        run.results["dev"] = trials
        return model

    def _trial(self, run: Run, model: Schmm) -> Results:
        def measure() -> Results:
            work = map_features(
                partial(_work, model), self._source, self._source.keys, run.workers, UtteranceCounts(), "Counting nodes"
            )
            frames, nodes = np.sum([own for _, own in work], axis=0)
            errors = self._dev.errors(model, run.workers).metrics()
            counts = {name: errors[name] for name in ("wer", "errors", "words")}
            return counts | {"share_of_nodes_evaluated": nodes / frames}

        row = tree_metrics(model)
        if (step := f"Dev {row}") not in self._measured:
            self._measured[step] = run.remember(step, measure)
        row |= self._measured[step]
        line = "Dev with {nodes} nodes and branch threshold {branch_threshold}: {wer:.2f}% errors, "
        log.info("%s%.1f%% of the nodes evaluated", line.format(**row), 100 * row["share_of_nodes_evaluated"])
        return row


def _work(model: Schmm, _: str, feats: Array) -> tuple[float, float]:
    return len(feats), len(feats) * model.score_counting_nodes(feats)[1]


def cheapest(trials: list[Results]) -> Results:
    """The one that evaluates fewest nodes, of those with about the fewest errors."""
    allowed = (1 + _TOLERANCE) * min(trial["errors"] for trial in trials)
    return min(
        (trial for trial in trials if trial["errors"] <= allowed), key=lambda trial: trial["share_of_nodes_evaluated"]
    )


def tree_metrics(model: Schmm) -> Results:
    tree = model.tree
    metrics = {
        "nodes": tree.hierarchy.num_nodes,
        "joint_nodes": tree.num_joint,
        "depth": int(tree.hierarchy.depths.max()),
        "coefficients": int(np.count_nonzero(tree.coefficients)),
        "bits": tree.grid.bits if tree.grid else 32,
        "model_bytes": model_bytes(model),
        "branch_threshold": tree.pruning.branch_threshold,
    }
    return metrics | ({} if tree.logistic else {"range_threshold": tree.pruning.range_threshold})


def finish_tree(run: Run, model: Schmm) -> Results:
    run.results |= tree_metrics(model)
    line = "{nodes} nodes, {depth} deep, in {model_bytes} bytes; the branch threshold is {branch_threshold}."
    return run.finish(line.format(**run.results))
