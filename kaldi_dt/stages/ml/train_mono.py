"""train-mono: Kaldi's steps/train_mono.sh."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.errors import error_context
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option, with_default
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.shared.aligning import AlignedCorpus
from kaldi_dt.stages.shared.ml_training import MlOptions, delta_opts_for, run_schedule, write_system
from kaldi_dt.training.clustering import mean_and_variance, moments
from kaldi_dt.training.ml import reestimate
from kaldi_dt.training.tree_building import initial_transitions, monophone_tree

_FIRST_MIN_COUNT = 3.0  # Low, so that a rare phone gets a model of its own and can then attract frames.


@dataclass(frozen=True)
class TrainMonoOptions(MlOptions):
    totgauss: int = option(1000, "Gaussians in the end", least=1)
    nj: int = option(4, "jobs, and alignment archives to write", least=1)
    num_iters: int = with_default(MlOptions, "num_iters", 40)
    max_iter_inc: int = with_default(MlOptions, "max_iter_inc", 30)
    realign_iters: str = with_default(
        MlOptions, "realign_iters", "1 2 3 4 5 6 7 8 9 10 12 14 16 18 20 23 26 29 32 35 38"
    )
    initial_beam: float = option(6.0, "beam of the first alignment", above=0)
    regular_beam: float = option(10.0, "beam of the later ones", above=0)
    delta_opts: str = option("", "options of add-deltas, such as --delta-order=1; else the data dir's, if any")


@stage(TrainMonoOptions)
def train_mono(data: PathLike, lang: PathLike, exp: PathLike, **options: Any) -> Results:
    """Train a context-independent model from a flat start."""
    settings, tables = TrainMonoOptions.build(options), LangDir(lang)
    settings = replace(settings, delta_opts=delta_opts_for(data, settings.delta_opts))
    with stage_run("train-mono", settings, exp, {"data": data, "lang": lang}) as run:
        tree = monophone_tree(tables.phone_rows("phones/sets.int", complete=True), tables.topology)
        transitions = initial_transitions(tree, tables.topology)
        corpus = AlignedCorpus(
            run, FeatureSource(DataDir(data), settings.pipeline()), tables, settings, None, settings.totgauss
        )
        corpus.compile_graphs(tree, transitions)
        corpus.align_equally()
        total = sum(
            corpus.corpus.map(lambda batch: sum(moments(u.feats[::4]).sum(axis=0) for u in batch), "Flat start")
        )
        means, variances = mean_and_variance(np.tile(total, (tree.num_pdfs, 1)))
        flat = DiagGmms.from_moments(np.arange(tree.num_pdfs + 1), np.ones(tree.num_pdfs), means, variances)
        with error_context(data):
            start = reestimate(Model(transitions, flat), corpus.corpus, "Iteration 0", _FIRST_MIN_COUNT)
        sizes = tree.num_pdfs, settings.totgauss
        final = run_schedule(
            run,
            corpus,
            start,
            settings,
            sizes,
            lambda n: settings.regular_beam if n > 1 else settings.initial_beam,
        )
        return write_system(run, corpus, final, tree, tables, settings, settings.nj)
