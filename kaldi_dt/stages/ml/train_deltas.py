"""train-deltas: Kaldi's steps/train_deltas.sh."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import alignment_files
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.shared.aligning import AlignedCorpus
from kaldi_dt.stages.shared.context_training import ContextOptions, earlier_transitions, model_size, start_with_tree
from kaldi_dt.stages.shared.ml_training import delta_opts_for, run_schedule, write_system


@dataclass(frozen=True)
class TrainDeltasOptions(ContextOptions):
    delta_opts: str = option("", "options of add-deltas, such as --delta-order=1; else the data dir's, if any")


@stage(TrainDeltasOptions)
def train_deltas(
    num_leaves: int | str,
    tot_gauss: int | str,
    data: PathLike,
    lang: PathLike,
    ali: PathLike,
    exp: PathLike,
    **options: Any,
) -> Results:
    """Grow a tree of at most `num_leaves` pdfs from the alignments in `ali`, and train its model."""
    settings, sizes, tables = TrainDeltasOptions.build(options), model_size(num_leaves, tot_gauss), LangDir(lang)
    settings = replace(settings, delta_opts=delta_opts_for(data, settings.delta_opts))
    with stage_run("train-deltas", settings, exp, {"data": data, "lang": lang, "ali": ali}) as run:
        old = earlier_transitions(Path(ali), tables)
        corpus = AlignedCorpus(
            run, FeatureSource(DataDir(data), settings.pipeline()), tables, settings, (old, Path(ali)), sizes[1]
        )
        tree, start = start_with_tree(corpus, old, tables, sizes[0], settings)
        final = run_schedule(run, corpus, start, settings, sizes, lambda _: settings.beam)
        return write_system(run, corpus, final, tree, tables, settings, len(alignment_files(Path(ali))))
