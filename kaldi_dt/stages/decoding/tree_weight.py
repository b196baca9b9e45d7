"""Choosing how much a weighting tree counts in a lattice, beside the acoustic scores."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, Scorer
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.passes import map_scored
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.evaluation.sweep import best_hypotheses, count_errors, sweep_of
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.results import read_results
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognition.decoding import Vocabulary
from kaldi_dt.recognition.folding import folding_of, warn_of_unmatched
from kaldi_dt.stages.framework.options import DataPassOptions, input_option, option
from kaldi_dt.stages.framework.run import Run
from kaldi_dt.trees.weighting.rescoring import TreeScoredLattice

_DEFAULT_WEIGHT = 1.0
_WEIGHT_LIMIT = 1000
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


def choose_tree_weight(
    run: Run,
    settings: TreeWeightOptions,
    tree_scored: Callable[[str, FrameScores], TreeScoredLattice],
    scorer: Scorer,
    source: FeatureSource,
    keys: list[str],
    vocabulary: Vocabulary,
) -> float:
    """The weight that was given, or dev's, or the best of several on the utterances `keys`.

    `tree_scored(key, scores)` gives an utterance's lattice. Each weight is measured at its own best LM weight and
    insertion penalty, among those that score tries by default.
    """
    if settings.tune_on:
        return _recorded_weight(Path(settings.tune_on))
    weights = settings.weights
    if len(weights) == 1:
        return weights[0]
    folding = folding_of(settings.ignore_words, settings.phone_map)
    references = folding.of_each(source.data.text)
    warn_of_unmatched(folding, settings.phone_map, vocabulary.words, source.data.text)
    sweep = sweep_of()

    def errors_of(key: str, scores: FrameScores) -> Array:
        """One utterance's errors, (tree weights, points of the sweep)."""
        lattice = tree_scored(key, scores)
        hypotheses = []
        for weight in weights:
            hypotheses += best_hypotheses(lattice.weighted(weight), sweep, lambda ids: folding(vocabulary(ids)))
        return count_errors(references[key], hypotheses).each.reshape(len(weights), len(sweep))

    counts = UtteranceCounts()
    counts.skipped = {key: "no transcript" for key in keys if key not in references}
    transcribed = [key for key in keys if key in references]
    found = map_scored(errors_of, scorer, source, transcribed, run.workers, counts, "Tuning", checkpoint="tree-weight")
    by_utterance = [errors for _, errors in found]
    counts.check(source.data.path)

    fewest = dict(zip(weights, np.sum(by_utterance, axis=0).min(axis=1).tolist(), strict=True))
    run.results["tree_weights"] = [{"weight": weight, "errors": errors} for weight, errors in fewest.items()]
    log.info("Errors by tree weight: %s.", ", ".join(f"{errors} at {weight:g}" for weight, errors in fewest.items()))
    return min(weights, key=lambda weight: fewest[weight])


def _recorded_weight(dev: Path) -> float:
    weight = read_results(dev).get("tree_weight")
    if not isinstance(weight, float) or not 0 <= weight < _WEIGHT_LIMIT:
        raise InputError("it records no tree weight", "Give the directory where dev was rescored with the tree", dev)
    return weight
