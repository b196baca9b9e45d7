"""How much a weighting tree counts in a lattice, beside the original scores."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, Scorer
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.evaluation.error_rates import edit_counts
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.results import read_results
from kaldi_dt.lattice.paths import cheapest_arcs
from kaldi_dt.stages.decoding import score
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import Run, log
from kaldi_dt.stages.framework.utterance_counts import UtteranceCounts
from kaldi_dt.stages.shared.recognition import Vocabulary
from kaldi_dt.stages.shared.systems import map_scored
from kaldi_dt.trees.weighting.rescoring import TreeScoredLattice

_USUAL_WEIGHT = 1.0


@dataclass(frozen=True)
class TreeWeightOptions(DataPassOptions):
    tree_weight: str = option(
        "",
        f"weight of a weighting tree, {_USUAL_WEIGHT:g} unless given; of several, such as 0,0.5,1,1.5, "
        "the one with fewest errors on this data, which should be dev",
    )
    tune_on: str = option("", "use the tree weight of this directory, where dev was rescored")
    ignore_words: str = option("", "as for score, in choosing the tree weight")
    phone_map: str = option("", "as for score, in choosing the tree weight")

    def __post_init__(self) -> None:
        if not all(re.fullmatch(r"[0-9]{1,3}\.?[0-9]*|\.[0-9]+", word) for word in self._words):
            raise UsageError(f"--tree-weight takes numbers such as 0,0.5,1, not {self.tree_weight!r}.")
        if self.tree_weight and self.tune_on:
            raise UsageError("Give --tree-weight or --tune-on, not both.")

    @property
    def _words(self) -> list[str]:
        return self.tree_weight.replace(",", " ").split()

    @property
    def weights(self) -> list[float]:
        return sorted(set(map(float, self._words))) or [_USUAL_WEIGHT]


def choose_tree_weight(
    run: Run,
    settings: TreeWeightOptions,
    judged: Callable[[str, FrameScores], TreeScoredLattice],
    scorer: Scorer,
    source: FeatureSource,
    keys: list[str],
    vocabulary: Vocabulary,
) -> float:
    """Each weight is judged at its best LM weight and insertion penalty, among those that score tries."""
    weights = [_recorded_weight(Path(settings.tune_on))] if settings.tune_on else settings.weights
    best = weights[0]
    if len(weights) > 1:
        folding, sweep = score.folding_of(settings.ignore_words, settings.phone_map), score.ScoreOptions().sweep
        references = {key: folding(words) for key, words in source.data.text.items()}

        def count_errors(key: str, scores: FrameScores) -> Array:
            @cache
            def errors_of(words: bytes) -> int:
                return sum(edit_counts(references[key], folding(vocabulary(np.frombuffer(words, np.int32))))[1:])

            errors = np.zeros((len(weights), len(sweep)), np.int64)
            for row, lattice in enumerate(map(judged(key, scores).weighted, weights)):
                for column, (lmwt, penalty) in enumerate(sweep):
                    words = lattice.words[cheapest_arcs(lattice, lattice.costs(1 / lmwt, 1.0, float(penalty)))]
                    errors[row, column] = errors_of(words[words != 0].astype(np.int32).tobytes())
            return errors

        utterance_counts, transcribed = UtteranceCounts(), [key for key in keys if key in references]
        utterance_counts.skipped = {key: "no transcript" for key in keys if key not in references}
        found = map_scored(
            count_errors, scorer, source, transcribed, run.workers, utterance_counts, "Tuning", resumable=True
        )
        each = [errors for _, errors in found]
        utterance_counts.check(source.data.path)
        fewest = np.sum(each, axis=0).min(axis=1).tolist()
        run.results["tree_weights"] = [{"weight": w, "errors": n} for w, n in zip(weights, fewest, strict=True)]
        log.info("Errors by tree weight: %s.", ", ".join(f"{n} at {w:g}" for w, n in zip(weights, fewest, strict=True)))
        best = weights[fewest.index(min(fewest))]
    run.results["tree_weight"] = best
    return best


def _recorded_weight(dev: Path) -> float:
    weight = read_results(dev).get("tree_weight")
    if not isinstance(weight, float) or not 0 <= weight < 1000:
        raise InputError("it records no tree weight", "Give the directory where dev was rescored with the tree", dev)
    return weight
