"""A weighting tree's samples, the choice of its threshold, and its directory."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.corpus.aligned_segments import read_segments
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.frame_labels import timed_segments
from kaldi_dt.corpus.passes import map_scored
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, copy_files
from kaldi_dt.io.dirs.feature_record import RECORD
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.models.weight_tree import SOURCE_DIR, TREE_FILE
from kaldi_dt.jobs.memory import MEGABYTE
from kaldi_dt.messages import log
from kaldi_dt.system.manifest import ModelKind
from kaldi_dt.system.saving import (
    adaptation_files,
    begin_system,
    files_of,
    finish_system,
    matrix_files,
    save_system,
)
from kaldi_dt.system.system import System
from kaldi_dt.training.held_out import HELD_OUT_SHARE, held_out_keys
from kaldi_dt.trees.weighting.curve import errors_at
from kaldi_dt.trees.weighting.samples import PhoneSamples, utterances_that_fit
from kaldi_dt.trees.weighting.tree import Classifier, Node

_THRESHOLDS = (0.0, 0.01, 0.02, 0.03, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5, 1.0)
# These allow for the copies that are in memory at once.
_BYTES_PER_FEATURE = 8
_BYTES_PER_SCORE = 40


def save_tree_system(
    folder: Path,
    source: System,
    lang: LangDir,
    write_tree: Callable[[Path], None],
    gmms: DiagGmms,
    pipeline: Pipeline | None,
) -> None:
    """Save the tree, the system under it, and that system with the root folded into `gmms` and perhaps `pipeline`."""
    files = files_of(source.dir, "tree", "final.occs", *FEATURE_FILES) | files_of(lang.path, "phones.txt")
    files |= adaptation_files(source.adaptation)
    own = files | {TREE_FILE: write_tree}
    if pipeline:
        own |= matrix_files(pipeline)
        own.pop("delta_opts", None)
    (folder / "results.json").unlink(missing_ok=True)
    begin_system(folder, own)
    (folder / SOURCE_DIR).mkdir(exist_ok=True)
    copy_files(source.dir, folder / SOURCE_DIR, (RECORD,))
    save_system(folder / SOURCE_DIR, source.model_file, files)
    finish_system(folder, (source.transitions, gmms), ModelKind.WEIGHTING_TREE)


def load_samples(
    work: Workspace,
    system: System,
    classifier: Classifier,
    lang: LangDir,
    source: FeatureSource,
    ali: Path,
    counts: UtteranceCounts,
    megabytes: float,
) -> dict[str, PhoneSamples]:
    """The aligned segments of each utterance, or of as many randomly chosen ones as fit."""
    segments = read_segments(ali, lang, work.workers)
    hmms = classifier.hmms
    times = FrameTimes(source.data)
    counts.skipped |= {key: "no alignment" for key in source.keys if key not in segments}
    keys = [key for key in source.keys if key in segments]
    num_frames = np.array([segments[key].bounds[-1] for key in keys], np.int64)
    num_segments = np.array([len(segments[key].phones) for key in keys], np.int64)
    sizes = _BYTES_PER_FEATURE * system.scorer.dim * num_frames + _BYTES_PER_SCORE * hmms.num_classes * num_segments
    chosen = [keys[index] for index in utterances_that_fit(sizes, megabytes * MEGABYTE)]
    if len(chosen) < len(keys):
        log.info("--max-memory has room for %d of the %d utterances of %s.", len(chosen), len(keys), source.data.path)

    def samples_of(key: str, scores: FrameScores) -> PhoneSamples:
        spans = hmms.spans(timed_segments(segments[key], times, key, scores.num_frames)[0])
        return PhoneSamples(scores.feats, spans, hmms.labels(spans))

    parts = dict(map_scored(samples_of, system.scorer, source, chosen, work.workers, counts, "Reading"))
    # Utterances that were not drawn count as usable, unless none of those that were drawn is.
    overall = UtteranceCounts()
    overall.skipped = counts.skipped
    if counts.used:
        overall.used = counts.used + len(keys) - len(chosen)
    overall.check(source.data.path, "Give the alignments of this data")
    return parts


def split_samples(parts: dict[str, PhoneSamples], data: DataDir) -> dict[str, PhoneSamples]:
    """The sets "train" and "dev", which is of held-out speakers and is missing if there is no speech to spare."""
    held_out = held_out_keys(
        {key: len(part.feats) for key, part in parts.items()}, data.utt2spk, data.utt2uniq, HELD_OUT_SHARE
    )
    sets = {"train": [part for key, part in parts.items() if key not in held_out]}
    if held_out:
        sets["dev"] = [part for key, part in parts.items() if key in held_out]
    return {name: PhoneSamples.concatenate(own) for name, own in sets.items()}


def stored_dim(source: FeatureSource, counts: UtteranceCounts) -> int:
    """The dimension of the features as they are stored."""
    stored = FeatureSource(source.data, Pipeline(norm_means=False, delta_order=0))
    usable = stored.read(key for key in source.keys if key not in counts.skipped)
    return next(feats.shape[1] for _, feats in usable if not isinstance(feats, str))


def lowest_threshold(datasets: dict[str, PhoneSamples], given: float | None) -> float:
    """The threshold to grow the tree to. With a dev set it is grown whole, so that the curve has every threshold."""
    return 0.0 if "dev" in datasets else given or 0.0


def choose_threshold(
    work: Workspace, classifier: Classifier, grown: Node, datasets: dict[str, PhoneSamples], given: float | None
) -> Node:
    """Record the curve, and return the tree of the `given` threshold, or else the smallest that is best on dev.

    That is a root of unit weights if the plain model is better still. `grown` is that of `lowest_threshold`.
    """
    lowest = lowest_threshold(datasets, given)
    thresholds = sorted(value for value in {*_THRESHOLDS, given or 0.0} if value >= lowest)
    curve: list[Results] = [
        {"threshold": value, "nodes": len(list(grown.pruned(value).walk()))} for value in thresholds
    ]
    plain: Results = {}
    for name, samples in datasets.items():
        count = partial(errors_at, classifier, grown, thresholds)
        chunks = list(map(samples.take, samples.chunks()))
        errors = np.sum(list(work.workers.map(count, chunks, f"Classifying {name}")), axis=0).tolist()
        total = len(samples.labels)
        work.results[f"{name}_segments"] = total
        for entry, wrong in zip([*curve, plain], errors, strict=True):
            entry |= {f"{name}_errors": wrong, f"{name}_accuracy": 100 - 100 * wrong / total}
    is_chosen = given is None and "dev" in datasets
    if is_chosen:
        best = min(reversed(curve), key=lambda entry: entry["dev_errors"])
    else:
        best = curve[thresholds.index(given or 0.0)]
    kept_start = is_chosen and plain["dev_errors"] < best["dev_errors"]
    work.results |= {"error_threshold": best["threshold"], "plain": plain, "chosen": best, "curve": curve}
    work.results["kept_start"] = kept_start
    return classifier.unit_root() if kept_start else grown.pruned(best["threshold"])
