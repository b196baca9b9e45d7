"""An alignment dir's phones as labels for frames at any rate, and the features that go with them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from kaldi_dt.acoustic.transitions import Segments
from kaldi_dt.corpus.passes import Skip, map_features
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.features.timing import grid_of
from kaldi_dt.io.corpora.attribute_table import read_attribute_names
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import read_pipeline
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.phone_boundaries import PhoneBoundaries, phone_boundaries

T = TypeVar("T")
ALIGNMENT_REMEDY = "Give this data's alignments, made at 10 ms or at the rate of its features"


@dataclass(frozen=True, eq=False)
class _WithoutAttributeDeltas(Pipeline):
    """A pipeline that adds no deltas of the last `attributes` columns, which are posteriors."""

    attributes: int = 0

    def __call__(self, raw: Array, cmvn: Array | None, speaker_transform: Array | None = None) -> Array:
        feats = super().__call__(raw, cmvn, speaker_transform)
        columns = np.arange(feats.shape[1])
        raw_dim = raw.shape[1]
        is_static = columns < raw_dim
        is_acoustic = columns % raw_dim < raw_dim - self.attributes
        return feats[:, is_static | is_acoustic]


def frame_source(data: PathLike, dim: int | None = None) -> FeatureSource:
    """Open the features that the CRF and the attribute detectors read.

    They get CMVN, and deltas unless the data dir has its own. Attribute posteriors get no deltas.
    """
    pipeline = read_pipeline(Path(data))
    attributes = len(read_attribute_names(Path(data)))
    if attributes:
        pipeline = _WithoutAttributeDeltas(**vars(pipeline), attributes=attributes)
    return FeatureSource(DataDir(data), pipeline, dim=dim)


def alignment_edges(reference: PhoneBoundaries, times: FrameTimes, feature_edges: Array) -> Array:
    """Return the edges of the alignment's frames on the clock of the features, or skip the utterance."""
    edges = times.alignment_edges(feature_edges, reference.num_frames)
    if edges is None:
        raise Skip("an alignment of the wrong length")
    return edges


def retime_or_skip(reference: PhoneBoundaries, edges: Array, new_edges: Array) -> PhoneBoundaries:
    """Move the boundaries from the frames `edges` to `new_edges`, or skip the utterance."""
    retimed = reference.retimed(edges, new_edges)
    if retimed is None:
        raise Skip("too few frames for its phones")
    return retimed


def label_frames(reference: PhoneBoundaries, times: FrameTimes, feature_edges: Array) -> tuple[Array, Array]:
    """Return the part and the phone of each frame of the features, or skip the utterance."""
    edges = alignment_edges(reference, times, feature_edges)
    return retime_or_skip(reference, edges, feature_edges).frame_labels()


def timed_segments(segments: Segments, times: FrameTimes, key: str, num_frames: int) -> tuple[Segments, Array]:
    """Move an alignment's segments to the frames of the features.

    The second result, (num_frames + 1,), maps each of the new boundaries to the same boundary on the 10 ms grid.
    """
    reference = PhoneBoundaries(*segments)
    edges = times.edges(key, num_frames)
    ali_edges = alignment_edges(reference, times, edges)
    bounds = retime_or_skip(reference, ali_edges, edges).bounds
    on_grid = np.zeros(num_frames + 1, np.int64)
    if ali_edges is edges:
        on_grid[bounds] = retime_or_skip(reference, edges, grid_of(edges)).bounds
    else:
        on_grid[bounds] = segments.bounds
    return Segments(segments.phones, bounds.astype(np.int32)), on_grid


def read_references(
    ali: Path, lang: LangDir, keys: Sequence[str], workers: Workers, parts: int = 1
) -> tuple[dict[str, PhoneBoundaries], list[str]]:
    """Read the phone boundaries of those `keys` that are aligned, with each phone cut into `parts`.

    The phones lose their position suffixes, and are numbered as in the list of names that is returned too.
    """
    ali_dir = AliDir(ali, lang)
    aligned: dict[str, PhoneBoundaries] = {}
    for more in workers.distribute(partial(_read_archive, ali_dir, parts), ali_dir.archives, "Reading alignments"):
        aligned |= more
    aligned = {key: aligned[key] for key in keys if key in aligned}
    if not aligned:
        raise InputError("it has none of the data's utterances", "Give the alignments of this data", ali)
    bases = lang.phone_set.bases
    seen = np.unique(bases[np.concatenate([reference.phones for reference in aligned.values()])])
    references = {}
    for key, (phones, bounds) in aligned.items():
        references[key] = PhoneBoundaries(np.searchsorted(seen, bases[phones]), bounds)
    return references, [lang.phone_set.base_names[base] for base in seen]


def _read_archive(ali_dir: AliDir, parts: int, archive: Path) -> dict[str, PhoneBoundaries]:
    boundaries = {}
    for key, alignment in ali_dir.read(archive):
        with error_context(archive, key):
            boundaries[key] = phone_boundaries(ali_dir.transitions, alignment, parts)
    return boundaries


def spread_sample(keys: Sequence[str], count: int) -> list[str]:
    """Return at most `count` of the keys, evenly spaced."""
    count = min(count, len(keys))
    return [keys[(2 * i + 1) * len(keys) // (2 * count)] for i in range(count)]


def held_back_keys(keys: Sequence[str], share: float, most: int, place: PathLike) -> set[str]:
    """Choose a `share` of the keys, but no more than `most`, to hold out. At least one is taken and one left."""
    if len(keys) < 2:
        raise InputError("one utterance is too few to hold any back", "Give more data", place)
    count = np.clip(round(share * len(keys)), 1, min(most, len(keys) - 1))
    return set(spread_sample(keys, int(count)))


def map_frames(
    function: Callable[[str, Array, Array], T],
    source: FeatureSource,
    keys: Sequence[str],
    work: Workspace,
    title: str,
    checkpoint: str = "frames",
) -> Iterator[tuple[str, T]]:
    """Yield `function(key, features, frame edges)` of each utterance, in order and counted in `work.counts`.

    The results of finished jobs are kept under the key `checkpoint`, so that an interrupted stage resumes.
    """
    times = FrameTimes(source.data)

    def with_edges(key: str, feats: Array) -> T:
        return function(key, feats, times.edges(key, len(feats)))

    return map_features(with_edges, source, keys, work.workers, work.counts, title, checkpoint=checkpoint)
