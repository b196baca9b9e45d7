"""Kaldi's tokens, numbers and vectors, read in binary or text form."""

import re
import struct
from collections.abc import Callable
from typing import NoReturn, TypeVar

import numpy as np

from kaldi_dt import limits
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.kaldi.contents import HEAD_BYTES, check_contents
from kaldi_dt.io.kaldi.numbers import parse_integer, parse_real
from kaldi_dt.io.kaldi.streams import PathLike, Source, is_pipe, split_offset
from kaldi_dt.numeric.arrays import Array

T = TypeVar("T")
_CHUNK = 1 << 16
_LARGEST_READ = 1 << 24
_LARGE_ARRAY = 1 << 20
_TOKEN = re.compile(rb"\s*(\S+)\s")
_NOT_SPACE = re.compile(rb"\S")


class Reader:
    """A cursor over a Source. Memory grows only with bytes that really arrive, never with a header's claim."""

    def __init__(self, source: Source, kind: str) -> None:
        self.source = source
        self.kind = kind
        self.binary = False
        self.buffer = b""
        self.position = 0
        self._buffer_start = self.object_start = 0

    def fail(self, cause: str) -> NoReturn:
        """Raise an InputError that names the file and the `kind` of object that it should hold."""
        raise InputError(cause, f"Check that it holds {self.kind}, or make it again", self.source.name)

    def fail_cut_short(self) -> NoReturn:
        raise InputError("the data is cut short or its size field is wrong", "Copy or make it again", self.source.name)

    def tell(self) -> int:
        """The offset in the source of the next unread byte."""
        return self._buffer_start + self.position

    def seek(self, offset: int) -> None:
        if 0 <= offset - self._buffer_start <= len(self.buffer):
            self.position = offset - self._buffer_start
        else:
            self.source.seek(offset)
            self.buffer = b""
            self.position = 0
            self._buffer_start = offset

    @property
    def buffered(self) -> int:
        return len(self.buffer) - self.position

    def fill(self, size: int) -> bool:
        """Try to have `size` unread bytes in the buffer."""
        if self.buffered < size:
            parts = [self.buffer[self.position :]]
            have = self.buffered
            while have < size:
                part = self.source.read(min(max(size - have, _CHUNK), _LARGEST_READ))
                if not part:
                    break
                parts.append(part)
                have += len(part)
            self._buffer_start = self.tell()
            self.buffer = b"".join(parts)
            self.position = 0
        return self.buffered >= size

    def fill_more(self) -> bool:
        """Double what is buffered; False at the end of the data."""
        before = self.buffered
        self._check_size(before, limits.STREAMED_UNSIZED_BYTES)
        self.fill(2 * before + 1)
        return self.buffered > before

    def require(self, size: int) -> None:
        """Have `size` unread bytes in the buffer, or fail."""
        if size < 0:
            self.fail("a size field is negative")
        self._check_size(size, limits.STREAMED_SIZED_BYTES)
        if (self.source.size is not None and self.tell() + size > self.source.size) or not self.fill(size):
            self.fail_cut_short()

    def _check_size(self, size: int, limit: int) -> None:
        """A plain file bounds itself; a few megabytes of a compressed one could fill any memory."""
        if self.source.size is None:
            limits.check_limit(size, limit, "one object's size in bytes", self.source.name)

    def peek(self, size: int) -> bytes:
        """Up to `size` bytes, which stay unread."""
        self.fill(size)
        return self.buffer[self.position : self.position + size]

    def take(self, size: int) -> bytes:
        """Exactly `size` bytes."""
        if not 0 <= size <= self.buffered:
            self.require(size)
        self.position += size
        return self.buffer[self.position - size : self.position]

    def array(self, dtype: type | np.dtype, count: int) -> Array:
        """A vector of `count` binary values."""
        size = count * np.dtype(dtype).itemsize
        if size < self.buffered + _LARGE_ARRAY or self.tell() + size > (self.source.size or 0):
            return np.frombuffer(self.take(size), dtype).copy()
        # The arcs of a graph go from the file straight to their place, which spares three copies.
        data = np.empty(size, np.uint8)
        head = self.take(self.buffered)
        data[: len(head)] = np.frombuffer(head, np.uint8)
        if self.source.read_into(data[len(head) :].data) < size - len(head):
            self.fail_cut_short()
        self._buffer_start = self.tell() + size - len(head)
        self.buffer = b""
        self.position = 0
        return data.view(dtype)

    def until(self, end: bytes) -> bytes:
        """Everything before `end`, which is consumed too."""
        while (found := self.buffer.find(end, self.position)) < 0:
            if not self.fill_more():
                self.fail_cut_short()
        return self.take(found + len(end) - self.position)[: -len(end)]

    def line(self) -> bytes:
        """The rest of the line. Kaldi ends every line, so one without its newline was cut."""
        while (found := self.buffer.find(b"\n", self.position)) < 0:
            if not self.fill_more():
                if not self.at_end():
                    raise InputError("the last line is cut short", "Copy it again, or end it", self.source.name)
                return b""
        return self.take(found + 1 - self.position)

    def at_end(self) -> bool:
        """Skip white space, and tell whether that was all."""
        while not (match := _NOT_SPACE.search(self.buffer, self.position)):
            self.position = len(self.buffer)
            if not self.fill(1):
                return True
        self.position = match.start()
        return False

    def begin_object(self) -> None:
        """Set `binary` by whether the next object has the binary marker, and skip that."""
        self.binary = self.peek(2) == b"\0B"
        if self.binary:
            self.position += 2
        self.object_start = self.tell()

    def token(self) -> str:
        """The next word, and one white-space character after it."""
        if self.at_end():
            self.fail_cut_short()
        self.fill(limits.TOKEN_BYTES)
        match = _TOKEN.match(self.buffer, self.position, self.position + limits.TOKEN_BYTES)
        if not match and self.buffered >= limits.TOKEN_BYTES:
            self.fail(f"a key or token is longer than {limits.TOKEN_BYTES} bytes")
        word = match[1] if match else self.buffer[self.position :]
        # A newline stays, because it ends a text object that is empty.
        self.position += len(word)
        if match and match[0][-1:] != b"\n":
            self.position += 1
        return word.decode(errors="surrogateescape")

    def expect(self, *allowed: str) -> str:
        """The next token, which must be one of `allowed`."""
        found = self.token()
        if found not in allowed:
            if self.at_end() and any(token.startswith(found) for token in allowed):
                self.fail_cut_short()
            self.fail(f"expected {' or '.join(allowed)} but found {found[:30]!a}")
        return found

    def _number(self, formats: dict[int, str], parse: Callable[[str], T]) -> T:
        """`formats` gives the struct format for each size byte of the binary form; `parse` reads the text form."""
        if self.binary:
            size = self.take(1)[0]
            if size not in formats:
                self.fail("expected a number but found other bytes")
            return struct.unpack(formats[size], self.take(struct.calcsize(formats[size])))[0]
        word = self.token()
        try:
            return parse(word)
        except ValueError:
            self.fail(f"expected a number but found {word[:30]!a}")

    def integer(self) -> int:
        # The size byte of an unsigned integer is negative.
        value = self._number({4: "<i", 0xFC: "<I", 0xFE: "<H"}, parse_integer)
        if not -(2**31) <= value < 2**31:
            self.fail(f"the number {value} is out of range")
        return value

    def real(self) -> float:
        return self._number({4: "<f", 8: "<d"}, parse_real)

    def numbers(self, words: list[bytes], dtype: type) -> Array:
        """Words of text as a vector of int32 or of floats."""
        if b"_" in b"".join(words):  # Python would read 1_0 as ten.
            self.fail("expected numbers but found an underscore")
        try:
            with np.errstate(over="ignore"):
                return np.array(list(map(int if dtype is np.int32 else float, words)), dtype)
        except (ValueError, OverflowError) as error:
            self.fail(f"expected numbers but found something else ({str(error)[-40:]})")

    def bracketed(self) -> bytes:
        """The text between the next [ and ]."""
        if self.at_end():
            self.fail_cut_short()
        if self.take(1) != b"[":
            self.fail("expected a [ or Kaldi's binary marker")
        return self.until(b"]")

    def integer_list(self) -> Array:
        if not self.binary:
            return self.numbers(self.bracketed().split(), np.int32)
        return self.array(np.int32, self.integer())

    def vector(self, text_dtype: type = np.float32) -> Array:
        """A vector of reals. Text does not state its precision, so it becomes `text_dtype`."""
        if not self.binary:
            return self.numbers(self.bracketed().split(), text_dtype)
        dtype = np.float32 if self.expect("FV", "DV") == "FV" else np.float64
        return self.array(dtype, self.integer())


def read_object(name: PathLike, parse: Callable[[Reader], T], kind: str) -> T:
    """Read the one object that an extended file name stands for."""
    path, offset = split_offset(name) if isinstance(name, str) and not is_pipe(name) else (name, None)
    reader = Reader(Source(path), kind)
    try:
        with error_context(reader.source.name):
            reader.seek(offset or 0)
            if not reader.fill(1):
                reader.fail("it is empty")
            check_contents(reader.peek(HEAD_BYTES), kind, reader.source.name, as_archive=False)
            reader.begin_object()
            value = parse(reader)
            reader.source.finish()
            return value
    finally:
        reader.source.close()
