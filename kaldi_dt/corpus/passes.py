"""Passes over the utterances of a data dir, on their features or on a model's scores."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from kaldi_dt.acoustic.scorer import FrameScores, Scorer
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.errors import error_context
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.jobs.checkpoints import Checkpoint
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.numeric.arrays import Array

T = TypeVar("T")
_UTTERANCES_PER_BATCH = 4


class Skip(Exception):
    """Raised with a reason, such as "no lattice", to leave one utterance out."""


def map_scored(
    function: Callable[[str, FrameScores], T],
    scorer: Scorer,
    source: FeatureSource,
    keys: Sequence[str],
    workers: Workers,
    counts: UtteranceCounts,
    title: str,
    checkpoint: Checkpoint | None = None,
) -> Iterator[tuple[str, T]]:
    """`map_features` on each utterance's scores. At a variable frame rate they are weighted by duration."""
    times = FrameTimes(source.data)

    def on_scores(key: str, feats: Array) -> T:
        return function(key, scorer.score(feats).with_frame_weights(times.shares(key, len(feats))))

    return map_features(on_scores, source, keys, workers, counts, title, checkpoint)


def map_features(
    function: Callable[[str, Array], T],
    source: FeatureSource,
    keys: Sequence[str],
    workers: Workers,
    counts: UtteranceCounts,
    title: str,
    checkpoint: Checkpoint | None = None,
) -> Iterator[tuple[str, T]]:
    """Apply `function(key, feats)` to each utterance, as `Workers.distribute` does, and yield the results in order.

    An utterance is left out if it has no usable features or `function` raises `Skip`. `counts` records both outcomes.
    """

    def over_batch(batch: Sequence[str]) -> list[tuple[str, T | Skip]]:
        results: list[tuple[str, T | Skip]] = []
        for key, feats in source.read(batch):
            try:
                with error_context(key=key):
                    if isinstance(feats, str):  # The reason why there are none.
                        raise Skip(feats)
                    results.append((key, function(key, feats)))
            except Skip as reason:
                results.append((key, reason.with_traceback(None)))
        return results

    source.check_first()
    batches = [keys[at : at + _UTTERANCES_PER_BATCH] for at in range(0, len(keys), _UTTERANCES_PER_BATCH)]
    for results in workers.distribute(over_batch, batches, title, checkpoint=checkpoint):
        for key, result in results:
            if isinstance(result, Skip):
                counts.skipped[key] = str(result)
            else:
                counts.used += 1
                yield key, result
