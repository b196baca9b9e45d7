"""Reading ARPA files of any size into arrays, a block at a time."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from typing import NamedTuple

import numpy as np

from kaldi_dt import limits
from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.numbers import parse_real
from kaldi_dt.io.kaldi.streams import PathLike, Source
from kaldi_dt.language.model import Grams
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.ngram import BEGIN, END, NEVER

_BLOCK_BYTES = 1 << 23
_DIRECTIVE = re.compile(rb"\n[ \t]*(\\[^\n]*?)[ \t]*(?=\n)")
_COUNT = re.compile(r"ngram\s+\+?([0-9]{1,18})\s*=\s*\+?([0-9]{1,18})")
_LOG_ZERO = -1000.0  # Whatever is lower stands for the log of zero, and would overflow as a cost.
_IS_SPACE = np.isin(np.arange(256), list(b" \t\n\v\f\r"))


class ArpaSections(NamedTuple):
    """The n-grams as the file lists them, in which a missing back-off weight is NaN, and the line of each."""

    words: list[str]
    sections: list[Grams]
    lines: list[Array]
    warnings: list[str]


class _Part(NamedTuple):
    """One directive such as `\\2-grams:`, or else some of the lines between two."""

    line: int
    text: bytes
    is_directive: bool


def _shown(text: bytes) -> str:
    return text.decode(errors="surrogateescape")


def blocks_of(path: PathLike) -> Iterator[bytes]:
    """A file's bytes, in blocks of whole lines with Unix line ends."""
    with closing(Source(path)) as source:
        rest = b""
        while block := source.read(_BLOCK_BYTES):
            lines, newline, rest = (rest + block).rpartition(b"\n")
            limits.check_limit(len(rest), limits.STREAMED_UNSIZED_BYTES, "the length of a line", path)
            yield (lines + newline).replace(b"\r\n", b"\n").removeprefix(b"\xef\xbb\xbf")
        yield rest.replace(b"\r", b"\n")


def _parts(blocks: Iterable[bytes]) -> Iterator[_Part]:
    line = 1
    for block in blocks:
        pieces = _DIRECTIVE.split(b"\n" + block.removesuffix(b"\n") + b"\n") if block else []
        line -= bool(pieces)  # Each piece but a directive starts with the end of the line before it.
        for number, piece in enumerate(pieces):
            line += number % 2
            yield _Part(line, piece, bool(number % 2))
            line += piece.count(b"\n")


def read_sections(blocks: Iterable[bytes], path: PathLike) -> ArpaSections:
    """Parse the file `path`, whose lines are in `blocks`. What is irregular but Kaldi can use gets a warning."""
    found = ArpaSections([], [], [], [])
    ids: dict[bytes, int] = defaultdict(itertools.count().__next__)
    parts = _parts(blocks)
    if not any(part.is_directive and part.text == b"\\data\\" for part in parts):  # Anything may come before it.
        raise InputError("it has no line \\data\\", "Copy or make it again, with its header", path)
    declared: dict[int, int] = {}
    rows: list[tuple[Array, ...]] = []
    order = 0
    for part in parts:
        place = f"{path}:{part.line}"
        if not part.is_directive:
            if order:
                rows.append(_parse_lines(part, order, ids, path))
            else:
                declared |= _parse_counts(part, path, found.warnings)
            continue
        if order:
            _end_section(found, rows, declared[order], path)
        if part.text == b"\\end\\":
            break
        order, rows = order + 1, []
        if part.text != b"\\%d-grams:" % order:
            cause = f"expected \\{order}-grams: or \\end\\ but found {_shown(part.text[:30])}"
            raise InputError(cause, "Mend the line", place)
        if order not in declared:
            raise InputError("the header does not count these n-grams", f"Add a line `ngram {order}=count`", place)
        limits.check_limit(order, limits.NGRAM_ORDER, "the order", place)
    else:
        raise InputError("it ends before \\end\\", "Copy or make it again", path)

    for higher, count in declared.items():
        if higher > order and count:
            cause = f"the header promises {count} {higher}-grams, but there is no section for them"
            raise InputError(cause, "Copy or make the file again", place)
    if not order or ids.get(BEGIN.encode(), -1) not in found.sections[0].words:
        raise InputError(f"it has no unigram {BEGIN}, so no sentence can start", f"Add the line `-99 {BEGIN}`", path)
    if not any(ids.get(END.encode(), -1) in grams.words[:, -1] for grams in found.sections):
        raise InputError(f"it has no {END}, so no sentence can end", "Make it again with sentence marks", path)
    found.words.extend(map(_shown, ids))
    return found


