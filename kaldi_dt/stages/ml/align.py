"""align: Kaldi's steps/align_si.sh."""

from typing import Any

from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.shared.align_data import AlignOptions, align_data


@stage(AlignOptions)
def align(data: PathLike, lang: PathLike, src: PathLike, ali: PathLike, **options: Any) -> Results:
    """Align the data to its transcripts with the model in `src`.

    Of a system with fMLLR, the speaker-independent `final.alimdl` is used. A network on adapted features aligns
    them itself, with transforms that are estimated from the transcripts and written to `trans.N`.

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
    """
    return align_data(data, lang, src, ali, AlignOptions.build(options))
