"""Features, alignments and lattices of a data dir, checked against each other and parsed once."""

from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from kaldi_dt.acoustic.gmm import Model
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.corpus.cached import Batch, CachedCorpus
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import error_context
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.exp_dir import lattice_files
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.kaldi.archives import read_alignments, read_lattices
from kaldi_dt.jobs.cache import Cached, DataCache
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.alignment import NO_ALIGNMENT, retime_alignment
from kaldi_dt.training.criterion import Utterance

# A batch has accumulators of its own, so it must be long enough to pay for clearing and adding them.
_BATCH_FRAMES = 16000
_BATCH_FRAMES_PER_GAUSSIAN = 4
_MAX_BATCH_FRAMES = 100_000
# These stand in for an utterance's length and the features' dimension where those are not known yet.
_USUAL_FRAMES = 500
_USUAL_DIM = 40
# Memory is set aside in multiples of the model's size.
_MODELS_SHARED = 20  # For its copies, the total statistics and the arrays of the updates that are tried.
_MODELS_PER_THREAD = 5  # For the statistics that a thread is filling or has ready.
_BYTES_PER_MODEL_VALUE = 8  # A Gaussian has a float32 mean and variance in each dimension.
_BYTES_PER_UTTERANCE = 2000  # For its lines in the data dir's tables.
_PATHS_CHECKED = 20  # So many entries of an archive are enough to show that it is of another model.


class CachedEntry(NamedTuple):
    """An alignment or a lattice in the cache, with its length."""

    frames: int
    cached: Cached[Any]


class _UtteranceInputs(NamedTuple):
    """What an utterance has besides its features. A part that the stage does not use is None."""

    alignment: CachedEntry | None
    lattice: CachedEntry | None
    words: Array | None


def cache_archives(
    work: Workspace, cache: DataCache, files: list[Path], transitions: TransitionModel, wanted: Collection[str]
) -> list[dict[str, CachedEntry | None]]:
    """The entries of each `ali.N.gz` or `lat.N.gz`, checked against the model; None for a key that is not wanted."""

    def cache_file(path: Path) -> dict[str, CachedEntry | None]:
        read = read_lattices if path.name.startswith("lat") else read_alignments
        entries: dict[str, CachedEntry | None] = {}
        with cache.packing() as put:
            for key, value in read(path):
                with error_context(path, key):
                    frames = _checked_frames(value, transitions, check_order=len(entries) < _PATHS_CHECKED)
                    entries[key] = CachedEntry(frames, put(value)) if key in wanted else None
        return entries

    return list(work.workers.distribute(cache_file, files, "Reading archives"))


def _checked_frames(value: Lattice | Array, transitions: TransitionModel, check_order: bool) -> int:
    """The length of an alignment or a lattice, whose transition-ids must be the model's.

    With `check_order`, which is slower, they must also follow each other as the model's HMMs allow.
    """
    ids = value.transition_ids if isinstance(value, Lattice) else value
    if check_order:
        transitions.check_paths(ids, value.offsets if isinstance(value, Lattice) else None)
    else:
        transitions.check_ids(ids)
    return value.num_frames if isinstance(value, Lattice) else len(value)


