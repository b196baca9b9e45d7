"""train-mono: Kaldi's steps/train_mono.sh."""

from dataclasses import dataclass, replace
from typing import Any

from kaldi_dt.errors import error_context
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.declarations import DATA, LANG, STARTS_MODEL
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option, with_default
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.ml.ml_options import MlOptions, data_opts
from kaldi_dt.stages.ml.ml_output import feature_files, finish_ml_system
from kaldi_dt.trainers.aligned_corpus import AlignedCorpus
from kaldi_dt.trainers.ml_schedule import run_schedule
from kaldi_dt.trainers.ml_system import begin_ml_system
from kaldi_dt.training.initialisation import flat_start, initial_transitions
from kaldi_dt.training.tree_building import monophone_tree


@dataclass(frozen=True)
class TrainMonoOptions(MlOptions):
    totgauss: int = option(1000, "number of Gaussians in the final model", least=1)
    nj: int = option(4, "number of jobs, and of alignment archives to write", least=1)
    num_iters: int = with_default(MlOptions, "num_iters", 40)
    max_iter_inc: int = with_default(MlOptions, "max_iter_inc", 30)
    realign_iters: str = with_default(
        MlOptions, "realign_iters", "1 2 3 4 5 6 7 8 9 10 12 14 16 18 20 23 26 29 32 35 38"
    )
    initial_beam: float = option(6.0, "beam of the first iteration's alignment", above=0)
    regular_beam: float = option(10.0, "beam of the alignments after the first iteration", above=0)
    delta_opts: str = option(
        "", "options of Kaldi's add-deltas, such as --delta-order=1; by default the data dir's, if any"
    )

    def beam_of(self, iteration: int) -> float:
        """The alignment beam of an iteration, counted from 1."""
        return self.regular_beam if iteration > 1 else self.initial_beam


@stage(TrainMonoOptions, reads={"data": DATA, "lang": LANG}, makes=DirType.MODEL, features=STARTS_MODEL, learns=True)
def train_mono(data: PathLike, lang: PathLike, exp: PathLike, **options: Any) -> Results:
    """Train a context-independent model from a flat start, which needs no alignments.

    Parameters
    ----------
    data : path
        Data dir with features and `text`.
    lang : path
        Lang dir.
    exp : path
        Output directory for the model, its tree and its alignments.

    Returns
    -------
    dict
        `pdfs` and `gaussians` are the size of the model; `iterations` has each iteration's `loglike` for a frame;
        `used` and `skipped` count utterances.

    Differences from Kaldi
    ----------------------
    - Only the `final.*` files are kept: no `N.mdl`, no `splitN` in the data dir, and no logs for `gmm_dir_info.pl`.
      `--stage` goes on only from an unfinished run of ours.
    - An utterance with an empty transcript is skipped and named, and gets no graph in `fsts.N.gz`. Transcripts with
      nothing but silence and the OOV word are refused.
    """
    settings = TrainMonoOptions.build(options)
    lang_dir = LangDir(lang)
    settings = replace(settings, delta_opts=data_opts(data, "delta_opts", settings.delta_opts))
    with stage_run(settings, exp) as run:
        tree = monophone_tree(lang_dir.phone_rows("phones/sets.int", complete=True), lang_dir.topology)
        transitions = initial_transitions(tree, lang_dir.topology)
        source = FeatureSource(DataDir(data), settings.pipeline())
        corpus = AlignedCorpus(run, source, lang_dir, settings.alignment, gaussians=settings.totgauss)
        corpus.compile_graphs(tree, transitions)
        corpus.align_equally()
        with error_context(data):
            start = flat_start(corpus.corpus, transitions)
        final, run.results["iterations"] = run_schedule(
            corpus, start, settings.schedule, (tree.num_pdfs, settings.totgauss), settings.beam_of
        )
        begin_ml_system(run.dir, corpus, final, tree, lang_dir, settings.nj, feature_files(settings))
        return finish_ml_system(run, final)
