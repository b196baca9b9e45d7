"""Reading ARPA files of any size into arrays, a block at a time."""

import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import NamedTuple

import numpy as np

from kaldi_dt import limits
from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.arpa_parser import LineParser, shown
from kaldi_dt.io.kaldi.streams import PathLike, Source
from kaldi_dt.language.model import Grams
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.ngram import BEGIN, END

_BLOCK_BYTES = 1 << 20
_DIRECTIVE = re.compile(rb"\n[ \t]*(\\[^\n]*?)[ \t]*(?=\n)")
_COUNT = re.compile(r"ngram\s+\+?([0-9]{1,18})\s*=\s*\+?([0-9]{1,18})")

# From the words of the unigrams, what gives the rows to keep of the (n-grams, n) word ids of a higher order.
Selector = Callable[[list[str]], Callable[[Array], Array]]


class ArpaSections(NamedTuple):
    """The n-grams as the file lists them, and the line of each."""

    words: list[str]
    sections: list[Grams]
    lines: list[Array]
    warnings: list[str]


class _Part(NamedTuple):
    """One directive such as `\\2-grams:`, or else some of the lines between two."""

    line: int
    text: bytes
    is_directive: bool


def blocks_of(path: PathLike) -> Iterator[bytes]:
    """A file's bytes, in blocks of whole lines with Unix line ends."""
    with closing(Source(path)) as source, ThreadPoolExecutor(1) as ahead:  # Unzipping takes as long as parsing.
        rest = b""
        coming = ahead.submit(source.read, _BLOCK_BYTES)
        while block := coming.result():
            coming = ahead.submit(source.read, _BLOCK_BYTES)
            lines, newline, rest = (rest + block).rpartition(b"\n")
            limits.check_limit(len(rest), limits.STREAMED_UNSIZED_BYTES, "the length of a line", path)
            lines = (lines + newline).removeprefix(b"\xef\xbb\xbf")
            yield lines.replace(b"\r\n", b"\n") if b"\r" in lines else lines
        yield rest.replace(b"\r", b"\n")


def _parts(blocks: Iterable[bytes]) -> Iterator[_Part]:
    line = 1
    for block in blocks:
        if b"\\" not in block:  # As nearly all are. The search for directives would take longer than the parsing.
            yield _Part(line, block, False)
            line += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
            continue
        pieces = _DIRECTIVE.split(b"\n" + block.removesuffix(b"\n") + b"\n") if block else []
        line -= bool(pieces)  # Each piece but a directive starts with the end of the line before it.
        for number, piece in enumerate(pieces):
            line += number % 2
            yield _Part(line, piece, bool(number % 2))
            line += piece.count(b"\n")


def read_sections(blocks: Iterable[bytes], path: PathLike, selector: Selector | None = None) -> ArpaSections:
    """Parse the file `path`, whose lines are in `blocks`. What is irregular but Kaldi can use gets a warning."""
    parse = LineParser(path)
    found = ArpaSections(parse.words, [], [], [])
    parts = _parts(blocks)
    if not any(part.is_directive and part.text == b"\\data\\" for part in parts):  # Anything may come before it.
        raise InputError("it has no line \\data\\", "Copy or make it again, with its header", path)
    declared: dict[int, int] = {}
    rows: list[tuple[Array, ...]] = []
    order, listed, wanted = 0, 0, None
    for part in parts:
        place = f"{path}:{part.line}"
        if not part.is_directive:
            if not order:
                declared |= _parse_counts(part, path, found.warnings)
                continue
            grams, lines = parse(part.text, part.line, order)
            for line in lines[declared[order] - listed :][:1]:
                cause = f"the header promises {declared[order]} {order}-grams, and this is one more"
                raise InputError(cause, f"Mend the line `ngram {order}={declared[order]}`", f"{path}:{line}")
            listed += len(lines)
            kept = wanted(grams.words) if wanted else slice(None)
            rows.append(tuple(column[kept] for column in (*grams, lines)))
            continue
        if order:
            _end_section(found, rows, listed, declared[order], path)
        if order == 1 and selector:
            wanted = selector(list(found.words))
        if part.text == b"\\end\\":
            break
        order, rows, listed = order + 1, [], 0
        if part.text != b"\\%d-grams:" % order:
            cause = f"expected \\{order}-grams: or \\end\\ but found {shown(part.text[:30])}"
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
    begin, end = (found.words.index(mark) if mark in found.words else -1 for mark in (BEGIN, END))
    if not order or begin not in found.sections[0].words:
        raise InputError(f"it has no unigram {BEGIN}, so no sentence can start", f"Add the line `-99 {BEGIN}`", path)
    if not any(end in grams.words[:, -1] for grams in found.sections):
        raise InputError(f"it has no {END}, so no sentence can end", "Make it again with sentence marks", path)
    return found


def _parse_counts(part: _Part, path: PathLike, warnings: list[str]) -> dict[int, int]:
    declared = {}
    for number, line in enumerate(map(str.strip, shown(part.text).split("\n")), part.line):
        if count := _COUNT.fullmatch(line):
            declared[int(count[1])] = int(count[2])
        elif line:
            warnings.append(f"{path}:{number}: ignored {line[:60]!r}, which is not `ngram order=count`.")
    return declared


def _end_section(
    found: ArpaSections, rows: list[tuple[Array, ...]], listed: int, declared: int, path: PathLike
) -> None:
    *columns, lines = (np.concatenate(column) for column in zip(*rows, strict=True))
    order = len(found.sections) + 1
    if listed < declared:
        found.warnings.append(f"{path}: the header counts {declared} {order}-grams, but there are only {listed}.")
    found.sections.append(Grams(*columns))
    found.lines.append(lines)