def load_corpus(
    work: Workspace,
    source: FeatureSource,
    model: Model | TransitionModel | None,
    ali: AliDir | None,
    denlats: Path | None,
    transcripts: dict[str, Array] | None,
    gaussians: int = 0,
    in_memory: bool = True,
) -> CachedCorpus:
    """Read the features of `source` into a cache, with alignments, lattices and word ids where those are given.

    `model` is the one that `ali` and `denlats` belong to. Without `ali`, alignments are empty. Alignments at the
    ordinary 10 ms are moved to the frames of data at another rate. `gaussians` is the size of the model to be
    trained, if that is not `model`. A second corpus of a run must not be `in_memory`, which the first may have filled.

    Utterances that cannot be used go into `work.counts`, and more than half of them is an error.
    """
    transitions = model.transitions if isinstance(model, Model) else model
    dim = _USUAL_DIM
    if isinstance(model, Model):
        gaussians = gaussians or len(model.gmms.weights)
        dim = model.gmms.dim
    source.check_first()
    times = FrameTimes(source.data)
    model_bytes = _BYTES_PER_MODEL_VALUE * gaussians * dim
    shared_bytes = _MODELS_SHARED * model_bytes + _BYTES_PER_UTTERANCE * len(source.keys)
    if in_memory:
        cache = work.fit_memory(shared_bytes, _MODELS_PER_THREAD * model_bytes)
    else:
        cache = DataCache(0, work.checkpoints.scratch)

    ali_files = ali.archives if ali else []
    lat_files = lattice_files(denlats) if denlats else []
    archives = []
    if transitions:
        archives = cache_archives(work, cache, ali_files + lat_files, transitions, set(source.keys))
    alignments = _wanted_entries(archives[: len(ali_files)])
    lattices = _wanted_entries(archives[len(ali_files) :])

    inputs = {}
    lengths = {}
    for key in source.keys:
        if ali and (key not in alignments or not alignments[key].frames):
            work.counts.skipped[key] = "no alignment"
        elif denlats and key not in lattices:
            work.counts.skipped[key] = "no lattice"
        elif denlats and not lattices[key].frames:
            work.counts.skipped[key] = "an empty lattice"
        elif transcripts is not None and key not in transcripts:
            work.counts.skipped[key] = "no transcript"
        elif key not in work.counts.skipped:
            words = transcripts[key] if transcripts else None
            inputs[key] = _UtteranceInputs(alignments.get(key), lattices.get(key), words)
            lengths[key] = alignments[key].frames if ali else _USUAL_FRAMES

    batch_inputs = [{key: inputs[key] for key in keys} for keys in in_batches(lengths, batch_frames_for(gaussians))]
    load_batch = partial(_load_batch, source, times, transitions, cache)
    batches = []
    for batch, skipped in work.workers.distribute(load_batch, batch_inputs, "Reading features"):
        batches.append(batch)
        work.counts.skipped |= skipped

    # The batches have their own copies now. Entries that went to disk share files, of which each is removed once.
    cached_in_file = {entry.cached.path: entry.cached for entry in (*alignments.values(), *lattices.values())}
    for cached in cached_in_file.values():
        cached.discard()
    work.counts.used = len(source.keys) - len(work.counts.skipped)
    work.counts.check(source.data.path)
    return CachedCorpus(batches, cache, work.workers)


def _wanted_entries(archives: list[dict[str, CachedEntry | None]]) -> dict[str, CachedEntry]:
    return {key: entry for archive in archives for key, entry in archive.items() if entry}


def _load_batch(
    source: FeatureSource,
    times: FrameTimes,
    transitions: TransitionModel | None,
    cache: DataCache,
    inputs: dict[str, _UtteranceInputs],
) -> tuple[Batch, dict[str, str]]:
    """The cached batch of the utterances that can be used, and the reason for skipping each of the others."""
    utterances: list[Utterance[Any]] = []
    skipped = {}
    for key, feats in source.read(inputs):
        alignment, lattice, words = inputs[key]
        ids = alignment.cached.take() if alignment else NO_ALIGNMENT
        if isinstance(feats, str):
            skipped[key] = feats
            continue
        if transitions and alignment and len(ids) != len(feats):
            edges = times.edges(key, len(feats))
            alignment_edges = times.alignment_edges(edges, len(ids))
            if alignment_edges is not None:
                ids = retime_alignment(transitions, ids, alignment_edges, edges)
        if alignment and len(ids) != len(feats):
            skipped[key] = "an alignment of the wrong length"
        elif lattice and lattice.frames != len(feats):
            skipped[key] = "a lattice of the wrong length"
        else:
            utterances.append(Utterance(key, feats, ids, words, lattice.cached.take() if lattice else None))
    return Batch.of(utterances, cache), skipped


def batch_frames_for(gaussians: int) -> int:
    """The length of a batch for a model of this size."""
    return min(max(_BATCH_FRAMES, _BATCH_FRAMES_PER_GAUSSIAN * gaussians), _MAX_BATCH_FRAMES)


def in_batches(lengths: dict[str, int], frames: int) -> list[list[str]]:
    """The keys of `lengths` in their order, in batches that end as soon as they have at least `frames`."""
    batches: list[list[str]] = []
    filled = 0
    for key, length in lengths.items():
        if not batches or filled >= frames:
            batches.append([])
            filled = 0
        batches[-1].append(key)
        filled += length
    return batches
