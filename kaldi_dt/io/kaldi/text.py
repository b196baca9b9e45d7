"""Text files that people type. Bytes that are not UTF-8 pass through unchanged, as in Kaldi."""

import codecs
import re
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import webencodings

from kaldi_dt import limits
from kaldi_dt.errors import InputError, UnsupportedError
from kaldi_dt.io.kaldi.contents import HEAD_BYTES, contents_of
from kaldi_dt.io.kaldi.numbers import parse_integer, parse_real
from kaldi_dt.io.kaldi.streams import PathLike, read_bytes, write_bytes

_SPACE = " \t\f\v"
_SPACES = re.compile(f"[{_SPACE}]+")  # Not str.split: a no-break space is part of a word in Kaldi.
_WHOLE_NUMBER = re.compile(r"\+?0{0,20}[0-9]{1,9}|-0")
_TIDY_SYMBOLS = re.compile(f"(?:[^\n{_SPACE}]+ [0-9]{{1,9}}\n)+")
_STRICT_PARSERS: dict[Callable[[str], Any], Callable[[str], Any]] = {float: parse_real, int: parse_integer}


def to_bytes(text: str) -> bytes:
    """Text as it is written to files. As a sort key, it gives Kaldi's order, that of LC_ALL=C."""
    return text.encode(errors="surrogateescape")


class NotUnicode(InputError):
    """Text that is not in the encoding in which it was read."""


def read_text(path: PathLike, encoding: str = "utf-8", errors: str = "surrogateescape") -> str:
    """A file's text with Unix line ends. A byte order mark overrides `encoding`."""
    decode = partial(webencodings.decode, fallback_encoding=webencodings.Encoding(encoding, codecs.lookup(encoding)))
    data = read_bytes(path, may_be=lambda head: "\0" not in decode(head, errors="replace")[0])
    try:
        text = decode(data, errors=errors)[0]
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        remedy = "Save it as UTF-8, or give its --encoding, such as cp1252 for western Windows"
        raise NotUnicode(f"line {line} is not {encoding}", remedy, path) from error
    if "\0" in text:
        found = contents_of(data[:HEAD_BYTES])
        if not (found and found.objects) and text.count("\0") < text.count("\n"):
            line = text.count("\n", 0, text.index("\0")) + 1
            raise InputError("the line has a zero byte, as only binary files do", "Remove it", f"{path}:{line}")
        what = found.description if found else "or UTF-16 without a byte order mark"
        raise InputError(f"it is binary ({what}), not text", "Give a text file, saved as UTF-8", path)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.removeprefix("\ufeff").replace("\n\ufeff", "\n").removesuffix("\x1a")


def read_unicode(path: PathLike, encoding: str = "") -> str:
    """Text whose letters matter, so that no byte passes through. `encoding` is for the files that are not Unicode."""
    try:
        return read_text(path, errors="strict")
    except InputError:
        if not encoding:
            raise
        return read_text(path, encoding, "strict")


def read_lines(path: PathLike) -> Iterator[tuple[str, str]]:
    """Yield `("file:line", text)` for each line that is not blank, trimmed."""
    yield from lines_of(read_text(path), path)


def lines_of(text: str, path: PathLike) -> Iterator[tuple[str, str]]:
    """As `read_lines`, for the text of a file that has been read already."""
    for number, line in enumerate(text.split("\n"), 1):
        if line := line.strip(_SPACE):
            yield f"{path}:{number}", line


def fields(line: str, most: int = 0) -> list[str]:
    """Split a trimmed line at white space, into at most `most` fields if that is given."""
    return _SPACES.split(line, maxsplit=max(most - 1, 0)) if line else []


def split_key(line: str) -> tuple[str, str]:
    """The first field of a trimmed line that is not blank, and the rest, which may be empty."""
    key, *rest = fields(line, 2)
    return key, rest[0] if rest else ""


def read_keyed(path: PathLike, num_fields: int | None = None) -> dict[str, str]:
    """The rest of each line by its first field, in Kaldi's sorted order."""
    return _keyed(read_lines(path), num_fields)


def _keyed(lines: Iterable[tuple[str, str]], num_fields: int | None) -> dict[str, str]:
    table: dict[str, str] = {}
    for place, line in lines:
        key, rest = split_key(line)
        if not rest and "\xa0" in key:
            raise InputError("the line has no-break spaces in place of spaces", "Replace them", place)
        if key in table:
            raise InputError("the key appears twice", "Remove or rename one of the lines", place, key)
        if num_fields is not None and len(fields(line)) != num_fields:
            raise InputError(f"expected {num_fields} fields, found {len(fields(line))}", "Mend the line", place, key)
        table[key] = rest
    return {key: table[key] for key in sorted(table, key=to_bytes)}


def place_of(path: PathLike, key: str) -> str:
    """The `file:line` of a key, for a message."""
    return next((place for place, line in read_lines(path) if fields(line, 2)[0] == key), str(path))


def read_transcripts(path: PathLike) -> dict[str, list[str]]:
    """The words of each utterance in a file such as a data dir's `text`."""
    return {key: list(map(sys.intern, fields(rest))) for key, rest in read_keyed(path).items()}


def parse_integers(words: Iterable[str], place: object) -> list[int]:
    """Whole numbers that are not negative. `place` is the file or line that an error names."""
    words = list(words)
    for word in words:
        if not _WHOLE_NUMBER.fullmatch(word):
            raise InputError(f"expected a whole number but found {word[:30]!r}", "Mend the line", place)
    return list(map(int, words))


