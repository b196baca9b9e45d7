"""Kaldi's tables: archives and script files, named by rspecifiers and wspecifiers."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.kaldi.contents import HEAD_BYTES, check_contents, check_entry
from kaldi_dt.io.kaldi.reader import Reader, read_object
from kaldi_dt.io.kaldi.streams import PathLike, Source, is_pipe, open_output, refused_command, split_offset, write_bytes
from kaldi_dt.io.kaldi.text import read_keyed, read_lines, split_key, to_bytes

T = TypeVar("T")
Entries = Mapping[str, T] | Iterable[tuple[str, T]]
# Order and one-time access only let Kaldi save memory in random access, so they change nothing here.
_FLAGS = {"ark", "scp", "t", "b", "s", "ns", "cs", "ncs", "o", "no", "p", "np", "f", "nf", "bg"}
_ROW_TOLERANCE = 3  # Kaldi lets a range run slightly past the end, since segment times are rounded.
# How an object without the binary marker begins: as text, or as an FST does.
_TEXT_OBJECT = re.compile(rb"\s*[\[<]|[-+0-9 \t\r]*(\n|$)|\xd6\xfd")
_TEXT_OBJECT_BYTES = 8


class Specifier(NamedTuple):
    """The flags of an rspecifier or wspecifier, and the extended file name after them."""

    flags: list[str]
    name: Any


def parse_specifier(specifier: PathLike) -> Specifier:
    """Split `ark,s,cs:name`. A bare path is an archive, or a script file if it ends in `.scp`."""
    match = re.match(r"([a-z, ]+):(.*)", specifier, re.DOTALL) if isinstance(specifier, str) else None
    if match:
        flags = [flag.strip() for flag in match[1].split(",")]
        if {"ark", "scp"} & set(flags):
            if unknown := set(flags) - _FLAGS:
                raise InputError(f"{unknown.pop()!r} is not a table flag", "Write it like ark,s,cs:file", specifier)
            return Specifier(flags, match[2].strip())
    return Specifier(["scp" if os.fspath(specifier).endswith(".scp") else "ark"], specifier)


def check_location(location: str) -> None:
    """Refuse a script entry that names nothing, or standard input, for which a stage would wait forever."""
    if re.fullmatch(r"-?(:[0-9]+)?(\[.*\])?", location):
        raise InputError("the script file names no file or command", "Mend that line")


def refuse_pipes(script: PathLike) -> None:
    """Refuse a script file that has commands, as `--no-pipes` asks. An offset or a range may follow a command."""
    for place, line in read_lines(script):
        key, location = split_key(line)
        if re.search(r"^\s*\||\|\s*(:[0-9]+)?(\[[^\[\]]*\])?$", location):
            raise refused_command(location, place, key)


class ScriptReader(Generic[T]):
    """Reads what script file entries point to. It keeps the last archive open, so give each thread its own."""

    def __init__(self, parse: Callable[[Reader], T], kind: str) -> None:
        self._parse = parse
        self._kind = kind
        self._reader: Reader | None = None

    def read(self, key: str, location: str) -> T:
        """The object at a location such as `a.ark:8[3:9]`. `key` is for errors."""
        with error_context(location, key):
            check_location(location)
            ranged = re.fullmatch(r"(.*)\[([^\[\]]*)\]", location)
            value = self._read_whole(ranged[1] if ranged else location)
            return _select_range(value, ranged[2]) if ranged else value

    def _read_whole(self, location: str) -> T:
        path, offset = split_offset(location)
        if offset is None or is_pipe(location):
            return read_object(location, self._parse, self._kind)
        if self._reader is None or self._reader.source.name != path:
            self.close()
            self._reader = Reader(Source(path), self._kind)
            self._reader.seek(offset)
            check_entry(self._reader.peek(HEAD_BYTES), self._kind, path)
        self._reader.seek(offset)
        if not self._reader.fill(1):
            cause = f"the script file's offset {offset} is past its end: it is cut short, or was written again"
            raise InputError(cause, "Make the archive and its script file again", path)
        self._reader.begin_object()
        if not self._reader.binary and not _TEXT_OBJECT.match(self._reader.peek(_TEXT_OBJECT_BYTES)):
            cause = f"no object begins at the script file's offset {offset}, so the two were not written together"
            raise InputError(cause, "Make the archive and its script file again", path)
        return self._parse(self._reader)

    def close(self) -> None:
        if self._reader:
            self._reader.source.close()
            self._reader = None


def _select_range(matrix: Any, text: str) -> Any:
    """The part of a matrix or vector that a range such as `3:9,0:4` names, with both ends included."""
    parts = text.split(",")
    remedy = "Write it as [first:last] or [first:last,first:last], both ends included"
    if not isinstance(matrix, np.ndarray) or len(parts) > matrix.ndim:
        raise InputError(f"the range [{text}] does not apply to this kind of object", remedy)
    selection = []
    for axis, (part, size) in enumerate(zip(parts, matrix.shape, strict=False)):
        if part.strip() in (":", ""):
            selection.append(slice(None))
            continue
        ends = re.fullmatch(r"\s*([0-9]{1,10}):([0-9]{1,10})\s*", part)
        limit = size + (_ROW_TOLERANCE if axis == 0 else 0)
        if not ends or not int(ends[1]) <= int(ends[2]) < limit or int(ends[1]) >= size:
            raise InputError(f"the range [{text}] does not fit the shape {matrix.shape}", remedy)
        selection.append(slice(int(ends[1]), int(ends[2]) + 1))
    return matrix[tuple(selection)].copy()


def read_table(rspecifier: PathLike, parse: Callable[[Reader], T], kind: str) -> Iterator[tuple[str, T]]:
    """Yield (key, object). With the `p` flag, what cannot be read gives a warning instead of an error."""
    flags, name = parse_specifier(rspecifier)
    if "ark" in flags and "scp" in flags:
        raise InputError("a table is read from an archive or a script file", "Give ark: or scp:", rspecifier)

    def warn_or_raise(error: InputError) -> None:
        if "p" not in flags:
            raise error
        warnings.warn(str(error), stacklevel=3)

    if "ark" in flags:
        with closing(Source(name)) as source:
            try:
                yield from _read_archive(Reader(source, kind), parse)
            except InputError as error:
                warn_or_raise(error)
        return
    with closing(ScriptReader(parse, kind)) as script:
        for _, line in read_lines(name):
            key, location = split_key(line)
            try:
                yield key, script.read(key, location)
            except InputError as error:
                warn_or_raise(error)


def _read_archive(reader: Reader, parse: Callable[[Reader], T]) -> Iterator[tuple[str, T]]:
    check_contents(reader.peek(HEAD_BYTES), reader.kind, reader.source.name, as_archive=True)
    while not reader.at_end():
        key = reader.token()
        if re.search(r"[\x00-\x1f]", key):
            reader.fail("it is not an archive, or is damaged: found binary data in place of a key")
        with error_context(reader.source.name, key):
            reader.require(1)
            reader.begin_object()
            value = parse(reader)
        yield key, value


def archive_entry(key: str, encoded: bytes) -> bytes:
    """The bytes of one entry of an archive, from its key and its encoded object."""
    if not key or re.search(r"[\x00-\x20]", key):
        raise InputError("a key must be one word", "Remove its white space", key=repr(key))
    return to_bytes(key) + b" " + encoded


def _encoded_entries(
    entries: Entries[T], encode: Callable[[T, bool], bytes], binary: bool
) -> Iterator[tuple[str, bytes]]:
    """Each key with its object's bytes. An error about an object names its key."""
    for entry in entries.items() if isinstance(entries, Mapping) else entries:
        if not isinstance(entry, tuple | list) or len(entry) != 2 or not isinstance(entry[0], str):
            raise ValueError("a table is written from a dict or from (key, object) pairs, with strings as keys")
        key, value = entry
        try:
            with error_context(key=key):
                encoded = encode(value, binary)
        except ValueError as error:
            raise ValueError(f"key {key}: {error}") from error
        yield key, encoded


def write_table(wspecifier: PathLike, entries: Entries[T], encode: Callable[[T, bool], bytes]) -> None:
    """Write (key, object) pairs; `encode(object, binary)` gives an object's bytes."""
    flags, name = parse_specifier(wspecifier)
    pairs = _encoded_entries(entries, encode, "t" not in flags)
    if "ark" not in flags:
        locations = read_keyed(name)
        for key, encoded in pairs:
            if key in locations:
                write_bytes(locations[key], encoded)
            elif "p" not in flags:
                raise InputError("the script file does not say where to write it", "Add a line for it", name, key)
        return
    script = None
    with ExitStack() as outputs:
        if "scp" in flags:
            name, comma, script_name = name.partition(",")
            if not comma or flags.index("scp") < flags.index("ark") or is_pipe(name) or name == "-":
                raise InputError("offsets need an archive file", "Write it as ark,scp:a.ark,a.scp", wspecifier)
            script = outputs.enter_context(open_output(script_name))
        archive = outputs.enter_context(open_output(name))
        written = 0
        for key, encoded in pairs:
            written += archive.write(archive_entry(key, encoded))
            if script:
                script.write(to_bytes(f"{key} {name}:{written - len(encoded)}\n"))
            if "f" in flags:
                archive.flush()
