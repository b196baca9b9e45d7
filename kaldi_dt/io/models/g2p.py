"""The file of a grapheme-to-phoneme model.

It holds the aligned lexicon. The n-grams are estimated again on reading: they are many times larger, and far harder
to check.

    letters, num_phones, phones   the graphones, sorted, with their phones end to end
    lengths, entries              each entry's number of graphones, and their indices end to end
    dotless_i, most_digits        whether `I` is the capital of a dotless i; the most digits in a row in a word
"""

from pathlib import Path

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.io.models.npz import bounded, names_in, reading_npz, require, write_npz
from kaldi_dt.language.g2p_lexicon import AlignedLexicon, Graphone
from kaldi_dt.numeric.arrays import Array, offsets_of

_KIND = "g2p"
_VERSION = 1
_MOST_LETTERS = 100_000_000  # In all entries. Their n-grams are numbered in 32 bits.


def write_g2p(path: Path, lexicon: AlignedLexicon) -> None:
    """Write what `G2p` is made from."""
    arrays = {
        "letters": [graphone.letter for graphone in lexicon.graphones],
        "num_phones": [len(graphone.phones) for graphone in lexicon.graphones],
        "phones": [phone for graphone in lexicon.graphones for phone in graphone.phones],
        "lengths": np.diff(lexicon.offsets).astype(np.uint8),
        "entries": lexicon.entries.astype(np.min_scalar_type(len(lexicon.graphones))),
        "dotless_i": lexicon.dotless_i,
        "most_digits": lexicon.most_digits,
    }
    write_npz(path, _KIND, _VERSION, arrays)


def read_g2p(path: Path) -> AlignedLexicon:
    """Read and check what `G2p` is made from."""
    with reading_npz(path, _KIND, _VERSION) as arrays:
        letters, phones = names_in(arrays["letters"]), names_in(arrays["phones"])
        ends = offsets_of(_whole_numbers(arrays["num_phones"], 0, len(phones)))
        require(len(ends) == len(letters) + 1 and ends[-1] == len(phones) and all(len(each) == 1 for each in letters))
        graphones = [Graphone(letter, tuple(phones[ends[n] : ends[n + 1]])) for n, letter in enumerate(letters)]
        require(graphones == sorted(set(graphones)))
        entries = _whole_numbers(arrays["entries"], 0, len(graphones) - 1)
        offsets = offsets_of(_whole_numbers(arrays["lengths"], 1, len(entries)))
        require(offsets[-1] == len(entries))
        most_digits = int(bounded(arrays["most_digits"], _MOST_LETTERS))
        require(most_digits >= 0)
        return AlignedLexicon(graphones, offsets, entries, bool(arrays["dotless_i"]), most_digits)


def is_g2p(path: Path) -> bool:
    """Whether a file names itself as such a model."""
    if not path.is_file():
        return False
    try:
        with reading_npz(path, _KIND, _VERSION):
            return True
    except InputError:
        return False


def _whole_numbers(array: Array, least: int, most: int) -> Array:
    require(array.dtype.kind in "iu" and array.ndim == 1 and 0 < len(array) <= _MOST_LETTERS)
    require(least <= array.min() and array.max() <= most)
    return array.astype(np.int32)
