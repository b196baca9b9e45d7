"""train-weight-tree: a tree of feature weightings over a fixed GMM system."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.corpus.aligned_segments import read_segments
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.frame_labels import timed_segments
from kaldi_dt.corpus.passes import map_scored
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, copy_files
from kaldi_dt.io.dirs.feature_record import RECORD
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.matrices import write_matrix
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.weight_tree import SOURCE_DIR, TREE_FILE, node_table, write_weight_tree
from kaldi_dt.jobs.memory import MEGABYTE
from kaldi_dt.messages import log
from kaldi_dt.recognition.aligning import align_dev
from kaldi_dt.recognition.auto_adaptation import features_for, from_transcripts
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, REFINES_MODEL
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.stages.weighting.lattice_examples import lattice_examples
from kaldi_dt.stages.weighting.tree_options import TrainWeightTreeOptions
from kaldi_dt.system.manifest import ModelKind
from kaldi_dt.system.saving import adaptation_files, begin_system, files_of, finish_system, save_system, text_files
from kaldi_dt.system.system import System, load_classifier, load_system
from kaldi_dt.trees.weighting.curve import errors_at
from kaldi_dt.trees.weighting.folding import fold
from kaldi_dt.trees.weighting.growing import TreeGrower
from kaldi_dt.trees.weighting.lattice_training import train_lattice_weights
from kaldi_dt.trees.weighting.lattice_weights import LatticeWeights
from kaldi_dt.trees.weighting.samples import PhoneSamples, utterances_that_fit
from kaldi_dt.trees.weighting.tree import Classifier, Node, WeightTree

_THRESHOLDS = (0.0, 0.01, 0.02, 0.03, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5, 1.0)
# The samples of each set may take this share of --max-memory.
_TRAINING_SHARE = 0.4
_DEV_SHARE = 0.1
# These allow for the copies that are in memory at once.
_BYTES_PER_FEATURE = 8
_BYTES_PER_SCORE = 40


@stage(
    TrainWeightTreeOptions,
    reads=ALIGNED_DATA,
    makes=DirType.MODEL,
    features=REFINES_MODEL,
    learns=True,
    pictures="weighting tree",
)
def train_weight_tree(data: PathLike, lang: PathLike, ali: PathLike, exp: PathLike, **options: Any) -> Results:
    """Grow a tree of feature weightings over the GMM system in `ali`, which stays fixed.

    The tree learns from the aligned segments, and then from the wrong phones of lattices.
    classify and rescore-lattices use the whole tree. `final.mdl` has the root's weights, and decodes with the graph of
    the model in `ali`. With `--dev-data`, the error threshold is chosen on that.

    Parameters
    ----------
    data : path
        Data dir to train on.
    lang : path
        Lang dir of the alignments.
    ali : path
        Alignments of `data`, with the model that made them.
    exp : path
        Model directory to write.

    Returns
    -------
    dict
        `plain` and `chosen` have the errors on phone segments without and with the tree, `curve` those at each
        threshold, `error_threshold` the one chosen, and `tree` each node's phones, counts and weights.
        `lattice_losses` has the expected share of wrong frames in each pass over the lattices.
    """
    settings = TrainWeightTreeOptions.build(options)
    lang_dir = LangDir(lang)
    with stage_run(settings, exp) as run:
        system = load_system(Path(ali))
        classifier, names = load_classifier(system, lang_dir)
        load_samples = partial(_load_samples, run, system, classifier, lang_dir)
        estimate = from_transcripts(system, lang_dir, run.workers)
        source = features_for(system, data, "", estimate, Path(ali))
        datasets = {"train": load_samples(source, Path(ali), run.counts, _TRAINING_SHARE * settings.max_memory)}
        if settings.dev_data:
            dev_ali = Path(
                settings.dev_ali or align_dev(run, system.dir, settings.dev_data, lang_dir, run.dir / "ali_dev")
            )
            dev = features_for(system, settings.dev_data, "", estimate, dev_ali)
            datasets["dev"] = load_samples(dev, dev_ali, UtteranceCounts(), _DEV_SHARE * settings.max_memory)

        lowest = 0.0 if settings.dev_data and settings.choose_threshold else settings.error_threshold
        grower = TreeGrower(
            classifier,
            settings.training,
            settings.split,
            settings.confused_share,
            threshold=lowest,
            diagonal_root=system.needs_transforms,  # Kaldi applies fMLLR last, so no matrix can follow it.
        )
        grown = grower.grow(datasets["train"], run.workers.map, run.checkpointed)
        root = _choose_threshold(
            run, classifier, grown, datasets, {lowest, settings.error_threshold}, settings.choose_threshold
        )
        del datasets  # The lattices take their memory.
        lattice_weights = _lattice_weights(run, settings, classifier, root, source, lang_dir, Path(ali))

        gmms, pipeline = fold(root.weighting, classifier.gmms, system.pipeline, _raw_dim(source, run.counts))
        tree = WeightTree(root, settings.slope, lattice_weights)
        _save(run.dir, system, lang_dir, partial(write_weight_tree, tree=tree, names=names), gmms, pipeline)
        run.results["tree"] = [
            entry | {"weights": node.weighting.weights.astype(float).round(3).tolist()}
            for entry, node in zip(node_table(root, names), root.walk(), strict=True)
        ]
        return run.finish(*_summary(run.results, root))


def _save(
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
    if pipeline and pipeline.matrix is not None:
        context = f"--left-context={pipeline.left_context} --right-context={pipeline.right_context}"
        own |= text_files({"splice_opts": context}) | {"final.mat": partial(write_matrix, matrix=pipeline.matrix)}
        own.pop("delta_opts", None)
    (folder / "results.json").unlink(missing_ok=True)
    begin_system(folder, own)
    (folder / SOURCE_DIR).mkdir(exist_ok=True)
    copy_files(source.dir, folder / SOURCE_DIR, (RECORD,))
    save_system(folder / SOURCE_DIR, source.model_file, files)
    finish_system(folder, (source.transitions, gmms), ModelKind.WEIGHTING_TREE)


def _lattice_weights(
    run: Run,
    settings: TrainWeightTreeOptions,
    classifier: Classifier,
    root: Node,
    source: FeatureSource,
    lang: LangDir,
    ali: Path,
) -> LatticeWeights | None:
    """Train the tree on lattices, if that is wanted and there are any, or transcripts to make them with."""
    if not settings.on_lattices.epochs:
        return None
    if not settings.denlats and not (source.data.path / "text").exists():
        log.warning("The tree learns from no lattices: there is neither --denlats nor a text in %s.", source.data.path)
        return None
    megabytes = _TRAINING_SHARE * settings.max_memory
    examples = lattice_examples(
        run, classifier, root, source, lang, AliDir(ali, lang), settings.denlats, settings.acwt, megabytes
    )
    log.info("Training on the lattices of %d utterances.", len(examples))
    with ThreadPoolExecutor(run.workers.num_threads) as threads:
        weights, run.results["lattice_losses"] = train_lattice_weights(
            classifier.gmms, root, examples, settings.on_lattices, threads.map
        )
    return weights


def _load_samples(
    run: Run,
    system: System,
    classifier: Classifier,
    lang: LangDir,
    source: FeatureSource,
    ali: Path,
    counts: UtteranceCounts,
    megabytes: float,
) -> PhoneSamples:
    """All the aligned segments, or those of as many randomly chosen utterances as fit."""
    segments = read_segments(ali, lang, run.workers)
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

    read = map_scored(samples_of, system.scorer, source, chosen, run.workers, counts, "Reading")
    parts = [part for _, part in read]
    # Utterances that were not drawn count as usable, unless none of those that were drawn is.
    overall = UtteranceCounts()
    overall.skipped = counts.skipped
    if counts.used:
        overall.used = counts.used + len(keys) - len(chosen)
    overall.check(source.data.path, "Give the alignments of this data")
    return PhoneSamples.concatenate(parts)


def _raw_dim(source: FeatureSource, counts: UtteranceCounts) -> int:
    """The dimension of the features as they are stored."""
    stored = FeatureSource(source.data, Pipeline(norm_means=False, delta_order=0))
    usable = stored.read(key for key in source.keys if key not in counts.skipped)
    return next(feats.shape[1] for _, feats in usable if not isinstance(feats, str))


def _choose_threshold(
    run: Run, classifier: Classifier, grown: Node, datasets: dict[str, PhoneSamples], given: set[float], by_dev: bool
) -> Node:
    """Record the curve from the lowest of `given` up, and return that tree, or `by_dev` the smallest that is best."""
    thresholds = sorted(value for value in {*_THRESHOLDS, *given} if value >= min(given))
    curve: list[Results] = [
        {"threshold": value, "nodes": len(list(grown.pruned(value).walk()))} for value in thresholds
    ]
    plain: Results = {}
    for name, samples in datasets.items():
        count = partial(errors_at, classifier, grown, thresholds)
        chunks = list(map(samples.take, samples.chunks()))
        errors = np.sum(list(run.workers.map(count, chunks, f"Classifying {name}")), axis=0).tolist()
        total = len(samples.labels)
        run.results[f"{name}_segments"] = total
        for entry, wrong in zip([*curve, plain], errors, strict=True):
            entry |= {f"{name}_errors": wrong, f"{name}_accuracy": 100 - 100 * wrong / total}
    if by_dev and "dev" in datasets:
        best = min(reversed(curve), key=lambda entry: entry["dev_errors"])
    else:
        best = curve[0]
    run.results |= {"error_threshold": best["threshold"], "plain": plain, "chosen": best, "curve": curve}
    return grown.pruned(best["threshold"])


def _summary(results: Results, root: Node) -> list[str]:
    chosen = results["chosen"]
    plain = results["plain"]
    how = ", the best on dev" if "dev_errors" in chosen and results["options"]["choose_threshold"] else ""
    lines = [f"Threshold {100 * chosen['threshold']:g}%{how}: nodes {chosen['nodes']}, levels {root.depth}."]
    for name in ("train", "dev"):
        errors = f"{name}_errors"
        if errors in chosen:
            lines.append(
                f"Errors in {results[f'{name}_segments']} {name} segments: {plain[errors]} with the plain model, "
                f"{chosen[errors]} with the tree."
            )
    if losses := results.get("lattice_losses"):
        lines.append(f"Expected wrong frames in the lattices, by epoch: {', '.join(f'{loss:.2%}' for loss in losses)}.")
    return lines
