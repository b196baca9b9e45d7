"""train-weight-tree: a tree of feature weightings over a fixed GMM system."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.weight_tree import node_table, write_weight_tree
from kaldi_dt.messages import log
from kaldi_dt.recognition.aligning import align_dev
from kaldi_dt.recognition.auto_adaptation import features_for, from_transcripts
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, REFINES_MODEL
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.stages.weighting.tree_options import TrainWeightTreeOptions
from kaldi_dt.system.system import load_classifier, load_system
from kaldi_dt.trainers.lattice_examples import lattice_examples
from kaldi_dt.trainers.weighting_tree import (
    choose_threshold,
    load_samples,
    lowest_threshold,
    save_tree_system,
    split_samples,
    stored_dim,
)
from kaldi_dt.training.held_out import HELD_OUT_SHARE, held_out_keys
from kaldi_dt.trees.weighting.folding import fold
from kaldi_dt.trees.weighting.growing import TreeGrower
from kaldi_dt.trees.weighting.lattice_training import train_lattice_weights
from kaldi_dt.trees.weighting.lattice_weights import LatticeWeights
from kaldi_dt.trees.weighting.samples import PhoneSamples
from kaldi_dt.trees.weighting.tree import Classifier, Node, WeightTree

# The samples of each set may take this share of --max-memory.
_TRAINING_SHARE = 0.4
_DEV_SHARE = 0.1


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
    the model in `ali`. The error threshold is chosen on `--dev-data`, or else on a tenth of the speakers, which the
    tree is not trained on. If the plain model makes fewer errors there than any tree, `exp` gets unit weights.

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
        `kept_start` says whether the plain model won. `lattice_losses` has the expected share of wrong frames in each
        pass over the lattices, and `held_out_lattice_losses` that of held-out speakers before and after.
    """
    settings = TrainWeightTreeOptions.build(options)
    lang_dir = LangDir(lang)
    with stage_run(settings, exp) as run:
        system = load_system(Path(ali))
        classifier, names = load_classifier(system, lang_dir)
        samples_of = partial(load_samples, run, system, classifier, lang_dir)
        estimate = from_transcripts(system, lang_dir, run.workers)
        source = features_for(system, data, "", estimate, Path(ali))
        parts = samples_of(source, Path(ali), run.counts, _TRAINING_SHARE * settings.max_memory)
        if settings.error_threshold is None and not settings.dev_data:
            datasets = split_samples(parts, source.data)
        else:
            datasets = {"train": PhoneSamples.concatenate(list(parts.values()))}
        if settings.dev_data:
            dev_ali = Path(
                settings.dev_ali or align_dev(run, system.dir, settings.dev_data, lang_dir, run.dir / "ali_dev")
            )
            dev = features_for(system, settings.dev_data, "", estimate, dev_ali)
            parts = samples_of(dev, dev_ali, UtteranceCounts(), _DEV_SHARE * settings.max_memory)
            datasets["dev"] = PhoneSamples.concatenate(list(parts.values()))
        del parts

        grower = TreeGrower(
            classifier,
            settings.nodes,
            threshold=lowest_threshold(datasets, settings.error_threshold),
            diagonal_root=system.needs_transforms,  # Kaldi applies fMLLR last, so no matrix can follow it.
        )
        grown = grower.grow(datasets["train"], run.workers.map, run.checkpointed)
        root = choose_threshold(run, classifier, grown, datasets, settings.error_threshold)
        del datasets  # The lattices take their memory.
        lattice_weights = _lattice_weights(run, settings, classifier, root, source, lang_dir, Path(ali))

        gmms, pipeline = fold(root.weighting, classifier.gmms, system.pipeline, stored_dim(source, run.counts))
        tree = WeightTree(root, settings.nodes.slope, lattice_weights)
        save_tree_system(run.dir, system, lang_dir, partial(write_weight_tree, tree=tree, names=names), gmms, pipeline)
        run.results["tree"] = [
            entry | {"weights": node.weighting.weights.astype(float).round(3).tolist()}
            for entry, node in zip(node_table(root, names), root.walk(), strict=True)
        ]
        return run.finish(*_summary(run.results, root))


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
    if not settings.lattice_epochs or run.results["kept_start"]:
        return None
    if not settings.denlats and not (source.data.path / "text").exists():
        log.warning("The tree learns from no lattices: there is neither --denlats nor a text in %s.", source.data.path)
        return None
    megabytes = _TRAINING_SHARE * settings.max_memory
    examples = lattice_examples(
        run,
        classifier,
        root,
        source,
        lang,
        AliDir(ali, lang),
        settings.denlats,
        run.dir / "dengraph",
        settings.acwt,
        megabytes,
    )
    lengths = {key: len(example.feats) for key, example in examples.items()}
    keys = held_out_keys(lengths, source.data.utt2spk, source.data.utt2uniq, HELD_OUT_SHARE)
    held_out = [examples.pop(key) for key in sorted(keys)]
    log.info("Training on the lattices of %d utterances.", len(examples))
    with ThreadPoolExecutor(run.workers.num_threads) as threads:
        outcome = train_lattice_weights(
            classifier.gmms,
            root,
            list(examples.values()),
            held_out,
            settings.acwt,
            settings.lattice_epochs,
            threads.map,
        )
    run.results |= {"lattice_losses": outcome.losses, "held_out_lattice_losses": outcome.held_out_losses}
    return outcome.weights


def _summary(results: Results, root: Node) -> list[str]:
    chosen, plain, options = results["chosen"], results["plain"], results["options"]
    names = {"train": "train", "dev": "dev" if options["dev_data"] else "held-out"}
    how = (
        f", the best on {names['dev']} speech" if "dev_errors" in chosen and options["error_threshold"] is None else ""
    )
    lines = [f"Threshold {100 * chosen['threshold']:g}%{how}: nodes {chosen['nodes']}, levels {root.depth}."]
    if results["kept_start"]:
        lines = [f"Kept the plain model: every tree makes more errors on {names['dev']} speech."]
    for name, shown in names.items():
        errors = f"{name}_errors"
        if errors in chosen:
            lines.append(
                f"Errors in {results[f'{name}_segments']} {shown} segments: {plain[errors]} with the plain model, "
                f"{chosen[errors]} with the tree."
            )
    if losses := results.get("held_out_lattice_losses"):
        before, after = losses
        outcome = ", so it is left out" if after > before else ""
        lines.append(
            f"Training on lattices takes the expected wrong frames of held-out speech from {before:.2%} to "
            f"{after:.2%}{outcome}."
        )
    return lines
