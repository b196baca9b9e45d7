"""align: Kaldi's steps/align_si.sh."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, copy_files, read_checked_tree
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike, copy_file
from kaldi_dt.io.models import schmm_dir
from kaldi_dt.jobs.memory import size_in_bytes
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.shared.aligning import AlignerOptions, Transcripts, archive_entry
from kaldi_dt.stages.shared.systems import load_system, map_scored


@dataclass(frozen=True)
class AlignOptions(AlignerOptions):
    nj: int = option(4, "jobs, and archives to write, split by speaker as Kaldi splits the data", least=1)
    beam: float = option(10.0, "search beam", above=0)

    KALDI_ONLY = (*AlignerOptions.KALDI_ONLY, "use_graphs")


@stage(AlignOptions)
def align(data: PathLike, lang: PathLike, src: PathLike, ali: PathLike, **options: Any) -> Results:
    """Align the data with the model in `src`, which is copied. Of an fMLLR system, `final.alimdl` is used."""
    settings, tables, folder = AlignOptions.build(options), LangDir(lang), Path(src)
    with stage_run("align", settings, ali, {"data": data, "lang": lang, "src": src}) as run:
        remedy = "Give a model directory, such as exp/tri1"
        path = required_file(folder, "final.alimdl" if (folder / "final.alimdl").exists() else "final.mdl", remedy)
        system = load_system(folder, path)
        tree = read_checked_tree(folder, system.transitions)
        tables.check_model(system.transitions, folder)
        source, transitions = system.features(data, None), system.transitions
        text = Transcripts(source.data, tables, settings)
        words = text.words
        graph_of = text.graphs(tree, transitions)
        best_path = text.aligner(transitions, settings.beam)

        def align_one(key: str, scores: FrameScores) -> bytes | str:
            graph = graph_of(words[key])
            return archive_entry(key, graph, best_path(graph, scores))

        run.fit_memory(size_in_bytes(scorer := text.boosted(transitions, system.scorer)))
        run.counts.skipped |= {key: text.why_none(key) for key in source.keys if key not in words}
        keys = [key for key in source.keys if key in words]
        entries = map_scored(align_one, scorer, source, keys, run.workers, run.counts, "Aligning", resumable=True)
        summary = text.write(run, entries, settings.nj, last=("final.mdl",))
        copy_files(folder, run.dir, ("tree", "final.occs", schmm_dir.MODEL, *FEATURE_FILES))
        copy_files(tables.path, run.dir, ("phones.txt",))
        copy_file(path, run.dir / "final.mdl")
        return run.finish(*summary)
