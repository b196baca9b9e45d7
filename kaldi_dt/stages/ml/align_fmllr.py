"""align-fmllr: Kaldi's steps/align_fmllr.sh."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.exp_dir import (
    ALIGNMENT_MODEL,
)
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.recognition.adapter import load_fmllr_models
from kaldi_dt.recognition.fmllr import SpeakerTransforms
from kaldi_dt.stages.framework.declarations import COPIES_MODEL, DATA, LANG, MODEL
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.ml.align_options import AlignOptions
from kaldi_dt.system.adaptation_files import AdaptationModels
from kaldi_dt.system.saving import copy_system
from kaldi_dt.system.system import load_system
from kaldi_dt.trainers.aligned_corpus import AlignedCorpus
from kaldi_dt.trainers.corpus_adaptation import CorpusAdaptation
from kaldi_dt.trainers.ml_system import write_alignment_archives, write_transforms
from kaldi_dt.training.fmllr import UPDATE_TYPES


@dataclass(frozen=True)
class AlignFmllrOptions(AlignOptions):
    fmllr_update_type: str = option("full", "form of the speakers' transforms", choices=UPDATE_TYPES)

    KALDI_ONLY = ("stage",)


@stage(
    AlignFmllrOptions,
    reads={"data": DATA, "lang": LANG, "src": MODEL},
    makes=DirType.ALIGNMENTS,
    features=COPIES_MODEL,
    learns=True,
)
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

    Differences from Kaldi
    ----------------------
    - The graphs are as in align. `--stage` has no effect: both passes run.
    """
    settings = AlignFmllrOptions.build(options)
    lang_dir = LangDir(lang)
    model_dir = Path(src)
    with stage_run(settings, ali) as run:
        system = load_system(model_dir)
        if not isinstance(system.scorer, DiagGmms):
            raise InputError("fMLLR needs Gaussian mixtures", "Use align with this kind of model", model_dir)
        first_file = model_dir / ALIGNMENT_MODEL if (model_dir / ALIGNMENT_MODEL).exists() else system.model_file
        first_model, model = load_fmllr_models(AdaptationModels(first_file, system.model_file, ""), system)
        tree = system.tree
        lang_dir.check_model(model.transitions, model_dir)

        source = system.unadapted_features(data)
        corpus = AlignedCorpus(
            run, source, lang_dir, settings.alignment, gaussians=len(model.gmms.weights), for_training=False
        )
        corpus.compile_graphs(tree, model.transitions, stored_in=model_dir if settings.use_graphs else None)
        adaptation = CorpusAdaptation(
            corpus, model.gmms.dim, lang_dir.silence, settings.fmllr_update_type, silence_weight=0.0
        )

        def first_pass() -> SpeakerTransforms:
            corpus.align(first_model, settings.beam)
            return adaptation.estimate(model, first_model.gmms)

        adaptation.apply(run.checkpointed("fmllr", first_pass))
        corpus.align(model, settings.beam)

        write_alignment_archives(run.dir, corpus, settings.nj, with_graphs=not settings.use_graphs)
        summary = write_transforms(run.dir, corpus, adaptation, settings.nj)
        copy_system(system, run.dir, lang_dir)
        return run.finish(*summary)