def read_symbols(path: PathLike, most: int = limits.WORD_ID) -> dict[str, int]:
    """A symbol table such as `words.txt`, in the order of its ids."""
    text = read_text(path)
    if _TIDY_SYMBOLS.fullmatch(text):  # A large vocabulary is read several times faster so.
        parts = text.replace("\n", " ").split(" ")
        ids = list(map(int, parts[1::2]))
        symbols = dict(zip(parts[::2], ids, strict=False))
        if len(symbols) == len(ids) <= most + 1 and ids == list(range(len(ids))):
            return symbols
    table = _keyed(lines_of(text, path), num_fields=2)
    for symbol, number in table.items():
        if not _WHOLE_NUMBER.fullmatch(number) or int(number) > most:
            cause = f"expected a whole number of at most {most:,} but found {number[:30]!r}"
            raise InputError(cause, "Mend the line", place_of(path, symbol), symbol)
    ids = list(map(int, table.values()))
    if not ids or len(set(ids)) < len(ids):
        raise InputError("it is empty, or two symbols share an id", "Make it again with prepare-lang", path)
    return dict(sorted(zip(table, ids, strict=True), key=lambda entry: entry[1]))


def read_phone_map(path: PathLike) -> dict[str, str | None]:
    """Lines of `phone scored-as`; a phone alone is dropped.

    With three columns, as in TIMIT's 60-48-39 map, the first two both map to the last.
    """
    mapping: dict[str, str | None] = {}
    earlier: dict[str, str | None] = {}
    for place, line in read_lines(path):
        names = fields(line)
        if len(names) > 3:
            raise InputError("expected a phone and what it is scored as", "Give one phone a line", place)
        source, target = (names[-2], names[-1]) if len(names) > 1 else (names[0], None)
        if mapping.setdefault(source, target) != target:
            raise InputError("the phone is mapped in two ways", "Remove one of the lines", place, source)
        earlier[names[0]] = target
    if not mapping:
        raise InputError("the phone map is empty", "Write a line `phone scored-as` for each phone to fold", path)
    return earlier | mapping


def flag(name: str) -> str:
    """An option's name as people type it."""
    return "--" + name.replace("_", "-")


class Setting(NamedTuple):
    """One option of a config file, with the `file:line` where it stands."""

    place: str
    name: str  # With underscores.
    value: str
    is_flag: bool  # Whether it was written with two dashes.


def read_config(path: PathLike) -> list[Setting]:
    """Settings written as `--name=value`, `--name value` or `name=value`."""
    return split_settings(read_lines(path))


def parse_settings(settings: list[Setting], parsers: Mapping[str, Callable[[str], Any]]) -> dict[str, Any]:
    """Each setting's value; a parser refuses one by raising ValueError."""
    values = {}
    for place, name, value, _ in settings:
        if name not in parsers:
            known = ", ".join(map(flag, parsers))
            raise UnsupportedError(f"{flag(name)} is not supported here", f"Use only {known}", place)
        try:
            values[name] = _STRICT_PARSERS.get(parsers[name], parsers[name])(value)
        except ValueError as error:
            remedy = "Write a decimal point" if re.fullmatch("-?[0-9]+,[0-9]+", value) else "Mend the value"
            raise InputError(f"{flag(name)} cannot be {value!r}", remedy, place) from error
    return values


def split_settings(lines: Iterable[tuple[str, str]]) -> list[Setting]:
    """The settings in `(place, line)` pairs. A flag without a value means "true"."""
    settings = []
    for place, line in lines:
        try:
            words = shlex.split(_tidy_setting(line))
        except ValueError as error:
            raise InputError(f"the line cannot be split ({error})", "Close the quotation", place) from error
        while words:
            word = words.pop(0)
            name, equals, value = word.partition("=")
            if not equals:
                if not word.startswith("--"):
                    raise InputError(f"{word[:30]!r} is not a setting", "Write it as --name=value", place)
                value = words.pop(0) if words and not words[0].startswith("--") else "true"
            settings.append(Setting(place, name.removeprefix("--").replace("-", "_"), value, name.startswith("--")))
    return settings


def _tidy_setting(line: str) -> str:
    """A line without its comment, and without the other liberties that Kaldi's programs and the shell allow."""
    line = re.sub(r"(^|\s)#.*", "", line)
    line = re.sub(r"^(--[\w-]+=)\s+(?!--)(?=\S)", r"\1", line)  # --beam= 10
    line = re.sub(r"^(--[\w-]+=[-+\w.]+)#.*", r"\1", line)  # --beam=10#comment
    return re.sub(r"^(\w+=[-+\w.]+);\s*$", r"\1", line)  # beam=10;


def write_lines(path: PathLike, lines: Iterable[object]) -> None:
    """Write each item as a line; the file appears whole or not at all."""
    write_bytes(path, to_bytes("".join(f"{line}\n" for line in lines)))


def write_transcripts(path: PathLike, transcripts: Mapping[str, list[str]]) -> None:
    """Write a line `utterance word word ...` for each utterance, in the given order."""
    write_lines(path, (" ".join([key, *words]) for key, words in transcripts.items()))


def parse_boolean(text: str) -> bool:
    """A truth value as Kaldi spells them; ValueError for anything else."""
    if text.lower() not in ("true", "t", "1", "false", "f", "0"):
        raise ValueError(text)
    return text.lower() in ("true", "t", "1")
