"""Kaldi's tokens, numbers and vectors, written in binary or text form."""

import struct
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from kaldi_dt.numeric.arrays import Array

T = TypeVar("T")
BINARY_MARKER = b"\0B"
# In binary form a number follows a byte that gives its size.
SIZED_INTEGER = np.dtype([("size", "i1"), ("value", "<i4")])


def format_numbers(values: Array) -> str:
    """A vector as text, with enough digits to be read back exactly."""
    pattern = {"float32": "%.9g", "float64": "%.17g"}.get(values.dtype.name, "%d")
    return " ".join([pattern] * len(values)) % tuple(values.tolist())


class Writer:
    """Collects the bytes of one object in `parts`. Its methods mirror those of Reader."""

    def __init__(self, binary: bool) -> None:
        self.binary = binary
        self.parts: list[bytes] = []

    def raw(self, data: bytes) -> None:
        self.parts.append(data)

    def token(self, *tokens: str) -> None:
        self.raw("".join(f"{token} " for token in tokens).encode())

    def newline(self) -> None:
        """End a line, in text form only."""
        if not self.binary:
            self.raw(b"\n")

    def _number(self, size_byte: int, code: str, value: float, text: str) -> None:
        self.raw(struct.pack(f"<B{code}", size_byte, value) if self.binary else f"{text} ".encode())

    def integer(self, *values: int) -> None:
        for value in values:
            self._number(4, "i", value, str(value))

    def integer_rows(self, rows: Array) -> None:
        """Many integers at once; in text, a line for each row."""
        if self.binary:
            items = np.empty(rows.shape, SIZED_INTEGER)
            items["size"] = 4
            items["value"] = rows
            self.raw(items.tobytes())
        else:
            self.raw("".join(f"{format_numbers(row)} \n" for row in rows).encode())

    def unsigned(self, value: int, size: int) -> None:
        """An unsigned integer of `size` bytes, which Kaldi marks by a negative size."""
        self._number(256 - size, {2: "H", 4: "I"}[size], value, str(value))

    def real(self, value: float) -> None:
        self._number(4, "f", value, str(np.float32(value)))

    def double(self, value: float) -> None:
        self._number(8, "d", value, repr(float(value)))

    def integer_list(self, values: Sequence[int]) -> None:
        if self.binary:
            self.integer(len(values))
            self.raw(np.asarray(values, np.int32).tobytes())
        else:
            self.token("[", *map(str, values), "]")
            self.newline()

    def vector(self, values: Array) -> None:
        if self.binary:
            self.token("DV" if values.dtype == np.float64 else "FV")
            self.integer(len(values))
            self.raw(values.tobytes())
        else:
            self.raw(f" [ {format_numbers(values)} ]\n".encode())


def encode(write: Callable[[Writer, T], None], value: T, binary: bool) -> bytes:
    """One whole object, with the marker that tells readers which form it has."""
    writer = Writer(binary)
    write(writer, value)
    marker = BINARY_MARKER if binary else b""
    return b"".join([marker, *writer.parts])
