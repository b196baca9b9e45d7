"""A whole n-gram model in one file, whose arrays are used where they lie.

Numbers are little-endian, with no padding. The parts are:

    header             `kaldi_dt n-grams`; the version and the order as uint32; the bytes of the words, and the length
                       of each order, as uint64
    keys               int64, order after order, rising in each: the history's index in the order below, times the
                       number of words, plus the word
    probabilities      float32 logarithms to base 10, one for each key
    back-off weights   the same, for all orders but the highest
    words              UTF-8, with line ends between them
"""

import mmap
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from kaldi_dt import limits
from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.streams import PathLike, atomic_file
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.io.kaldi.zipped import ZippedPath
from kaldi_dt.io.models.npz import require
from kaldi_dt.language.model import NgramModel, Order
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.ngram import BEGIN, END

FORMAT_VERSION = 1
_MARK = b"kaldi_dt n-grams"
_HEADER = struct.Struct("<16sIIQ")  # The mark, the version, the order, and the bytes of the words.
_KEYS_AT_ONCE = 1 << 21


class _Stored(NamedTuple):
    """The file's bytes: in memory, or from `start` on in an open file."""

    place: bytes | int
    start: int
    size: int

    def array(self, dtype: str, offset: int, count: int) -> Array:
        """Read-only. It stays mapped for as long as it lives."""
        size = count * np.dtype(dtype).itemsize
        require(offset + size <= self.size)
        if not count:
            return np.frombuffer(b"", dtype)
        if isinstance(self.place, bytes):
            return np.frombuffer(self.place, dtype, count, offset)
        lead = (self.start + offset) % mmap.ALLOCATIONGRANULARITY
        mapped = mmap.mmap(self.place, lead + size, access=mmap.ACCESS_READ, offset=self.start + offset - lead)
        return np.frombuffer(mapped, dtype, count, lead)


def write_language_model(path: PathLike, model: NgramModel) -> None:
    """The file appears whole or not at all."""
    words = to_bytes("\n".join(model.words))
    keys, log_probs, backoffs = zip(*model.orders, strict=True)
    with atomic_file(path) as file:
        file.write(_HEADER.pack(_MARK, FORMAT_VERSION, len(keys), len(words)))
        for dtype, arrays in (("<u8", [list(map(len, keys))]), ("<i8", keys), ("<f4", log_probs + backoffs[:-1])):
            file.writelines(np.ascontiguousarray(array, dtype).data for array in arrays)
        file.write(words)


def read_language_model(path: PathLike) -> NgramModel:
    """A model with read-only arrays, which are mapped from disk unless `path` is a compressed member of a zip."""
    try:
        with _opened(path) as stored:
            return _model_in(stored, path)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror or error})", "Check the path", path) from error
    except ValueError as error:
        raise InputError("it is damaged, or not a language model of ours", "Copy or make it again", path) from error


@contextmanager
def _opened(path: PathLike) -> Iterator[_Stored]:
    if not isinstance(path, ZippedPath):
        with open(path, "rb") as file:
            yield _Stored(file.fileno(), 0, os.fstat(file.fileno()).st_size)
    elif place := path.stored_at():
        yield _Stored(*place)
    else:
        contents = path.contents().getvalue()
        yield _Stored(contents, 0, len(contents))


def _model_in(stored: _Stored, path: PathLike) -> NgramModel:
    mark, version, order, word_bytes = _HEADER.unpack(stored.array("u1", 0, _HEADER.size).tobytes())
    require(mark == _MARK)
    if version > FORMAT_VERSION:
        raise InputError(f"it has format version {version}", "Upgrade kaldi_dt", path)
    require(0 < order <= limits.NGRAM_ORDER)
    lengths = stored.array("<u8", _HEADER.size, order).tolist()
    offset = keys_offset = _HEADER.size + 8 * order
    total = sum(lengths)
    columns = []
    for dtype, count in (("<i8", total), ("<f4", total), ("<f4", total - lengths[-1]), ("u1", word_bytes)):
        columns.append(stored.array(dtype, offset, count))
        offset += columns[-1].nbytes
    words = columns.pop().tobytes().decode(errors="surrogateescape").split("\n")
    require(offset == stored.size and len(words) == lengths[0] and BEGIN in words and END in words)
    for histories, length in zip([1, *lengths], lengths, strict=False):
        _check_keys(stored, keys_offset, length, histories * len(words))
        keys_offset += 8 * length
    return NgramModel.of_joined(words, Order(*columns), lengths)


def _check_keys(stored: _Stored, offset: int, length: int, bound: int) -> None:
    """They must rise from 0 to below `bound`. Each part is mapped by itself, so that none stays in our memory."""
    last = -1
    for first in range(0, length, _KEYS_AT_ONCE):
        keys = stored.array("<i8", offset + 8 * first, min(length - first, _KEYS_AT_ONCE))
        require(keys[0] > last and (keys[1:] > keys[:-1]).all())
        last = int(keys[-1])
    require(last < bound)
