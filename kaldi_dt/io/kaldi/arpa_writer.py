"""Writing a model as an ARPA file."""

import gzip
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from kaldi_dt.compiled.kernels import inner, int64, kernel
from kaldi_dt.io.kaldi.streams import GZIP_LEVEL, PathLike, atomic_file
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.language.model import NgramModel
from kaldi_dt.numeric.arrays import Array, offsets_of

Mapper = Callable[[Callable[[Any], bytes], Sequence[Any], str], Iterable[bytes]]  # As `Threads.map`.
_LINES_AT_ONCE = 200_000
_DECIMALS = 6
_LARGEST = 1000.0  # No sound model has a larger logarithm.
_NUMBER_BYTES = 32  # At most, with the white space beside it.
_TAB, _NEWLINE, _SPACE, _MINUS, _POINT, _ZERO = b"\t\n -.0"


def _in_turn(function: Callable[[Any], bytes], items: Sequence[Any], _: str) -> Iterable[bytes]:
    return map(function, items)


def write_arpa(path: PathLike, model: NgramModel, mapper: Mapper = _in_turn) -> None:
    """It is gzipped if its name ends in `.gz`, as a row of members that threads compress."""
    pack = partial(gzip.compress, compresslevel=GZIP_LEVEL, mtime=0) if os.fspath(path).endswith(".gz") else bytes
    with atomic_file(path) as file:
        file.writelines(_blocks(model, mapper, pack))


def encode_arpa(model: NgramModel) -> bytes:
    """The bytes of a model's ARPA file."""
    return b"".join(_blocks(model, _in_turn, bytes))


def _blocks(model: NgramModel, mapper: Mapper, pack: Callable[[bytes], bytes]) -> Iterator[bytes]:
    spelled = list(map(to_bytes, model.words))
    letters, offsets = np.frombuffer(b"".join(spelled), np.uint8).copy(), offsets_of(list(map(len, spelled)))

    def block(start: tuple[int, int]) -> bytes:
        n, first = start
        order = model.orders[n - 1]
        rows = first + np.flatnonzero(np.isfinite(order.log_probs[first : first + _LINES_AT_ONCE]))
        lines = _lines(model.grams(n, rows), order.log_probs[rows], order.backoffs[rows], letters, offsets).tobytes()
        return pack(lines if first else b"\n\\%d-grams:\n%b" % (n, lines))

    lengths = [max(len(order.keys), 1) for order in model.orders]
    starts = [(n, first) for n, length in enumerate(lengths, 1) for first in range(0, length, _LINES_AT_ONCE)]
    yield pack(b"\\data\\\n" + b"".join(b"ngram %d=%d\n" % each for each in enumerate(model.sizes, 1)))
    yield from mapper(block, starts, "Writing")
    yield pack(b"\n\\end\\\n")


@inner
def _put_number(out: Array, at: int, value: float) -> int:
    units = int64((abs(value) if abs(value) < _LARGEST else _LARGEST) * 10.0**_DECIMALS + 0.5)
    if value < 0:
        out[at] = _MINUS
        at += 1
    digits = _DECIMALS + 1
    while units >= 10**digits:
        digits += 1
    for place in range(digits, -1, -1):
        if place == digits - _DECIMALS:
            out[at + place] = _POINT
        else:
            out[at + place] = _ZERO + units % 10
            units //= 10
    return at + digits + 1


@kernel
def _lines(words: Array, log_probs: Array, backoffs: Array, letters: Array, offsets: Array) -> Array:
    size = 2 * _NUMBER_BYTES * len(words)
    for word in words.ravel():
        size += offsets[word + 1] - offsets[word] + 1
    out = np.empty(size, np.uint8)
    at = int64(0)
    for row in range(len(words)):
        at = _put_number(out, at, log_probs[row])
        for column in range(words.shape[1]):
            out[at] = _SPACE if column else _TAB
            at += 1
            for i in range(offsets[words[row, column]], offsets[words[row, column] + 1]):
                out[at] = letters[i]
                at += 1
        if backoffs[row]:
            out[at] = _TAB
            at = _put_number(out, at + 1, backoffs[row])
        out[at] = _NEWLINE
        at += 1
    return out[:at]
