"""rescore-lattices: the same lattices with another model's acoustic scores, and perhaps a weighting tree's."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.corpus.loading import cache_archives
from kaldi_dt.corpus.passes import map_scored
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.exp_dir import lattice_files
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir, check_same_phones
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.jobs.memory import size_in_bytes
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.rescoring import rescore
from kaldi_dt.recognition.adapted_decoding import AdaptingDecoder, FmllrDecoding, lattice_of
from kaldi_dt.recognition.adapter import FmllrModels
from kaldi_dt.recognition.auto_adaptation import features_for
from kaldi_dt.recognition.decoding import (
    RecognisedUtterance,
    Vocabulary,
    pack_lattice,
    write_hypotheses,
    write_lattice_dir,
)
from kaldi_dt.recognition.feature_views import AdaptedFeatures
from kaldi_dt.recognition.fmllr import SpeakerTransforms
from kaldi_dt.recognition.tree_weight import TreeWeightChoice, choose_tree_weight
from kaldi_dt.search.decoder import Beams
from kaldi_dt.stages.decoding.tree_weight_options import TreeWeightOptions
from kaldi_dt.stages.framework.declarations import DATA, LANG, LATTICES, MODEL, SCORES
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.system.system import System, TreeSystem, load_model_dir, load_system
from kaldi_dt.trees.weighting.rescoring import TreeScoredLattice, score_lattice_phones


@dataclass(frozen=True)
class RescoreLatticesOptions(TreeWeightOptions):
    acwt: float = option(0.1, "acoustic scale for the best paths in hyp.txt", above=0)
    old_acoustic_scale: float = option(0.0, "scale at which the old acoustic costs are added to the new")
    transform_dir: str = input_option(
        "", "directory with this data's fMLLR transforms; else the lattices', or new ones"
    )


@stage(
    RescoreLatticesOptions,
    reads={"data": DATA, "lang": LANG, "model_dir": MODEL, "lattice_dir": LATTICES},
    makes=DirType.LATTICES,
    features=SCORES,
)
def rescore_lattices(
    data: PathLike, lang: PathLike, model_dir: PathLike, lattice_dir: PathLike, out: PathLike, **options: Any
) -> Results:
    """Replace the acoustic scores of lattices with another model's, as Kaldi's gmm-rescore-lattice does.

    With a directory from train-weight-tree, each phone's score also gets the whole tree's score for that phone.

    Parameters
    ----------
    data : path
        Data dir that the lattices are of, with features.
    lang : path
        Lang dir with the lattices' phones and words.
    model_dir : path
        Model directory. The model must have the context tree that the lattices were made with.
    lattice_dir : path
        Directory with `lat.N.gz`.
    out : path
        Directory for the new `lat.N.gz` and `hyp.txt`.

    Returns
    -------
    dict
        `frames` and `lattice_depth`. With a tree, also the `tree_weight` that was used, and in `tree_weights` the
        errors at each one that was tried.
    """
    settings = RescoreLatticesOptions.build(options)
    lang_dir = LangDir(lang)
    with stage_run(settings, out) as run:
        system, tree = _load_model(Path(model_dir), lang_dir, settings)
        transitions = system.transitions
        vocabulary = Vocabulary(Path(lang))
        files = lattice_files(Path(lattice_dir))
        lang_dir.check_model(transitions, system.dir)
        check_same_phones(Path(lang, "phones.txt"), Path(lattice_dir))

        cache = run.fit_memory(size_in_bytes(system.scorer))
        archives = cache_archives(run, cache, files, transitions, set(DataDir(data).feats))
        job_of = {key: job for job, entries in enumerate(archives) for key in entries}
        lattices = {key: entry for entries in archives for key, entry in entries.items() if entry}
        run.counts.skipped |= {key: "no features" for key in job_of if key not in lattices}
        keys = list(lattices)

        def from_lattices(unadapted: FeatureSource, models: FmllrModels) -> SpeakerTransforms:
            decoding = FmllrDecoding(Beams(settings.acwt))
            decoder = AdaptingDecoder(unadapted, models, lang_dir.silence, decoding, run.workers, cache)
            return decoder.estimate_from(lattices)

        source = features_for(system, data, settings.transform_dir, from_lattices, Path(lattice_dir))

        def rescored(key: str, scores: FrameScores) -> Lattice:
            lattice = lattice_of(lattices[key], scores.num_frames)
            return rescore(lattice, transitions, scores, settings.old_acoustic_scale)

        def tree_scored(key: str, scores: FrameScores) -> TreeScoredLattice:
            assert tree
            return score_lattice_phones(tree.classifier, tree.tree, transitions, rescored(key, scores), scores.feats)

        weight = 0.0
        title = "Rescoring"
        if tree:
            weight = choose_tree_weight(
                run, settings.as_tuple(TreeWeightChoice), tree_scored, system.scorer, source, keys, vocabulary
            )
            run.results["tree_weight"] = weight
            title = f"Rescoring at tree weight {weight}"

        def rescore_one(key: str, scores: FrameScores) -> RecognisedUtterance:
            lattice = tree_scored(key, scores).weighted(weight) if weight else rescored(key, scores)
            return pack_lattice(key, lattice, settings.acwt)

        found = map_scored(
            rescore_one, system.scorer, source, keys, run.workers, run.counts, title, checkpoint=("rescore", weight)
        )
        best_words, metrics = write_lattice_dir(run.dir, len(files), job_of, found, run.counts, source.data.path)
        run.results |= metrics
        if isinstance(source, AdaptedFeatures):
            source.transforms.write(run.dir, source.data, len(files))
        write_hypotheses(run.dir, source.keys, best_words, vocabulary)
        return run.finish()


def _load_model(folder: Path, lang: LangDir, settings: RescoreLatticesOptions) -> tuple[System, TreeSystem | None]:
    """The system that gives the acoustic scores, and the weighting tree over it if there is one."""
    model = load_model_dir(folder, lang)
    if isinstance(model, TreeSystem):
        return model.system, model
    if settings.tree_weight or settings.tune_on:
        remedy = "Drop --tree-weight and --tune-on, or give a directory from train-weight-tree"
        raise InputError("it has no weighting tree", remedy, folder)
    # A CRF cannot score a lattice's pdfs, but it may have been trained into the directory of an HMM system.
    return (model if isinstance(model, System) else load_system(folder)), None
