"""Aligning a whole data dir into an alignment dir: the work of the align stage, which other stages also need."""

from dataclasses import dataclass
from pathlib import Path

from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, FULL_LDA, copy_files, read_checked_tree
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike, copy_file
from kaldi_dt.io.models import schmm_dir
from kaldi_dt.io.models.adapted_dir import write_adaptation_models
from kaldi_dt.io.models.nnet_dir import HELD_OUT
from kaldi_dt.io.models.scorers import holds_gmms
from kaldi_dt.jobs.memory import size_in_bytes
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.stages.shared.alignment_archives import archive_entry, write_alignments
from kaldi_dt.stages.shared.auto_adaptation import estimated_features, from_transcripts
from kaldi_dt.stages.shared.feature_views import AdaptedFeatures
from kaldi_dt.stages.shared.graph_archives import stored_graphs
from kaldi_dt.stages.shared.model_dir import System, load_system
from kaldi_dt.stages.shared.passes import map_scored
from kaldi_dt.stages.shared.transcripts import AlignerOptions, Transcripts


@dataclass(frozen=True)
class AlignOptions(AlignerOptions):
    nj: int = option(4, "number of jobs, and of archives to write, split by speaker as Kaldi splits the data", least=1)
    beam: float = option(10.0, "beam of the search for an alignment", above=0)
    use_graphs: bool = option(False, "use the training graphs in the model's directory, in place of compiling them")


def align_data(data: PathLike, lang: PathLike, src: PathLike, ali: PathLike, settings: AlignOptions) -> Results:
    """Align `data` with the model in `src`, and make `ali` an alignment dir with its own log and `results.json`."""
    lang_dir = LangDir(lang)
    model_dir = Path(src)
    with stage_run("align", settings, ali, {"data": data, "lang": lang, "src": src}) as run:
        # Kaldi's script would take final.alimdl. Another kind of model is wanted for itself, so it is adapted.
        is_gmm = holds_gmms(model_dir / "final.mdl")
        model_name = "final.alimdl" if (model_dir / "final.alimdl").exists() and is_gmm else "final.mdl"
        model_file = required_file(model_dir, model_name, "Give a model directory, such as exp/tri1")
        system = load_system(model_dir, model_file)
        transitions = system.transitions
        tree = read_checked_tree(model_dir, transitions)
        lang_dir.check_model(transitions, model_dir)
        if not is_gmm and system.needs_transforms:
            source = estimated_features(system, data, from_transcripts(system, lang_dir, run.workers))
        else:
            source = system.features(data, None)
        transcripts = Transcripts(source.data, lang_dir, settings)
        words = transcripts.words
        compile_graph = transcripts.graph_compiler(tree, transitions)
        best_path = transcripts.aligner(transitions, settings.beam)
        scorer = transcripts.with_boosted_silence(transitions, system.scorer)
        run.fit_memory(size_in_bytes(scorer))
        run.counts.skipped |= {key: transcripts.why_missing(key) for key in source.keys if key not in words}
        keys = [key for key in source.keys if key in words]
        stored = stored_graphs(run, model_dir, transitions, keys) if settings.use_graphs else {}

        def align_one(key: str, scores: FrameScores) -> bytes | str:
            graph = stored[key].get() if key in stored else compile_graph(words[key])
            return archive_entry(key, graph, best_path(graph, scores))

        entries = map_scored(align_one, scorer, source, keys, run.workers, run.counts, "Aligning", checkpoint="align")
        write_alignments(run, transcripts, entries, settings.nj, outdated=("final.mdl", "final.alimdl"))
        copy_files(model_dir, run.dir, ("tree", "final.occs", schmm_dir.MODEL, HELD_OUT, *FEATURE_FILES, FULL_LDA))
        copy_files(lang_dir.path, run.dir, ("phones.txt",))
        if not is_gmm:
            _write_adaptation(run, system, source, settings.nj)
        copy_file(model_file, run.dir / "final.mdl")
        if model_name == "final.alimdl":
            return run.finish("The model is speaker-adapted, so its final.alimdl was used. align-fmllr would adapt.")
        return run.finish()


def _write_adaptation(run: Run, system: System, source: FeatureSource, num_jobs: int) -> None:
    """Keep the transforms that the alignments were made with, and the GMMs that estimate them."""
    write_adaptation_models(run.dir, system.adaptation)
    if isinstance(source, AdaptedFeatures):
        source.transforms.write(run.dir, source.data, num_jobs)
