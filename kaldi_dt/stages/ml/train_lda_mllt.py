"""train-lda-mllt: Kaldi's steps/train_lda_mllt.sh."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kaldi_dt.errors import error_context
from kaldi_dt.features.transforms import splice
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.exp_dir import FULL_LDA
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.matrices import read_matrix, write_matrix
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, STARTS_MODEL_OF_ANY_KIND
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.ml.ml_options import ContextOptions, data_opts, iteration_numbers, model_size, warn_of_other_cmvn
from kaldi_dt.stages.ml.ml_output import feature_files, finish_ml_system
from kaldi_dt.system.system import load_system
from kaldi_dt.trainers.aligned_corpus import AlignedCorpus
from kaldi_dt.trainers.context_tree import Mllt, earlier_alignments, start_with_tree
from kaldi_dt.trainers.ml_schedule import run_schedule
from kaldi_dt.trainers.ml_system import begin_ml_system
from kaldi_dt.training.projections import estimate_full_lda, speech_pdfs, transform_corpus


@dataclass(frozen=True)
class TrainLdaMlltOptions(ContextOptions):
    dim: int = option(40, "dimension of the features after LDA; the default keeps all if there are fewer", least=1)
    splice_opts: str = option("", "options of Kaldi's splice-feats, such as --left-context=3 --right-context=3")
    mllt_iters: str = option("2 4 6 12", "iterations that estimate MLLT")
    train_tree: bool = option(True, "grow a new tree; false keeps the tree of the alignments")
    use_lda_mat: str = input_option("", "file with a matrix to start from, in place of estimating LDA")

    KALDI_ONLY = ("randprune",)

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if self.use_lda_mat:
            reasons["dim"] = "the matrix of --use-lda-mat sets the dimension"
        return reasons


@stage(TrainLdaMlltOptions, reads=ALIGNED_DATA, makes=DirType.MODEL, features=STARTS_MODEL_OF_ANY_KIND, learns=True)
def train_lda_mllt(
    num_leaves: int | str,
    tot_gauss: int | str,
    data: PathLike,
    lang: PathLike,
    ali: PathLike,
    exp: PathLike,
    **options: Any,
) -> Results:
    """Grow a tree from earlier alignments, and train its model on spliced frames that LDA and MLLT transform.

    The product of the two transforms is written as `final.mat`.

    Parameters
    ----------
    num_leaves : int
        Most leaves of the tree, which are the model's pdfs.
    tot_gauss : int
        Number of Gaussians in the final model.
    data : path
        Data dir with features and `text`.
    lang : path
        Lang dir.
    ali : path
        Alignments of `data` by an earlier system, such as exp/tri1_ali.
    exp : path
        Output directory for the model, its tree and its alignments.

    Returns
    -------
    dict
        `pdfs` and `gaussians` are the size of the model; `iterations` has each iteration's `loglike` for a frame;
        `used` and `skipped` count utterances.

    Differences from Kaldi
    ----------------------
    - Those of train-deltas hold too. `--train-tree false` starts each pdf from its own frames, not from a flat model.
    - `--randprune` has no effect: LDA uses all frames, and MLLT an even sample, in which each frame goes to its
      likeliest Gaussian.
    """
    settings = TrainLdaMlltOptions.build(options)
    settings = replace(settings, splice_opts=data_opts(data, "splice_opts", settings.splice_opts))
    num_leaves, tot_gauss = model_size(num_leaves, tot_gauss)
    lang_dir = LangDir(lang)
    mllt_iters = iteration_numbers("mllt_iters", settings.mllt_iters)
    with stage_run(settings, exp) as run:
        ali_dir = earlier_alignments(ali, lang_dir)
        warn_of_other_cmvn(ali_dir, settings)
        # The corpus is read with CMVN only, since spliced frames would take several times the memory.
        pipeline = replace(settings.pipeline(), delta_order=0)
        corpus = AlignedCorpus(
            run, FeatureSource(DataDir(data), pipeline), lang_dir, settings.alignment, ali_dir, tot_gauss
        )
        spliced = partial(splice, left=pipeline.left_context, right=pipeline.right_context)
        full_lda = None
        with error_context(settings.use_lda_mat or data):
            if settings.use_lda_mat:
                lda = read_matrix(settings.use_lda_mat).astype(np.float32)
            else:
                class_of_id = speech_pdfs(ali_dir.transitions, lang_dir.silence)
                needed = 1 if settings.dim == TrainLdaMlltOptions.dim else settings.dim
                full_lda = estimate_full_lda(corpus.corpus, spliced, class_of_id, needed)
                lda = full_lda[: settings.dim]
            transform_corpus(corpus.corpus, lda, "Applying LDA", spliced)

        given_tree = None if settings.train_tree else load_system(ali_dir.path).tree
        tree, start = start_with_tree(
            corpus, ali_dir.transitions, lang_dir, settings.tree_shape(num_leaves), given_tree
        )
        mllt = Mllt(corpus, lang_dir, mllt_iters, num_frames=int(start.occupancy.sum()), matrix=lda)
        gaussians = (num_leaves, tot_gauss)
        final, run.results["iterations"] = run_schedule(
            corpus, start, settings.schedule, gaussians, lambda _: settings.beam, mllt.rotate
        )
        files = feature_files(settings, mllt.matrix)
        if full_lda is not None:
            files[FULL_LDA] = partial(write_matrix, matrix=full_lda)
        begin_ml_system(run.dir, corpus, final, tree, lang_dir, len(ali_dir.archives), files)
        return finish_ml_system(run, final)
