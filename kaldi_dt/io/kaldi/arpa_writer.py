"""Writing a large model as an ARPA file."""

import gzip
import os
from collections.abc import Callable, Iterable, Sequence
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
_NUMBER_BYTES = 32  # At most, with the white space beside it.
_TAB, _NEWLINE, _SPACE, _MINUS, _POINT, _ZERO = b"\t\n -.0"


def write_arpa(path: PathLike, model: NgramModel, mapper: Mapper) -> None:
    """It is gzipped if its name ends in `.gz`, as a row of members that threads compress."""
    pack = partial(gzip.compress, compresslevel=GZIP_LEVEL, mtime=0) if os.fspath(path).endswith(".gz") else bytes
    spelled = list(map(to_bytes, model.words))
    letters, offsets = np.frombuffer(b"".join(spelled), np.uint8).copy(), offsets_of(list(map(len, spelled)))

    def block(start: tuple[int, int]) -> bytes:
        n, first = start
        rows = slice(first, first + _LINES_AT_ONCE)
        order = model.orders[n - 1]
        lines = _lines(model.grams(n, rows), order.log_probs[rows], order.backoffs[rows], letters, offsets).tobytes()
        return pack(lines if first else b"\n\\%d-grams:\n%b" % (n, lines))

    sizes = model.sizes
    starts = [(n, first) for n, size in enumerate(sizes, 1) for first in range(0, max(size, 1), _LINES_AT_ONCE)]
    with atomic_file(path) as file:
        file.write(pack(b"\\data\\\n" + b"".join(b"ngram %d=%d\n" % each for each in enumerate(sizes, 1))))
        file.writelines(mapper(block, starts, "Writing"))
        file.write(pack(b"\n\\end\\\n"))


@inner
def _put_number(out: Array, at: int, value: float) -> int:
    units = int64(abs(value) * 10.0**_DECIMALS + 0.5)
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
