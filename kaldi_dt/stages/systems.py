"""A model directory as something that scores a data dir."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from kaldi_dt.acoustic.context import check_tree
from kaldi_dt.acoustic.scorer import FrameScores, Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError, blame
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.data_dir import DataDir, required_file
from kaldi_dt.io.exp_dir import read_pipeline
from kaldi_dt.io.feature_source import FeatureSource
from kaldi_dt.io.frame_times import FrameTimes
from kaldi_dt.io.model import read_model, read_transitions
from kaldi_dt.io.schmm_dir import belongs_to_schmm, read_schmm
from kaldi_dt.io.streams import PathLike
from kaldi_dt.io.tree import read_tree
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.stages.tally import Tally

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


def load_tree(folder: Path, transitions: TransitionModel) -> ContextTree:
    """The tree beside a model, which must be the one that it was trained with."""
    path = required_file(folder, "tree", "Give a directory with a model and its tree, such as exp/tri1")
    with blame(path):
        check_tree(tree := read_tree(path), transitions)
    return tree


def map_scored(
    function: Callable[[str, FrameScores], T],
    scorer: Scorer,
    source: FeatureSource,
    keys: Sequence[str],
    workers: Workers,
    tally: Tally,
    title: str,
    resumable: bool = False,
) -> Iterator[tuple[str, T]]:
    """`map_features` on each utterance's scores. At a variable frame rate they are weighted by duration."""
    times = FrameTimes(source.data)

    def on_scores(key: str, feats: Array) -> T:
        return function(key, scorer.score(feats)._replace(shares=times.shares(key, len(feats))))

    return map_features(on_scores, source, keys, workers, tally, title, resumable)


def map_features(
    function: Callable[[str, Array], T],
    source: FeatureSource,
    keys: Sequence[str],
    workers: Workers,
    tally: Tally,
    title: str,
    resumable: bool = False,
) -> Iterator[tuple[str, T]]:
    """Apply `function` to each utterance's features, as `Workers.distribute` does, and yield the results in order."""

    def over_batch(batch: Sequence[str]) -> list[tuple[str, T | Skip]]:
        results: list[tuple[str, T | Skip]] = []
        for key, feats in source.read(batch):
            try:
                with blame(key=key):
                    results.append((key, Skip(feats) if isinstance(feats, str) else function(key, feats)))
            except Skip as reason:
                results.append((key, reason.with_traceback(None)))
        return results

    source.check_first()
    batches = [keys[at : at + _UTTERANCES_A_BATCH] for at in range(0, len(keys), _UTTERANCES_A_BATCH)]
    for results in workers.distribute(over_batch, batches, title, resumable=resumable):
        for key, result in results:
            if isinstance(result, Skip):
                tally.skipped[key] = str(result)
            else:
                tally.used += 1
                yield key, result
