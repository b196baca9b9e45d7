"""Choosing how much a weighting tree counts in a lattice, beside the acoustic scores."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, Scorer
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.passes import map_scored
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.sweep import best_hypotheses, count_errors, sweep_of
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.results import read_results
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognition.decoding import Vocabulary
from kaldi_dt.recognition.folding import folding_of, warn_of_unmatched
from kaldi_dt.trees.weighting.rescoring import TreeScoredLattice

_WEIGHT_LIMIT = 1000


class TreeWeightChoice(NamedTuple):
    """The weights to try, or the directory of dev that has one; and how errors are counted."""

    weights: list[float]
    tune_on: str
    ignore_words: str
    phone_map: str


def choose_tree_weight(
    work: Workspace,
    settings: TreeWeightChoice,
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
    found = map_scored(errors_of, scorer, source, transcribed, work.workers, counts, "Tuning", checkpoint="tree-weight")
    by_utterance = [errors for _, errors in found]
    counts.check(source.data.path)

    fewest = dict(zip(weights, np.sum(by_utterance, axis=0).min(axis=1).tolist(), strict=True))
    work.results["tree_weights"] = [{"weight": weight, "errors": errors} for weight, errors in fewest.items()]
    log.info("Errors by tree weight: %s.", ", ".join(f"{errors} at {weight:g}" for weight, errors in fewest.items()))
    return min(weights, key=lambda weight: fewest[weight])


def _recorded_weight(dev: Path) -> float:
    weight = read_results(dev).get("tree_weight")
    if not isinstance(weight, float) or not 0 <= weight < _WEIGHT_LIMIT:
        raise InputError("it records no tree weight", "Give the directory where dev was rescored with the tree", dev)
    return weight
