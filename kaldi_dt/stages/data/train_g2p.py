"""train-g2p: a grapheme-to-phoneme model from a lexicon."""

import os
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.corpora.lexicons import read_lexicon
from kaldi_dt.io.dirs.dict_dir import read_dictionary
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.g2p import is_g2p, write_g2p
from kaldi_dt.language.g2p_lexicon import align_lexicon
from kaldi_dt.messages import log
from kaldi_dt.search.lexicon import Pronunciation
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.options.text import EncodingOptions


@stage(EncodingOptions)
def train_g2p(lexicon: PathLike, model: PathLike, **options: Any) -> Results:
    """Learn from a lexicon how words are pronounced, for `g2p`.

    Entries whose spelling says nothing of their sound are left out: noises, numbers, and most abbreviations.

    Parameters
    ----------
    lexicon : path
        Lines of a word and its phones, as Kaldi, CMUdict or the Montreal Forced Aligner have them; or a dict dir.
    model : path
        The file to write. It may replace an earlier model of this stage, and nothing else.

    Returns
    -------
    dict
        The numbers of the lexicon's `entries`, of those `used`, and of `graphones`: letters with their phones.

    Notes
    -----
    - EM cuts each entry into graphones, of one letter and any number of phones. Two Kneser-Ney 7-grams, one for each
      direction of reading, score a pronunciation.
    - Case and Unicode form make no difference, unless the lexicon gives capitals other sounds. A letter that it lacks
      is read as its base, such as `e` for `é`. Digits give no guess, unless a quarter of its words have them.
    """
    settings = EncodingOptions.build(options)
    out = Path(model)
    if not out.parent.is_dir():
        raise InputError("its folder does not exist", "Make that first, or mend the path", out)
    if os.path.lexists(out) and not is_g2p(out):
        raise InputError(
            "it exists, and is no G2P model", "The last argument is the file to write: give a new name", out
        )
    pronunciations = _read_entries(Path(lexicon), settings.encoding)
    with error_context(lexicon):
        aligned = align_lexicon(pronunciations)
    write_g2p(out, aligned)
    used = len(aligned.offsets) - 1
    log.info("train-g2p: wrote %s, from %d of %d entries.", out, used, len(pronunciations))
    return {"entries": len(pronunciations), "used": used, "graphones": len(aligned.graphones)}


def _read_entries(path: Path, encoding: str) -> list[Pronunciation]:
    if not path.is_dir():
        pronunciations, notes = read_lexicon(path, encoding)
        for note in notes:
            log.info("%s", note)
        return pronunciations
    pronunciations = read_dictionary(path).pronunciations
    try:  # A dict dir may have any bytes, but a model has letters.
        "".join(entry.word + "".join(entry.phones) for entry in pronunciations).encode()
    except UnicodeEncodeError:
        raise InputError("its lexicon is not UTF-8", "Give the lexicon's own file, and its --encoding", path) from None
    return pronunciations
