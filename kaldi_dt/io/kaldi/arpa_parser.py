"""The lines of n-grams in an ARPA file, as arrays. A kernel reads the usual ones, and Python explains the others."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import inner, int64, kernel, mix_bits, uint64, wrapping
from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.numbers import parse_real
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.language.model import Grams
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.ngram import BEGIN, END, NEVER

_LARGEST_LOG = 1000.0  # Whatever is further below 0 stands for the log of zero, and would overflow as a cost.
_MOST_DIGITS = 18  # They fit in 64 bits.
_TAB, _NEWLINE, _RETURN, _SPACE, _MINUS, _POINT, _ZERO, _NINE = b"\t\n\r -.09"
_HASH_FACTOR = 0x2545F4914F6CDD1D


class _Rows(NamedTuple):
    """What the kernel fills, with a row for each line that is not blank."""

    words: Array  # (rows, order)
    logs: Array  # (rows, 2): the probability and the back-off weight. NaN is left to Python.
    lines: Array  # Counted from the text's first.
    starts: Array  # The line's place in the text.


def shown(text: bytes) -> str:
    """Bytes that are not UTF-8 pass through."""
    return text.decode(errors="surrogateescape")


class LineParser:
    """It numbers the `words` of one file as they come, and knows them by hashes of 63 bits."""

    def __init__(self, path: PathLike) -> None:
        self.words: list[str] = []
        self._path = path
        self._table = np.full((16, 2), -1, np.int64)  # Hashes and ids, by open addressing.

    def __call__(self, text: bytes, first_line: int, order: int) -> tuple[Grams, Array]:
        """The n-grams in `text`, and the number of each one's line."""
        text += b"\n"
        letters = np.frombuffer(text, np.uint8)
        size = np.count_nonzero(letters == _NEWLINE)
        columns = (((size, order), np.int32), ((size, 2), np.float32), (size, np.int32), (size, np.int64))
        rows = _Rows(*(np.empty(shape, dtype) for shape, dtype in columns))
        while True:
            known, table = len(self.words), self._table
            spans = np.empty((len(table) // 2 - known, 2), np.int64)
            count, num_new = _parse(letters, table, known, spans, rows)
            self.words += [shown(text[start:end]) for start, end in spans[:num_new].tolist()]
            if count >= 0:
                break
            self._table = np.full((2 * len(table), 2), -1, np.int64)
            _enter(table, self._table)
        logs, lines = rows.logs[:count], rows.lines[:count] + np.int32(first_line)
        for row in np.unique(np.flatnonzero(np.isnan(logs)) // 2).tolist():
            start = rows.starts[row]
            fields = list(map(shown, text[start : text.index(b"\n", start)].split()))
            logs[row] = _logs_of(fields, order, f"{self._path}:{lines[row]}")
        return Grams(rows.words[:count], logs[:, 0], logs[:, 1]), lines


def _logs_of(fields: list[str], order: int, place: str) -> tuple[float, float]:
    if not order < len(fields) <= order + 2:
        remedy = "Write it as `log-probability words [back-off]`"
        raise InputError(f"{' '.join(fields)[:60]!r} is not a line of a {order}-gram", remedy, place)
    word, backoff, *_ = *fields[order:], "0"
    return _parse_log(fields[0], place, word != BEGIN), _parse_log(backoff, place, word != END)


def _parse_log(text: str, place: str, is_used: bool) -> float:
    try:
        value = parse_real(text)
    except ValueError:
        remedy = "Write the line as `log-probability words [back-off]`, with decimal points"
        raise InputError(f"expected a number but found {text[:30]!r}", remedy, place) from None
    if abs(value) <= _LARGEST_LOG:
        return value
    if is_used and not value < 0:
        raise InputError(f"{text} cannot be the log of a weight", "Make the model again, or mend the line", place)
    return NEVER


@inner
def _is_space(letter: int) -> bool:
    return letter <= _SPACE and (letter == _SPACE or _TAB <= letter <= _RETURN)


@inner
def _slot(table: Array, code: int) -> int:
    """Where a hash is, or would go."""
    slot = code & (len(table) - 1)
    while table[slot, 0] != code and table[slot, 0] >= 0:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@kernel
def _enter(old: Array, table: Array) -> None:
    for row in range(len(old)):
        if old[row, 0] >= 0:
            slot = _slot(table, old[row, 0])
            table[slot, 0], table[slot, 1] = old[row, 0], old[row, 1]


@inner
def _decimal(text: Array, at: int) -> tuple[float, int]:
    """The number in the field that starts at `at`, or NaN unless it is a plain decimal; and the field's end."""
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += sign < 0
    units, scale, step, digits, is_plain = int64(0), int64(1), int64(1), int64(0), True
    while True:
        letter = text[uint64(at)]
        if _ZERO <= letter <= _NINE and digits < _MOST_DIGITS:
            units, scale, digits = 10 * units + int64(letter) - _ZERO, scale * step, digits + 1
        elif letter == _POINT and step == 1:
            step = int64(10)
        elif _is_space(letter):
            value = units / scale
            return sign * value if is_plain and digits and value <= _LARGEST_LOG else np.nan, at
        else:
            is_plain = False
        at += 1


@kernel
def _parse(text: Array, table: Array, known: int, spans: Array, rows: _Rows) -> tuple[int, int]:
    """The number of rows, or -1 once `spans` is full; and the number of new words, whose places `spans` gets."""
    words, logs, lines, starts = rows
    order = words.shape[1]
    at, row, line, field, num_new = int64(0), int64(0), int64(0), int64(0), int64(0)
    while at < len(text):
        letter = text[uint64(at)]
        if _is_space(letter):
            at += 1
            if letter == _NEWLINE:
                if field:
                    if not order < field <= order + 2:
                        logs[row, 0] = np.nan
                    row, field = row + 1, int64(0)
                line += 1
            continue
        if 0 < field <= order:
            start, code = at, int64(1)
            while not _is_space(letter):
                code = wrapping(code ^ int64(letter), int64(_HASH_FACTOR), code >> 32)
                at += 1
                letter = text[uint64(at)]
            code = mix_bits(code)
            slot = _slot(table, code)
            if table[slot, 0] < 0:
                if num_new == len(spans):
                    return -1, num_new
                table[slot, 0], table[slot, 1] = code, known + num_new
                spans[num_new, 0], spans[num_new, 1] = start, at
                num_new += 1
            words[row, field - 1] = table[slot, 1]
        else:
            if not field:
                lines[row], starts[row], logs[row, 1] = line, at, 0
            logs[row, min(field, 1)], at = _decimal(text, at)
        field += 1
    return row, num_new
