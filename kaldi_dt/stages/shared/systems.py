"""A model directory as something that scores a data dir."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from kaldi_dt.acoustic.scorer import FrameScores, Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.data_dir import DataDir, required_file
from kaldi_dt.io.dirs.exp_dir import read_pipeline
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.kaldi.model import read_model, read_transitions
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.schmm_dir import belongs_to_schmm, read_schmm
from kaldi_dt.jobs.journal import Checkpoint
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.stages.framework.utterance_counts import UtteranceCounts

T = TypeVar("T")
_UTTERANCES_A_BATCH = 4


class Skip(Exception):
    """Raised with a reason, such as "no lattice", to leave one utterance out."""


@dataclass(frozen=True)
class System:
    dir: Path
    transitions: TransitionModel
    scorer: Scorer
    pipeline: Pipeline
    needs_transforms: bool

    def features(self, data: PathLike, transform_dir: PathLike | None) -> FeatureSource:
        if self.needs_transforms and not transform_dir:
            remedy = "Give --transform-dir with this data's fMLLR transforms"
            raise InputError("the model is speaker-adapted (it has a final.alimdl)", remedy, self.dir)
        return FeatureSource(DataDir(data), self.pipeline, transform_dir, self.scorer.dim)


def load_system(folder: Path, model: PathLike | None = None) -> System:
    """`model` is a file to use in place of the directory's `final.mdl`."""
    remedy = "Give a model directory; decode looks for it one level above the decode dir"
    path = Path(model) if model else required_file(folder, "final.mdl", remedy)
    if belongs_to_schmm(path):
        transitions = read_transitions(path)
        return System(folder, transitions, read_schmm(path.parent, transitions.num_pdfs), read_pipeline(folder), False)
    loaded = read_model(path)
    adapted = path.name != "final.alimdl" and (path.parent / "final.alimdl").exists()
    return System(folder, loaded.transitions, loaded.gmms, read_pipeline(folder), adapted)


def map_scored(
    function: Callable[[str, FrameScores], T],
    scorer: Scorer,
    source: FeatureSource,
    keys: Sequence[str],
    workers: Workers,
    utterance_counts: UtteranceCounts,
    title: str,
    resumable: bool = False,
    checkpoint: Checkpoint | None = None,
) -> Iterator[tuple[str, T]]:
    """`map_features` on each utterance's scores. At a variable frame rate they are weighted by duration."""
    times = FrameTimes(source.data)

    def on_scores(key: str, feats: Array) -> T:
        return function(key, scorer.score(feats).with_frame_weights(times.shares(key, len(feats))))

    return map_features(on_scores, source, keys, workers, utterance_counts, title, resumable, checkpoint)


def map_features(
    function: Callable[[str, Array], T],
    source: FeatureSource,
    keys: Sequence[str],
    workers: Workers,
    utterance_counts: UtteranceCounts,
    title: str,
    resumable: bool = False,
    checkpoint: Checkpoint | None = None,
) -> Iterator[tuple[str, T]]:
    """Apply `function` to each utterance's features, as `Workers.distribute` does, and yield the results in order."""

    def over_batch(batch: Sequence[str]) -> list[tuple[str, T | Skip]]:
        results: list[tuple[str, T | Skip]] = []
        for key, feats in source.read(batch):
            try:
                with error_context(key=key):
                    results.append((key, Skip(feats) if isinstance(feats, str) else function(key, feats)))
            except Skip as reason:
                results.append((key, reason.with_traceback(None)))
        return results

    source.check_first()
    batches = [keys[at : at + _UTTERANCES_A_BATCH] for at in range(0, len(keys), _UTTERANCES_A_BATCH)]
    for results in workers.distribute(over_batch, batches, title, checkpoint=checkpoint, resumable=resumable):
        for key, result in results:
            if isinstance(result, Skip):
                utterance_counts.skipped[key] = str(result)
            else:
                utterance_counts.used += 1
                yield key, result
