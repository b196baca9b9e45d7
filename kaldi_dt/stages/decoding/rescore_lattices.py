"""rescore-lattices: the same lattices with another model's acoustic scores, or a weighting tree's verdict."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.exp_dir import lattice_files
from kaldi_dt.io.dirs.lang_dir import LangDir, check_same_phones
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import write_transcripts
from kaldi_dt.jobs.memory import size_in_bytes
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.rescoring import rescore
from kaldi_dt.stages.decoding.tree_weight import TreeWeightOptions, choose_tree_weight
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.shared.model_dir import TreeSystem, load_model_dir
from kaldi_dt.stages.shared.recognition import Recognised, Vocabulary, packed, write_lattice_dir
from kaldi_dt.stages.shared.systems import Skip, map_scored
from kaldi_dt.stages.shared.training_data import cache_archives
from kaldi_dt.trees.weighting.rescoring import TreeScoredLattice, score_lattice_phones
from kaldi_dt.vfr.crf import Recogniser


@dataclass(frozen=True)
class RescoreLatticesOptions(TreeWeightOptions):
    acwt: float = option(0.1, "acoustic scale for hyp.txt", above=0)
    old_acoustic_scale: float = option(0.0, "add this much of the old acoustic costs to the new")
    transform_dir: str = option("", "directory with this data's fMLLR transforms, trans.N")


@stage(RescoreLatticesOptions)
def rescore_lattices(
    data: PathLike, lang: PathLike, model_dir: PathLike, lattice_dir: PathLike, out: PathLike, **options: Any
) -> Results:
    """Write `lat.N.gz` and `hyp.txt`. The model must have the context tree that the lattices were made with.

    With a directory from train-weight-tree, each phone's score also moves by what the whole tree thinks of it.
    """
    settings, tables = RescoreLatticesOptions.build(options), LangDir(lang)
    inputs: dict[str, PathLike | None] = {
        "data": data,
        "lang": lang,
        "model_dir": model_dir,
        "lattice_dir": lattice_dir,
    }
    with stage_run("rescore-lattices", settings, out, inputs) as run:
        model = load_model_dir(Path(model_dir), tables)
        if isinstance(model, Recogniser):
            raise InputError("a CRF cannot rescore lattices", "Give a model directory with a final.mdl", model_dir)
        tree = model if isinstance(model, TreeSystem) else None
        system = model.system if isinstance(model, TreeSystem) else model
        if not tree and (settings.tree_weight or settings.tune_on):
            remedy = "Drop --tree-weight and --tune-on, or give a directory from train-weight-tree"
            raise InputError("it has no weighting tree", remedy, model_dir)
        vocabulary, files = Vocabulary(Path(lang)), lattice_files(Path(lattice_dir))
        tables.check_model(system.transitions, system.dir)
        check_same_phones(Path(lang, "phones.txt"), Path(lattice_dir))
        source, transitions = system.features(data, settings.transform_dir), system.transitions
        cache = run.fit_memory(size_in_bytes(system.scorer))
        archives = cache_archives(run, cache, files, transitions, set(source.keys))
        job_of = {key: job for job, entries in enumerate(archives) for key in entries}
        lattices = {key: entry for entries in archives for key, entry in entries.items() if entry}
        run.counts.skipped |= {key: "no features" for key in job_of if key not in lattices}

        def rescored(key: str, scores: FrameScores) -> Lattice:
            if lattices[key].frames != scores.num_frames:
                raise Skip("a lattice of the wrong length" if lattices[key].frames else "an empty lattice")
            return rescore(lattices[key].cached.get(), transitions, scores, settings.old_acoustic_scale)

        def judged(key: str, scores: FrameScores) -> TreeScoredLattice:
            assert tree
            return score_lattice_phones(tree.classifier, tree.tree, transitions, rescored(key, scores), scores.feats)

        keys = list(lattices)
        weight = choose_tree_weight(run, settings, judged, system.scorer, source, keys, vocabulary) if tree else 0.0

        def rescore_one(key: str, scores: FrameScores) -> Recognised:
            return packed(key, judged(key, scores).weighted(weight) if weight else rescored(key, scores), settings.acwt)

        title = f"Rescoring at tree weight {weight}" if tree else "Rescoring"
        found = map_scored(rescore_one, system.scorer, source, keys, run.workers, run.counts, title, resumable=True)
        best = write_lattice_dir(run, len(files), ((job_of[key], key, one) for key, one in found), source.data.path)
        write_transcripts(run.dir / "hyp.txt", {key: vocabulary(best[key]) for key in source.keys if key in best})
        return run.finish()
