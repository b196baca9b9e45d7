"""train-deltas: Kaldi's steps/train_deltas.sh."""

from dataclasses import dataclass, replace
from typing import Any

from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, STARTS_MODEL_OF_ANY_KIND
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.ml.ml_options import ContextOptions, data_opts, model_size, warn_of_other_cmvn
from kaldi_dt.stages.ml.ml_output import feature_files, finish_ml_system
from kaldi_dt.trainers.aligned_corpus import AlignedCorpus
from kaldi_dt.trainers.context_tree import earlier_alignments, start_with_tree
from kaldi_dt.trainers.ml_schedule import run_schedule
from kaldi_dt.trainers.ml_system import begin_ml_system


@dataclass(frozen=True)
class TrainDeltasOptions(ContextOptions):
    delta_opts: str = option(
        "", "options of Kaldi's add-deltas, such as --delta-order=1; by default the data dir's, if any"
    )


@stage(TrainDeltasOptions, reads=ALIGNED_DATA, makes=DirType.MODEL, features=STARTS_MODEL_OF_ANY_KIND, learns=True)
def train_deltas(
    num_leaves: int | str,
    tot_gauss: int | str,
    data: PathLike,
    lang: PathLike,
    ali: PathLike,
    exp: PathLike,
    **options: Any,
) -> Results:
    """Grow a phonetic decision tree from earlier alignments, and train its model on features with deltas.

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
        Alignments of `data` by an earlier system, such as exp/mono_ali.
    exp : path
        Output directory for the model, its tree and its alignments.

    Returns
    -------
    dict
        `pdfs` and `gaussians` are the size of the model; `iterations` has each iteration's `loglike` for a frame;
        `used` and `skipped` count utterances.

    Differences from Kaldi
    ----------------------
    - Those of train-mono hold too. An utterance without an alignment is skipped and named.
    - The tree is as good as Kaldi's but not the same: phones are clustered bottom-up, the number of leaves is not
      rounded to a multiple of 8, and `questions.*` are not kept.
    """
    settings = TrainDeltasOptions.build(options)
    num_leaves, tot_gauss = model_size(num_leaves, tot_gauss)
    lang_dir = LangDir(lang)
    settings = replace(settings, delta_opts=data_opts(data, "delta_opts", settings.delta_opts))
    with stage_run(settings, exp) as run:
        ali_dir = earlier_alignments(ali, lang_dir)
        warn_of_other_cmvn(ali_dir, settings)
        source = FeatureSource(DataDir(data), settings.pipeline())
        corpus = AlignedCorpus(run, source, lang_dir, settings.alignment, ali_dir, tot_gauss)
        tree, start = start_with_tree(corpus, ali_dir.transitions, lang_dir, settings.tree_shape(num_leaves))
        final, run.results["iterations"] = run_schedule(
            corpus, start, settings.schedule, (num_leaves, tot_gauss), lambda _: settings.beam
        )
        begin_ml_system(run.dir, corpus, final, tree, lang_dir, len(ali_dir.archives), feature_files(settings))
        return finish_ml_system(run, final)
