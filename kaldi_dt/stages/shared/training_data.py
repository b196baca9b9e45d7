"""Features, alignments and lattices of a data dir, checked against each other and parsed once."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from kaldi_dt.acoustic.gmm import Model
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.arrays import Array
from kaldi_dt.errors import error_context
from kaldi_dt.io.dirs.exp_dir import alignment_files, lattice_files
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.kaldi.archives import read_alignments, read_lattices
from kaldi_dt.jobs.cache import Cached, DataCache
from kaldi_dt.jobs.corpus import Batch, CachedCorpus
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.search.alignment import NO_ALIGNMENT, retime_alignment
from kaldi_dt.stages.framework.run import Run
from kaldi_dt.training.criterion import Utterance

# A batch has accumulators of its own, so it must be long enough to pay for clearing and adding them.
_BATCH_FRAMES, _BATCH_FRAMES_A_GAUSSIAN, _MOST_BATCH_FRAMES = 16000, 2, 100_000
_USUAL_FRAMES, _USUAL_DIM = 500, 40
# In sizes of the model: its copies, sums and the update's arrays; and the sums that a thread fills or has ready.
_MODELS_SHARED, _MODELS_A_THREAD = 12, 5
_PATHS_TRIED = 20  # Of each archive: enough to show that it is of another model.
_BYTES_AN_UTTERANCE = 2000  # Its lines in the data dir's tables.


class CachedEntry(NamedTuple):
    """An alignment or a lattice."""

    frames: int
    cached: Cached[Any]


def cache_archives(
    run: Run, cache: DataCache, files: list[Path], transitions: TransitionModel, wanted: Collection[str]
) -> list[dict[str, CachedEntry | None]]:
    """The entries of each `ali.N.gz` or `lat.N.gz`, checked against the model; None for a key that is not wanted."""

    def cache_file(path: Path) -> dict[str, CachedEntry | None]:
        found: dict[str, CachedEntry | None] = {}
        with cache.packing() as put:
            for key, value in (read_lattices if path.name.startswith("lat") else read_alignments)(path):
                with error_context(path, key):
                    frames = _checked_frames(value, transitions, in_order=len(found) < _PATHS_TRIED)
                    found[key] = CachedEntry(frames, put(value)) if key in wanted else None
        return found

    return list(run.workers.distribute(cache_file, files, "Reading archives"))


def _checked_frames(value: Any, transitions: TransitionModel, in_order: bool) -> int:
    """The length of an alignment or a lattice, whose ids must be in this model's range, and perhaps its order."""
    ids, offsets = (value.transition_ids, value.offsets) if isinstance(value, Lattice) else (value, None)
    if in_order:
        transitions.check_paths(ids, offsets)
    else:
        transitions.check_ids(ids)
    return value.num_frames if isinstance(value, Lattice) else len(value)


def load_corpus(
    run: Run,
    source: FeatureSource,
    model: Model | TransitionModel | None,
    ali: Path | None,
    denlats: Path | None,
    transcripts: dict[str, Array] | None,
    gaussians: int = 0,
) -> CachedCorpus:
    """Utterances that cannot be used go into `run.counts`, and more than half of them is an error.

    `model` is the one that `ali` and `denlats` belong to. Without `ali`, alignments are empty.
    Ordinary 10 ms alignments are moved to the frames of data at another rate.
    `gaussians` is the size of the model to be trained, if that is another.
    """
    transitions, gmms = (model.transitions, model.gmms) if isinstance(model, Model) else (model, None)
    gaussians = gaussians or (len(gmms.weights) if gmms else 0)
    model_bytes = 8 * gaussians * (gmms.dim if gmms else _USUAL_DIM)
    source.check_first()
    times = FrameTimes(source.data)
    cache = run.fit_memory(
        _MODELS_SHARED * model_bytes + _BYTES_AN_UTTERANCE * len(source.keys), _MODELS_A_THREAD * model_bytes
    )
    ali_files, lat_files = alignment_files(ali) if ali else [], lattice_files(denlats) if denlats else []
    parts = cache_archives(run, cache, ali_files + lat_files, transitions, set(source.keys)) if transitions else []
    alignments, lattices = (
        {key: entry for part in own for key, entry in part.items() if entry}
        for own in (parts[: len(ali_files)], parts[len(ali_files) :])
    )

    def fault(key: str) -> str | None:
        if ali and not (key in alignments and alignments[key].frames):
            return "no alignment"
        if denlats and not (key in lattices and lattices[key].frames):
            return "an empty lattice" if key in lattices else "no lattice"
        return "no transcript" if transcripts is not None and key not in transcripts else None

    def load_batch(entries: dict[str, tuple[Any, ...]]) -> tuple[Batch, dict[str, str]]:
        batch, skipped = [], {}
        for key, feats in source.read(entries):
            alignment, lattice, words = entries[key]
            ids = alignment.cached.take() if alignment else NO_ALIGNMENT
            if transitions and alignment and not isinstance(feats, str) and len(feats) != len(ids):
                edges = times.edges(key, len(feats))
                if (grid := times.alignment_edges(edges, len(ids))) is not None:
                    ids = retime_alignment(transitions, ids, grid, edges)
            if isinstance(feats, str) or (alignment and len(feats) != len(ids)):
                skipped[key] = feats if isinstance(feats, str) else "an alignment of the wrong length"
            elif lattice and len(feats) != lattice.frames:
                skipped[key] = "a lattice of the wrong length"
            else:
                batch.append(Utterance(key, feats, ids, words, lattice.cached.take() if lattice else None))
        return Batch.of(batch, cache), skipped

    run.counts.skipped |= {key: reason for key in source.keys if (reason := fault(key))}
    usable = [key for key in source.keys if key not in run.counts.skipped]
    lengths = {key: alignments[key].frames if ali else _USUAL_FRAMES for key in usable}
    size = min(max(_BATCH_FRAMES, _BATCH_FRAMES_A_GAUSSIAN * gaussians), _MOST_BATCH_FRAMES)
    entries = [
        {key: (alignments.get(key), lattices.get(key), (transcripts or {}).get(key)) for key in keys}
        for keys in in_batches(lengths, size)
    ]
    batches = []
    for batch, skipped in run.workers.distribute(load_batch, entries, "Reading features"):
        batches.append(batch)
        run.counts.skipped |= skipped
    for entry in {entry.cached.path: entry for entry in (*alignments.values(), *lattices.values())}.values():
        entry.cached.discard()
    run.counts.used = len(source.keys) - len(run.counts.skipped)
    run.counts.check(source.data.path)
    return CachedCorpus(batches, cache, run.workers)


def in_batches(lengths: dict[str, int], frames: int) -> list[list[str]]:
    batches: list[list[str]] = []
    filled = frames
    for key, length in lengths.items():
        if filled >= frames:
            batches.append([])
            filled = 0
        batches[-1].append(key)
        filled += length
    return batches
