"""align: Kaldi's steps/align_si.sh."""

from pathlib import Path
from typing import Any

from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.exp_dir import ALIGNMENT_MODEL
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.jobs.memory import size_in_bytes
from kaldi_dt.recognition.aligning import align_data, aligning_system
from kaldi_dt.stages.framework.declarations import COPIES_MODEL, DATA, LANG, MODEL
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.ml.align_options import AlignOptions


@stage(
    AlignOptions,
    reads={"data": DATA, "lang": LANG, "src": MODEL},
    makes=DirType.ALIGNMENTS,
    features=COPIES_MODEL,
    learns=True,
)
def align(data: PathLike, lang: PathLike, src: PathLike, ali: PathLike, **options: Any) -> Results:
    """Align the data to its transcripts with the model in `src`.

    Of a maximum-likelihood system with fMLLR, the speaker-independent `final.alimdl` is used. A model that was trained
    on top of one aligns by itself, with transforms that are estimated from the transcripts and written to `trans.N`.

    Parameters
    ----------
    data : path
        Data dir with features and `text`.
    lang : path
        Lang dir that the model was trained with.
    src : path
        Model directory, such as exp/tri1.
    ali : path
        Output directory. It gets `ali.N.gz` and a copy of the model.

    Returns
    -------
    dict
        `used` and `skipped` count utterances; `unknown_words` counts each word that is not in the lexicon.

    Differences from Kaldi
    ----------------------
    - Of an adapted ML system, `final.alimdl` aligns and is copied as `final.mdl`. Kaldi gives unadapted features to the
      adapted model.
    - `--use-graphs true` takes any `--nj`, and compiles missing graphs. Our graphs have Kaldi's paths but are not
      determinised, so a narrow beam now and then keeps another path. There are no more jobs than speakers.
    """
    settings = AlignOptions.build(options)
    lang_dir = LangDir(lang)
    with stage_run(settings, ali) as run:
        system = aligning_system(Path(src))
        run.fit_memory(size_in_bytes(system.scorer))
        unknown = align_data(
            run, system, data, lang_dir, run.dir, settings.alignment, settings.beam, settings.use_graphs
        )
        run.results["unknown_words"] = dict(unknown.most_common())
        if system.model_file.name == ALIGNMENT_MODEL:
            return run.finish("The model is speaker-adapted, so its final.alimdl was used. align-fmllr would adapt.")
        return run.finish()
