"""train-lda-mllt: Kaldi's steps/train_lda_mllt.sh."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.errors import error_context
from kaldi_dt.features.transforms import apply_transform, splice
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import alignment_files, read_checked_tree
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.matrices import read_matrix
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.shared.aligning import AlignedCorpus
from kaldi_dt.stages.shared.context_training import (
    ContextOptions,
    Mllt,
    earlier_transitions,
    model_size,
    speech_pdfs,
    start_with_tree,
)
from kaldi_dt.stages.shared.ml_training import iteration_numbers, run_schedule, write_system
from kaldi_dt.training.projections import estimate_lda


@dataclass(frozen=True)
class TrainLdaMlltOptions(ContextOptions):
    dim: int = option(40, "dimension after LDA", least=1)
    splice_opts: str = option("", "options of splice-feats, such as --left-context=3 --right-context=3")
    mllt_iters: str = option("2 4 6 12", "iterations that estimate MLLT")
    train_tree: bool = option(True, "with false, keep the tree of the alignments")
    use_lda_mat: str = option("", "start from this matrix in place of estimating LDA")

    KALDI_ONLY = (*ContextOptions.KALDI_ONLY, "randprune")


@stage(TrainLdaMlltOptions)
def train_lda_mllt(
    num_leaves: int | str,
    tot_gauss: int | str,
    data: PathLike,
    lang: PathLike,
    ali: PathLike,
    exp: PathLike,
    **options: Any,
) -> Results:
    """As train-deltas, on spliced frames that `final.mat` projects and decorrelates."""
    settings = TrainLdaMlltOptions.build(options)
    sizes = model_size(num_leaves, tot_gauss)
    tables = LangDir(lang)
    folder = Path(ali)
    mllt_iters = iteration_numbers("mllt_iters", settings.mllt_iters)

    with stage_run("train-lda-mllt", settings, exp, {"data": data, "lang": lang, "ali": ali}) as run:
        old, pipeline = earlier_transitions(folder, tables), replace(settings.pipeline(), delta_order=0)
        corpus = AlignedCorpus(run, FeatureSource(DataDir(data), pipeline), tables, settings, (old, folder), sizes[1])
        spliced = partial(splice, left=pipeline.left_context, right=pipeline.right_context)
        with error_context(settings.use_lda_mat or data):
            if settings.use_lda_mat:
                matrix = read_matrix(settings.use_lda_mat).astype(np.float32)
            else:
                matrix = estimate_lda(corpus.corpus, spliced, speech_pdfs(old, tables), settings.dim)
            corpus.corpus.rewrite(lambda u: u._replace(feats=apply_transform(spliced(u.feats), matrix)), "Applying LDA")
        tree, start = start_with_tree(
            corpus, old, tables, sizes[0], settings, None if settings.train_tree else read_checked_tree(folder, old)
        )
        mllt = Mllt(corpus, tables, mllt_iters, int(start.occupancy.sum()), matrix)
        final = run_schedule(run, corpus, start, settings, sizes, lambda _: settings.beam, mllt.rotate)
        return write_system(run, corpus, final, tree, tables, settings, len(alignment_files(folder)), mllt.matrix)
