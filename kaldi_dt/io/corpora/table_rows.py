"""Splitting a table of transcripts into cells, whatever divides them."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from kaldi_dt.io.corpora.recordings import AUDIO_SUFFIXES

_SEPARATORS = "\t|;,"
_SUFFIX = "|".join(map(re.escape, sorted(AUDIO_SUFFIXES)))
# Lists with a name and a text on each line: Festival's, Sphinx's, a file name that may have spaces, and Kaldi's.
_LIST_LINES = (
    re.compile(r'\(\s*(?P<name>\S+)\s+"(?P<text>.*)"\s*\)'),
    re.compile(r"(?P<text>.*)\((?P<name>[^()]+)\)"),
    re.compile(rf"(?P<name>.+?(?:{_SUFFIX})):?(?P<text>\s.*|)", re.IGNORECASE),
    re.compile(r"(?P<name>\S+?):?(?P<text>\s.*|)"),
)


class TableRow(NamedTuple):
    """The cells of a row that is not blank, and the number of its first line."""

    line: int
    cells: list[str]


class RowSplitter(NamedTuple):
    """One way to read a table. `split` raises ValueError if the text cannot be of that kind."""

    split: Callable[[str], list[TableRow]]
    separator: str = ""


def row_splitters() -> Iterator[RowSplitter]:
    """Every way, with the one to prefer first. Common Voice and LJSpeech have quotation marks that quote nothing."""
    yield RowSplitter(_json_rows)
    for separator in _SEPARATORS:
        for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_NONE):
            yield RowSplitter(partial(_separated_rows, separator=separator, quoting=quoting), separator)
    for pattern in _LIST_LINES:
        yield RowSplitter(partial(_list_rows, pattern=pattern))


def _lines(text: str) -> list[tuple[int, str]]:
    return [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]


def _separated_rows(text: str, separator: str, quoting: int) -> list[TableRow]:
    if separator not in text:
        raise ValueError(separator)
    dialect = {"delimiter": separator, "quoting": quoting, "skipinitialspace": True, "strict": True}
    reader = csv.reader(io.StringIO(re.sub(r'" +$', '"', text, flags=re.MULTILINE)), **dialect)  # type: ignore[arg-type]
    rows = []
    line = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                rows.append(TableRow(line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(error) from error
    return rows


def _list_rows(text: str, pattern: re.Pattern[str]) -> list[TableRow]:
    rows = []
    for number, line in _lines(text):
        match = pattern.fullmatch(line)
        rows.append(TableRow(number, [match["name"], match["text"].strip()] if match else [line, ""]))
    return rows


def _json_rows(text: str) -> list[TableRow]:
    """An object on each line. Their keys become a row of headings."""
    if not text.lstrip().startswith("{"):
        raise ValueError(text[:1])
    objects = {number: json.loads(line) for number, line in _lines(text)}
    if not all(isinstance(each, dict) for each in objects.values()):
        raise ValueError("not objects")
    keys = list(dict.fromkeys(key for each in objects.values() for key in each))
    rows = [TableRow(0, keys)]
    for number, each in objects.items():
        rows.append(TableRow(number, ["" if each.get(key) is None else str(each[key]) for key in keys]))
    return rows
