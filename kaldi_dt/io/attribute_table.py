"""A table of phonological attributes: a header `phone group group ...`, then each phone's value in each group."""

import csv
import unicodedata
from pathlib import Path

from kaldi_dt import vfr
from kaldi_dt.errors import InputError
from kaldi_dt.io.streams import PathLike
from kaldi_dt.io.text import read_lines, read_text
from kaldi_dt.vfr.attributes import AttributeTable

BUILT_IN = {name: Path(vfr.__file__).with_name("tables") / f"{name}.txt" for name in ("english", "russian")}
ATTRIBUTE_NAMES = "attributes.txt"
_SEPARATORS = "\t;,| "


def _cells(line: str, separator: str) -> list[str]:
    if separator in " \t" and '"' not in line:
        return line.split()
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells[next((i for i, cell in enumerate(cells) if cell), 0) :]


def read_attribute_table(path: PathLike) -> AttributeTable:
    """White space separates the columns, or whatever a spreadsheet put there. What is above the header is skipped."""
    groups: list[str] = []
    rows: dict[str, tuple[str, ...]] = {}
    separator = ""
    for number, line in enumerate(unicodedata.normalize("NFC", read_text(path)).split("\n"), 1):
        place, line = f"{path}:{number}", line.strip()
        try:
            splits = {each: _cells(line, each) for each in separator or _SEPARATORS}
        except csv.Error as error:
            raise InputError(f"the line cannot be split ({error})", "Mend the line", place) from error
        if not separator:
            for each, cells in splits.items():
                if len(cells) > 1 and cells[0].lower() == "phone" and not groups:
                    separator, groups = each, _names(cells[1:], place)
        elif (cells := splits[separator]) and not cells[0].startswith("#"):
            if len(cells) != len(groups) + 1:
                cause = f"expected a phone and {len(groups)} values, found {len(cells) - 1}"
                raise InputError(cause, "Give a value for each group, such as `none`", place, cells[0])
            if rows.setdefault(cells[0], values := tuple(_names(cells[1:], place))) != values:
                raise InputError("the phone has two different rows", "Remove one of them", place, cells[0])
    if not rows or len(set(groups)) < len(groups):
        remedy = (
            "Begin with a line such as `phone manner place`, naming each group once, then give a line for each phone"
        )
        raise InputError("it has no such header, or no phones", remedy, path)
    return AttributeTable(groups, rows)


def _names(cells: list[str], place: str) -> list[str]:
    if not all(cells):
        raise InputError("a cell is empty", "Fill it in, with a value such as `none`", place)
    return ["_".join(cell.lower().split()) for cell in cells]


def read_attribute_names(data: Path) -> list[str]:
    """Of the posteriors that are the last columns of a data dir's features."""
    return [line for _, line in read_lines(data / ATTRIBUTE_NAMES)] if (data / ATTRIBUTE_NAMES).exists() else []
