"""align-fmllr: Kaldi's steps/align_fmllr.sh."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, FULL_LDA, copy_files, read_checked_tree
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.adapted_dir import ADAPTATION_MODEL
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.shared.adaptation import SpeakerTransforms
from kaldi_dt.stages.shared.align_data import AlignOptions
from kaldi_dt.stages.shared.aligning import AlignedCorpus
from kaldi_dt.stages.shared.corpus_adaptation import CorpusAdaptation
from kaldi_dt.stages.shared.model_dir import System, load_system
from kaldi_dt.training.fmllr import UPDATE_TYPES


@dataclass(frozen=True)
class AlignFmllrOptions(AlignOptions):
    fmllr_update_type: str = option("full", "form of the speakers' transforms", choices=UPDATE_TYPES)

    KALDI_ONLY = ("stage",)


@stage(AlignFmllrOptions)
def align_fmllr(data: PathLike, lang: PathLike, src: PathLike, ali: PathLike, **options: Any) -> Results:
    """Align the data, estimate each speaker's fMLLR transform from that, and align the adapted features.

    The first alignment is by `final.alimdl` if `src` has one.

    Parameters
    ----------
    data : path
        Data dir with features and `text`.
    lang : path
        Lang dir that the model was trained with.
    src : path
        Model directory, such as exp/tri3. The model need not be speaker-adapted.
    ali : path
        Output directory. It gets `ali.N.gz`, the transforms `trans.N` and a copy of the model.

    Returns
    -------
    dict
        `used` and `skipped` count utterances; `unadapted_speakers` had too little speech for a transform;
        `fmllr_gain` is the rise in a frame's log-likelihood; `unknown_words` counts each word not in the lexicon.
    """
    settings = AlignFmllrOptions.build(options)
    lang_dir = LangDir(lang)
    model_dir = Path(src)
    with stage_run("align-fmllr", settings, ali, {"data": data, "lang": lang, "src": src}) as run:
        model_file = required_file(model_dir, "final.mdl", "Give a model directory, such as exp/tri3")
        system = load_system(model_dir, model_file)
        model = first_model = _with_gmms(system)
        if (model_dir / "final.alimdl").exists():
            system = load_system(model_dir, model_dir / "final.alimdl")
            first_model = _with_gmms(system)
            _check_counterparts(first_model, model, model_dir)
        tree = read_checked_tree(model_dir, model.transitions)
        lang_dir.check_model(model.transitions, model_dir)

        source = system.unadapted_features(data)
        corpus = AlignedCorpus(run, source, lang_dir, settings, gaussians=len(model.gmms.weights), for_training=False)
        corpus.compile_graphs(tree, model.transitions, stored_in=model_dir if settings.use_graphs else None)
        adaptation = CorpusAdaptation(
            corpus, model.gmms.dim, lang_dir.silence, settings.fmllr_update_type, silence_weight=0.0
        )

        def first_pass() -> SpeakerTransforms:
            corpus.align(first_model, settings.beam)
            return adaptation.estimate(model, first_model.gmms)

        adaptation.apply(run.checkpointed("fmllr", first_pass))
        corpus.align(model, settings.beam)

        corpus.write(settings.nj, outdated=("final.mdl",))
        if not settings.use_graphs:
            corpus.write_graphs(settings.nj)
        adaptation.transforms.write(run.dir, source.data, settings.nj)
        copy_files(lang_dir.path, run.dir, ("phones.txt",))
        copy_files(model_dir, run.dir, (ADAPTATION_MODEL,))
        copy_files(model_dir, run.dir, ("tree", "final.occs", *FEATURE_FILES, FULL_LDA, "final.alimdl", "final.mdl"))
        return run.finish(*adaptation.transforms.report(run))


def _with_gmms(system: System) -> Model:
    if not isinstance(system.scorer, DiagGmms):
        raise InputError("fMLLR needs Gaussian mixtures", "Use align with this kind of model", system.dir)
    return Model(system.transitions, system.scorer)


def _check_counterparts(alignment_model: Model, model: Model, folder: Path) -> None:
    """The posteriors of one model's Gaussians are used for the other's."""
    same_states = np.array_equal(alignment_model.transitions.tuples, model.transitions.tuples)
    same_gaussians = np.array_equal(alignment_model.gmms.offsets, model.gmms.offsets)
    if not (same_states and same_gaussians and alignment_model.gmms.dim == model.gmms.dim):
        cause = "it does not have the states and Gaussians of final.mdl"
        raise InputError(cause, "Give the final.alimdl that was trained with that model", folder / "final.alimdl")
