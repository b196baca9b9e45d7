"""train-sat: Kaldi's steps/train_sat.sh."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from kaldi_dt.acoustic.gmm import Model
from kaldi_dt.errors import UsageError
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, FULL_LDA
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import flag
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, STARTS_MODEL
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option, with_default
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.ml.ml_options import ContextTreeOptions, iteration_numbers, model_size
from kaldi_dt.stages.ml.ml_output import finish_ml_system
from kaldi_dt.system.saving import files_of
from kaldi_dt.system.system import load_system
from kaldi_dt.trainers.aligned_corpus import AlignedCorpus
from kaldi_dt.trainers.context_tree import earlier_alignments, start_with_tree
from kaldi_dt.trainers.corpus_adaptation import CorpusAdaptation
from kaldi_dt.trainers.ml_schedule import run_schedule
from kaldi_dt.trainers.ml_system import begin_ml_system
from kaldi_dt.training.fmllr import UPDATE_TYPES

_NEED_KALDI = ("phone_map", "tree_stats_opts", "cluster_phones_opts", "compile_questions_opts")
_NEEDS_KALDI_HELP = "must stay empty: only Kaldi's script serves it"


@dataclass(frozen=True)
class TrainSatOptions(ContextTreeOptions):
    fmllr_iters: str = option("2 4 6 12", "iterations that estimate the speakers' transforms again")
    fmllr_update_type: str = option("full", "form of the speakers' transforms", choices=UPDATE_TYPES)
    silence_weight: float = option(0.0, "weight of silence frames in estimating the transforms", least=0)
    train_tree: bool = option(True, "grow a new tree; false keeps the tree of the alignments")
    power: float = with_default(ContextTreeOptions, "power", 0.2)
    exit_stage: int = option(-100, "must not be 0: only Kaldi's script stops before the first iteration")
    phone_map: str = option("", _NEEDS_KALDI_HELP)
    tree_stats_opts: str = option("", _NEEDS_KALDI_HELP)
    cluster_phones_opts: str = option("", _NEEDS_KALDI_HELP)
    compile_questions_opts: str = option("", _NEEDS_KALDI_HELP)

    def __post_init__(self) -> None:
        super().__post_init__()
        iteration_numbers("fmllr_iters", self.fmllr_iters)
        refused = [flag(name) for name in _NEED_KALDI if getattr(self, name).strip()]
        if self.exit_stage == 0:
            refused.append("--exit-stage 0")
        if refused:
            raise UsageError(f"{refused[0]} is not supported. Leave it out, or use Kaldi's steps/train_sat.sh.")

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if self.fmllr_update_type == "none":
            reasons["silence_weight"] = "--fmllr-update-type is none"
        return reasons


@stage(TrainSatOptions, reads=ALIGNED_DATA, makes=DirType.MODEL, features=STARTS_MODEL, learns=True)
def train_sat(
    num_leaves: int | str,
    tot_gauss: int | str,
    data: PathLike,
    lang: PathLike,
    ali: PathLike,
    exp: PathLike,
    **options: Any,
) -> Results:
    """Grow a tree and train its model on features that an fMLLR transform adapts to each speaker.

    The features are those of `ali`, with deltas or LDA. Its transforms are the starting point, if it has any.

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
        Alignments of `data` by an earlier system, such as exp/tri2_ali.
    exp : path
        Output directory for the model, its tree and alignments, the transforms `trans.N`, and `final.alimdl`,
        the model for a speaker who has no transform yet.

    Returns
    -------
    dict
        `pdfs` and `gaussians` are the size of the model; `iterations` has each iteration's `loglike` for a frame,
        with the transforms' log-determinants; `unadapted_speakers` had too little speech for a transform;
        `used` and `skipped` count utterances.

    Notes
    -----
    - A transform needs more than 500 frames that are not silence. A speaker with fewer gets the identity, and is named.

    Differences from Kaldi
    ----------------------
    - Those of train-deltas hold too. If the alignments' transforms lack a speaker, all are estimated anew.
    - `--phone-map`, `--tree-stats-opts`, `--cluster-phones-opts`, `--compile-questions-opts` and `--exit-stage 0` are
      refused.
    """
    settings = TrainSatOptions.build(options)
    num_leaves, tot_gauss = model_size(num_leaves, tot_gauss)
    lang_dir = LangDir(lang)
    fmllr_iters = iteration_numbers("fmllr_iters", settings.fmllr_iters)
    with stage_run(settings, exp) as run:
        ali_dir = earlier_alignments(ali, lang_dir)
        earlier = load_system(ali_dir.path)
        dim = earlier.gmm_model.gmms.dim
        source = FeatureSource(DataDir(data), earlier.pipeline, dim=dim)
        corpus = AlignedCorpus(run, source, lang_dir, settings.alignment, ali_dir, tot_gauss)
        adaptation = CorpusAdaptation(
            corpus, dim, lang_dir.silence, settings.fmllr_update_type, settings.silence_weight
        )

        def adapt(number: int, model: Model) -> Model:
            if number in fmllr_iters:
                adaptation.apply(run.checkpointed(("fmllr", number), partial(adaptation.estimate, model)))
            return model

        given = adaptation.read(ali_dir.path) if ali_dir.transform_dir else None
        adaptation.apply(given or run.checkpointed(("fmllr", 0), partial(adaptation.estimate, earlier.gmm_model)))
        given_tree = None if settings.train_tree else earlier.tree
        tree, start = start_with_tree(
            corpus, ali_dir.transitions, lang_dir, settings.tree_shape(num_leaves), given_tree
        )
        gaussians = (num_leaves, tot_gauss)
        final, run.results["iterations"] = run_schedule(
            corpus,
            start,
            settings.schedule,
            gaussians,
            lambda _: settings.beam,
            adapt,
            jacobian=adaptation.log_jacobian,
        )
        features = files_of(ali_dir.path, *FEATURE_FILES, FULL_LDA)
        summary = begin_ml_system(run.dir, corpus, final, tree, lang_dir, len(ali_dir.archives), features, adaptation)
        return finish_ml_system(run, final, *summary)
