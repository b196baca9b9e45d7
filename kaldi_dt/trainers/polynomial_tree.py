"""A trained tree of polynomial classifiers: making it compact, and choosing its thresholds on dev."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.passes import map_features
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.models.schmm_dir import model_bytes
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognition.dev_set import DevSet
from kaldi_dt.system.adaptation_files import AdaptationModels
from kaldi_dt.training.criterion import ReadableCorpus, Utterance
from kaldi_dt.trees.polynomial.classifier import PolynomialTree
from kaldi_dt.trees.polynomial.model import Schmm
from kaldi_dt.trees.polynomial.shrinking import quantised, with_fewer_terms
from kaldi_dt.trees.polynomial.tuning import tune_thresholds


def compacted(work: Workspace, tree: PolynomialTree, boundaries: Array, num_terms: int, bits: int) -> PolynomialTree:
    """Keep `num_terms` in a mean node, or with 0 all, in so many `bits`. A tree never gets more bits than it had."""
    bits = min(bits, tree.bits)
    if num_terms:
        tree = with_fewer_terms(tree, boundaries, num_terms, work.workers.map)
    if bits != tree.bits:
        tree = quantised(tree, boundaries, bits)
    return tree


class DevTrials:
    """Decodes the dev set with variants of a tree. Making it checks the dev set."""

    def __init__(self, dev: DevSet, model_dir: Path, adaptation: AdaptationModels | None) -> None:
        self._model_dir = model_dir
        self._adaptation = adaptation
        self._dev = dev
        self._dev.source.check_first()
        self._measured: dict[tuple[str, ...], Results] = {}

    def tuned(self, work: Workspace, model: Schmm, given: dict[str, Any]) -> Schmm:
        """Choose each threshold that is not `given`, and record every trial."""
        model, trials = tune_thresholds(model, given, partial(self._trial, work))
        work.results["dev"] = trials
        return model

    def errors(self, work: Workspace, scorer: Scorer) -> Results:
        """The word errors of any model."""
        if self._adaptation:
            self._dev.adapt(work, self._adaptation, self._model_dir)
        errors = self._dev.errors(scorer, work.workers).metrics()
        return {name: errors[name] for name in ("wer", "errors", "words")}

    def change(self, work: Workspace, before: Results, model: Schmm) -> str:
        """A clause that compares a tuned model with the `errors` of another."""
        return f"on dev, errors go from {before['wer']:.2f}% to {self._trial(work, model)['wer']:.2f}%"

    def _trial(self, work: Workspace, model: Schmm) -> Results:
        """The metrics of one variant, which is decoded only the first time that it is tried."""
        tree = model.tree
        checkpoint = ("dev", str(tree.hierarchy.num_nodes), *map(str, tree.pruning))
        if checkpoint not in self._measured:
            self._measured[checkpoint] = work.checkpointed(checkpoint, partial(self._decode, work, model))
        row = tree_metrics(model) | self._measured[checkpoint]
        line = "Dev with {nodes} nodes and branch threshold {branch_threshold}: {wer:.2f}% errors, "
        log.info("%s%.1f%% of the nodes evaluated", line.format(**row), 100 * row["share_of_nodes_evaluated"])
        return row

    def _decode(self, work: Workspace, model: Schmm) -> Results:
        def count_nodes(_key: str, feats: Array) -> tuple[float, float]:
            _, node_share = model.score_counting_nodes(feats)
            return len(feats), len(feats) * node_share

        errors = self.errors(work, model)
        source = self._dev.source
        counted = map_features(count_nodes, source, source.keys, work.workers, UtteranceCounts(), "Counting nodes")
        frames, summed_shares = np.sum([counts for _, counts in counted], axis=0)
        return errors | {"share_of_nodes_evaluated": summed_shares / frames}


def scoring_work(work: Workspace, start: Scorer, model: Schmm, corpus: ReadableCorpus) -> list[str]:
    """Record what the tree saves against Gaussian mixtures, and return a line for the summary if `start` has those."""
    if not isinstance(start, DiagGmms):
        return []

    def over_batch(batch: list[Utterance]) -> list[float]:
        return [model.score_counting_nodes(each.feats)[1] for each in batch[:1]]

    share = np.mean([share for shares in corpus.map(over_batch, "Counting nodes") for share in shares])
    tree = round(share * model.tree.coefficients.size) + len(model.emissions.weights)
    gaussians = 2 * start.means.size
    work.results["multiplications"] = {"start": gaussians, "tree": tree}
    return [
        f"A frame visits {share:.0%} of the nodes. Scoring all states takes {tree:,} multiplications in place of "
        f"{gaussians:,}, though a decoder scores only the Gaussians that it needs."
    ]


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
