"""The layouts of a table of transcripts: separated cells, JSON Lines, and lists with a name and a text on each line."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.recordings import AUDIO_SUFFIXES

SEPARATORS = "\t|;,"
ENOUGH_ROWS = 1000  # To see how a table is laid out.
_SUFFIX = "|".join(map(re.escape, sorted(AUDIO_SUFFIXES)))
_LISTS = {
    "Festival": re.compile(r'\(\s*(?P<name>\S+)\s+"(?P<text>.*)"\s*\)'),
    "Sphinx": re.compile(r"(?P<text>.*)\((?P<name>[^()]+)\)"),
    "file names": re.compile(rf"(?P<name>.+?(?:{_SUFFIX})):?(?P<text>\s.*|)", re.IGNORECASE),  # They may have spaces.
    "Kaldi": re.compile(r"(?P<name>\S+?):?(?P<text>\s.*|)"),
}

IsRecording = Callable[[str], bool]


class TableRow(NamedTuple):
    """The cells of a row that is not blank, and the number of its first line."""

    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def split_table(text: str, is_recording: IsRecording) -> tuple[list[TableRow], str]:
    """The rows, and their separator if they have one. The layout is that in which most lines name a recording."""
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if re.match(r'[\s\[]*\{\s*"', text):
        return _json_rows(lines), ""
    votes = Counter(islice((each for _, line in lines for each in _layouts_of(line, is_recording)), ENOUGH_ROWS))
    layout = max([*SEPARATORS, *_LISTS], key=votes.__getitem__)
    if not votes:
        return [], ""
    if layout in _LISTS:
        return [TableRow(number, _list_cells(line, layout)) for number, line in lines], ""
    return _separated_rows(text, layout, is_recording), layout


def _layouts_of(line: str, is_recording: IsRecording) -> Iterator[str]:
    """The separators and lists by which a line has a recording, and something beside it."""
    for layout in (*SEPARATORS, *_LISTS):
        cells = _list_cells(line, layout) if layout in _LISTS else [cell.strip(' "') for cell in line.split(layout)]
        if sum(map(bool, cells)) > 1 and any(map(is_recording, cells[:1] if layout in _LISTS else cells)):
            yield layout


def _list_cells(line: str, layout: str) -> list[str]:
    match = _LISTS[layout].fullmatch(line)
    return [match["name"], match["text"].strip()] if match else [line, ""]


def _separated_rows(text: str, separator: str, is_recording: IsRecording) -> list[TableRow]:
    """Common Voice and LJSpeech have quotation marks that quote nothing. As CSV, those fail or swallow rows."""
    with suppress(InputError):
        rows = csv_rows(text, separator)
        continued = (line for row in rows for cell in row.cells for line in cell.split("\n")[1:])
        if not any(separator in _layouts_of(line, is_recording) for line in continued):
            return rows
    return csv_rows(text, separator, csv.QUOTE_NONE)


def csv_rows(text: str, separator: str, quoting: int = csv.QUOTE_MINIMAL) -> list[TableRow]:
    """The rows of a table with this separator, with their cells trimmed."""
    lines = io.StringIO(re.sub(r'" +$', '"', text, flags=re.MULTILINE))
    reader = csv.reader(lines, delimiter=separator, quoting=quoting, skipinitialspace=True, strict=True)  # type: ignore[arg-type]
    rows = []
    line = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                rows.append(TableRow(line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} cannot be split into cells ({error})", "Check its quotation marks") from error
    return rows


def _json_rows(lines: list[tuple[int, str]]) -> list[TableRow]:
    """An object on each line. Their keys become a row of headings."""
    objects = {}
    for number, line in lines:
        with suppress(ValueError, RecursionError):
            objects[number] = json.loads(line)
        if not isinstance(objects.get(number), dict):
            raise InputError(f"line {number} is not one JSON object", "Write one on each line, with no comma after it")
    keys = list(dict.fromkeys(key for each in objects.values() for key in each))
    rows = [TableRow(0, keys)]
    for number, each in objects.items():
        rows.append(TableRow(number, ["" if each.get(key) is None else str(each[key]) for key in keys]))
    return rows
