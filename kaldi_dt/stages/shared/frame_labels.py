"""An alignment dir's phones as labels for frames at any rate, and the features that go with them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from kaldi_dt.acoustic.transitions import Segments, TransitionModel
from kaldi_dt.arrays import Array, row_of_each
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.features.timing import grid_of, move_bounds
from kaldi_dt.io.corpora.attribute_table import read_attribute_names
from kaldi_dt.io.dirs.data_dir import DataDir, required_file
from kaldi_dt.io.dirs.exp_dir import alignment_files, read_pipeline
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.archives import read_alignments
from kaldi_dt.io.kaldi.model import read_transitions
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.search.alignment import visit_bounds
from kaldi_dt.stages.framework.run import Run
from kaldi_dt.stages.shared.systems import Skip, map_features

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class _WithoutAttributeDeltas(Pipeline):
    attributes: int = 0

    def __call__(self, raw: Array, cmvn: Array | None, speaker_transform: Array | None = None) -> Array:
        feats = super().__call__(raw, cmvn, speaker_transform)
        columns = np.arange(feats.shape[1])
        return feats[:, (columns < raw.shape[1]) | (columns % raw.shape[1] < raw.shape[1] - self.attributes)]


def frame_source(data: PathLike, dim: int | None = None) -> FeatureSource:
    """For the CRF and the detectors: CMVN, then deltas unless the data dir has its own. Posteriors get none."""
    pipeline, attributes = read_pipeline(Path(data)), len(read_attribute_names(Path(data)))
    if attributes:
        pipeline = _WithoutAttributeDeltas(**vars(pipeline), attributes=attributes)
    return FeatureSource(DataDir(data), pipeline, dim=dim)


class Reference(NamedTuple):
    """Phone k has its parts between `bounds[k * parts : (k + 1) * parts + 1]`."""

    phones: Array
    bounds: Array

    @property
    def parts(self) -> int:
        return (len(self.bounds) - 1) // len(self.phones)

    def moved(self, edges: Array, new_edges: Array) -> Array:
        """The bounds in the new frames, where `edges` are the alignment's frames."""
        bounds = move_bounds(self.bounds, edges, new_edges)
        if bounds is None:
            raise Skip("too few frames for its phones")
        return bounds

    def labels(self, edges: Array, new_edges: Array) -> tuple[Array, Array]:
        """The part and the phone of each new frame."""
        numbers, parts = np.divmod(row_of_each(self.moved(edges, new_edges)), self.parts)
        return parts, self.phones[numbers]

    def edges(self, times: FrameTimes, feature_edges: Array) -> Array:
        """The alignment's frames, on the clock of the features."""
        edges = times.alignment_edges(feature_edges, int(self.bounds[-1]))
        if edges is None:
            raise Skip("an alignment of the wrong length")
        return edges


def timed_segments(segments: Segments, times: FrameTimes, key: str, num_frames: int) -> tuple[Segments, Array]:
    """The segments on the features' frames; and, indexed by their bounds there, the same bounds on the 10 ms grid."""
    reference, edges = Reference(*segments), times.edges(key, num_frames)
    aligned = reference.edges(times, edges)
    own, on_grid = reference.moved(aligned, edges), np.zeros(num_frames + 1, np.int64)
    on_grid[own] = reference.moved(aligned, grid_of(edges)) if aligned is edges else segments.bounds
    return Segments(segments.phones, own.astype(np.int32)), on_grid


def read_references(
    ali: Path, lang: LangDir, keys: Sequence[str], workers: Workers, parts: int = 1
) -> tuple[dict[str, Reference], list[str]]:
    """Those of `keys` that are aligned, and the names of their phones, which have no position suffixes."""
    files = alignment_files(ali)
    transitions = read_transitions(required_file(ali, "final.mdl", "Give alignments with the model that made them"))
    lang.check_model(transitions, ali)
    found: dict[str, Reference] = {}
    for more in workers.distribute(partial(_read_file, transitions, parts), files, "Reading alignments"):
        found |= more
    found, bases = {key: found[key] for key in keys if key in found}, lang.phone_set.bases
    if not found:
        raise InputError("it has none of the data's utterances", "Give the alignments of this data", ali)
    seen = np.unique(bases[np.concatenate([reference.phones for reference in found.values()])])
    renumbered = {key: each._replace(phones=np.searchsorted(seen, bases[each.phones])) for key, each in found.items()}
    return renumbered, [lang.phone_set.base_names[base] for base in seen]


def _read_file(transitions: TransitionModel, parts: int, path: Path) -> dict[str, Reference]:
    found = {}
    for key, alignment in read_alignments(path):
        if len(alignment):
            with error_context(path, key):
                transitions.check_paths(alignment)
                found[key] = _reference(transitions, alignment, parts)
    return found


def _reference(transitions: TransitionModel, alignment: Array, parts: int) -> Reference:
    """A phone's parts are its visits to HMM states if there are as many of those, and else equal shares."""
    (phones, bounds), visits = transitions.segments(alignment), visit_bounds(transitions, alignment)[0]
    starts = bounds[:-1, None] + np.diff(bounds)[:, None] * np.arange(parts) // parts
    first = np.searchsorted(visits, bounds)
    fits = (np.diff(first) == parts) & (visits[first[:-1]] == bounds[:-1])
    starts[fits] = visits[first[:-1][fits, None] + np.arange(parts)]
    return Reference(phones, np.append(starts, bounds[-1]))


def spread_sample(keys: Sequence[str], count: int) -> list[str]:
    """At most `count` of them, evenly spaced."""
    count = min(count, len(keys))
    return [keys[(2 * i + 1) * len(keys) // (2 * count)] for i in range(count)]


def held_back_keys(keys: Sequence[str], share: float, most: int, place: PathLike) -> set[str]:
    """Utterances spread evenly over `keys`; at least one is taken and one left."""
    if len(keys) < 2:
        raise InputError("one utterance is too few to hold any back", "Give more data", place)
    return set(spread_sample(keys, int(np.clip(round(share * len(keys)), 1, min(most, len(keys) - 1)))))


def map_frames(
    function: Callable[[str, Array, Array], T], source: FeatureSource, keys: Sequence[str], run: Run, title: str
) -> Iterator[tuple[str, T]]:
    """`function(key, features, frame edges)` of each utterance, in order and counted in `run.counts`."""
    times = FrameTimes(source.data)

    def with_edges(key: str, feats: Array) -> T:
        return function(key, feats, times.edges(key, len(feats)))

    return map_features(with_edges, source, keys, run.workers, run.counts, title, resumable=True)