def _parse_counts(part: _Part, path: PathLike, warnings: list[str]) -> dict[int, int]:
    declared = {}
    for number, line in enumerate(map(str.strip, _shown(part.text).split("\n")), part.line):
        if count := _COUNT.fullmatch(line):
            declared[int(count[1])] = int(count[2])
        elif line:
            warnings.append(f"{path}:{number}: ignored {line[:60]!r}, which is not `ngram order=count`.")
    return declared


def _end_section(found: ArpaSections, rows: list[tuple[Array, ...]], declared: int, path: PathLike) -> None:
    *columns, lines = (np.concatenate(column) for column in zip(*rows, strict=True))
    order = len(found.sections) + 1
    if len(lines) > declared:
        cause = f"the header promises {declared} {order}-grams, and this is one more"
        raise InputError(cause, f"Mend the line `ngram {order}={declared}`", f"{path}:{lines[declared]}")
    if len(lines) < declared:
        found.warnings.append(f"{path}: the header counts {declared} {order}-grams, but there are only {len(lines)}.")
    found.sections.append(Grams(*columns))
    found.lines.append(lines)


def _parse_lines(part: _Part, order: int, ids: dict[bytes, int], path: PathLike) -> tuple[Array, ...]:
    """The words, log probabilities, back-off weights and line numbers. New words are added to `ids`."""
    text = np.frombuffer(part.text + b"\n", np.uint8)
    is_space = _IS_SPACE[text]
    field_starts = np.flatnonzero(is_space[:-1] & ~is_space[1:]) + 1
    ends = np.searchsorted(field_starts, np.flatnonzero(text == ord("\n")))
    counts = np.diff(ends, prepend=0)
    lines = np.flatnonzero(counts)
    firsts, counts = (ends - counts)[lines], counts[lines]
    lines = (lines + part.line).astype(np.int32)
    fields = np.array(part.text.split(), object)
    for row in np.flatnonzero((counts <= order) | (counts > order + 2))[:1]:
        line = _shown(b" ".join(fields[firsts[row] :][: counts[row]]))
        remedy = "Write it as `log-probability words [back-off]`"
        raise InputError(f"{line[:60]!r} is not a line of a {order}-gram", remedy, f"{path}:{lines[row]}")

    spelled = fields[firsts[:, None] + np.arange(1, order + 1)]
    words = np.fromiter(map(ids.__getitem__, spelled.ravel().tolist()), np.int32, spelled.size).reshape(-1, order)
    has_backoff = counts > order + 1
    log_probs = _parse_logs(fields[firsts], words[:, -1] != ids.get(BEGIN.encode()), lines, path)
    backoffs = np.full(len(lines), np.nan)
    is_used = words[has_backoff, -1] != ids.get(END.encode())
    backoffs[has_backoff] = _parse_logs(fields[firsts[has_backoff] + order + 1], is_used, lines[has_backoff], path)
    return words, log_probs, backoffs, lines


def _parse_logs(texts: Array, is_used: Array, lines: Array, path: PathLike) -> Array:
    values = np.full(len(texts), np.nan)
    if b"_" not in b"".join(texts.tolist()):  # Python would take it for a mark of thousands.
        with suppress(ValueError):
            values = np.fromiter(map(float, texts.tolist()), np.float64, len(texts))
    for row in np.flatnonzero(~((_LOG_ZERO <= values) & (values <= -_LOG_ZERO))):
        values[row] = _parse_log(_shown(texts[row]), f"{path}:{lines[row]}", is_used[row])
    return values


def _parse_log(text: str, place: str, is_used: bool) -> float:
    try:
        value = parse_real(text)
    except ValueError:
        remedy = "Write the line as `log-probability words [back-off]`, with decimal points"
        raise InputError(f"expected a number but found {text[:30]!r}", remedy, place) from None
    if abs(value) <= -_LOG_ZERO:
        return value
    if is_used and not value < 0:
        raise InputError(f"{text} cannot be the log of a weight", "Make the model again, or mend the line", place)
    return NEVER
