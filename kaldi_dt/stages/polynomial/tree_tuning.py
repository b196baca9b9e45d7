"""What train-tpc and shrink-tpc share: options for a tree's size and pruning, and choosing thresholds on dev."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.passes import map_features
from kaldi_dt.errors import UsageError
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.models.schmm_dir import model_bytes
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import Run
from kaldi_dt.stages.options.dev_set import DevSetOptions, dev_set_of
from kaldi_dt.system.adaptation_files import AdaptationModels
from kaldi_dt.trees.polynomial.classifier import FLOAT_BITS, MAX_QUANTISED_BITS, PolynomialTree
from kaldi_dt.trees.polynomial.model import Schmm
from kaldi_dt.trees.polynomial.shrinking import quantised, with_fewer_terms
from kaldi_dt.trees.polynomial.tuning import tune_thresholds


@dataclass(frozen=True)
class _TreeSizeOptions(DataPassOptions):
    num_terms: int = option(
        0, "number of terms that a node keeps on average; 0 is all, which at --dim 32 are 561", least=0
    )
    bits: int = option(
        FLOAT_BITS, "number of bits for each coefficient, 2 to 16; 32 is floating point", least=2, below=FLOAT_BITS + 1
    )
    branch_threshold: float | None = option(
        None, "a branch whose probability is under 1 minus this is pruned; 1 prunes none", least=0.5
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
        if self.branch_threshold is not None and self.branch_threshold > 1:
            raise UsageError(f"--branch-threshold must be at most 1, not {self.branch_threshold}.")

    def given_thresholds(self, logistic: bool) -> dict[str, Any]:
        """The thresholds that are not auto, by name. One that does not apply to such a tree is refused."""
        if logistic and self.range_threshold is not None:
            raise UsageError("--range-threshold is for --node-loss least-squares: a logistic node stays within [0, 1].")
        thresholds = {"branch_threshold": self.branch_threshold, "range_threshold": self.range_threshold}
        return {name: value for name, value in thresholds.items() if value is not None}


def compacted(run: Run, tree: PolynomialTree, boundaries: Array, settings: TreeOptions) -> PolynomialTree:
    """Apply `--num-terms` and `--bits`. A tree never gets more bits than it had."""
    bits = min(settings.bits, tree.bits)
    if settings.num_terms:
        tree = run.checkpointed(
            "terms", partial(with_fewer_terms, tree, boundaries, settings.num_terms, run.workers.map)
        )
    if bits != tree.bits:
        tree = quantised(tree, boundaries, bits)
    return tree


class DevTrials:
    """Decodes the dev set with variants of a tree. Making it checks the dev set and its graph."""

    def __init__(
        self,
        settings: TreeOptions,
        transitions: TransitionModel,
        model_dir: Path,
        pipeline: Pipeline,
        dim: int | None,
        adaptation: AdaptationModels | None,
    ) -> None:
        self._model_dir = model_dir
        self._adaptation = adaptation
        self._settings = settings
        self._dev = dev_set_of(settings, transitions, model_dir, pipeline, dim)
        self._dev.source.check_first()
        self._measured: dict[tuple[str, ...], Results] = {}

    def tuned(self, run: Run, model: Schmm) -> Schmm:
        """Choose each threshold that was not given, and record every trial in the run's results."""
        if self._adaptation:
            self._dev.adapt(run, self._adaptation, self._model_dir)
        given = self._settings.given_thresholds(model.tree.logistic)
        model, trials = tune_thresholds(model, given, partial(self._trial, run))
        run.results["dev"] = trials
        return model

    def _trial(self, run: Run, model: Schmm) -> Results:
        """The metrics of one variant, which is decoded only the first time that it is tried."""
        tree = model.tree
        checkpoint = ("dev", str(tree.hierarchy.num_nodes), *map(str, tree.pruning))
        if checkpoint not in self._measured:
            self._measured[checkpoint] = run.checkpointed(checkpoint, partial(self._decode, run, model))
        row = tree_metrics(model) | self._measured[checkpoint]
        line = "Dev with {nodes} nodes and branch threshold {branch_threshold}: {wer:.2f}% errors, "
        log.info("%s%.1f%% of the nodes evaluated", line.format(**row), 100 * row["share_of_nodes_evaluated"])
        return row

    def _decode(self, run: Run, model: Schmm) -> Results:
        def count_nodes(_key: str, feats: Array) -> tuple[float, float]:
            _, node_share = model.score_counting_nodes(feats)
            return len(feats), len(feats) * node_share

        source = self._dev.source
        counted = map_features(count_nodes, source, source.keys, run.workers, UtteranceCounts(), "Counting nodes")
        frames, summed_shares = np.sum([counts for _, counts in counted], axis=0)
        errors = self._dev.errors(model, run.workers).metrics()
        metrics = {name: errors[name] for name in ("wer", "errors", "words")}
        return metrics | {"share_of_nodes_evaluated": summed_shares / frames}


def tree_metrics(model: Schmm) -> Results:
    """The size and the thresholds of a model's tree, as `results.json` has them."""
    tree = model.tree
    metrics = {
        "nodes": tree.hierarchy.num_nodes,
        "joint_nodes": tree.num_joint,
        "depth": int(tree.hierarchy.depths.max()),
        "coefficients": int(np.count_nonzero(tree.coefficients)),
        "bits": tree.bits,
        "model_bytes": model_bytes(model),
        "branch_threshold": tree.pruning.branch_threshold,
    }
    if not tree.logistic:
        metrics["range_threshold"] = tree.pruning.range_threshold
    return metrics


def finish_tree(run: Run, model: Schmm) -> Results:
    """Record the tree's metrics, and end the run with a summary of them."""
    run.results |= tree_metrics(model)
    line = "{nodes} nodes, {depth} deep, in {model_bytes} bytes; the branch threshold is {branch_threshold}."
    return run.finish(line.format(**run.results))
