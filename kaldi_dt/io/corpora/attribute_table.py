"""A table of phonological attributes: a header `phone group group ...`, then each phone's value in each group."""

import csv
import unicodedata
from itertools import zip_longest
from pathlib import Path

from kaldi_dt import vfr
from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_lines, read_text
from kaldi_dt.vfr.attributes import AttributeTable

BUILT_IN = {name: Path(vfr.__file__).with_name("tables") / f"{name}.txt" for name in ("english", "russian")}
ATTRIBUTE_NAMES = "attributes.txt"
_SEPARATORS = ";,|\t "


def read_attribute_table(path: PathLike) -> AttributeTable:
    """White space separates the columns, or whatever a spreadsheet put there. What is above the header is skipped."""
    header: list[str] = []
    rows: dict[str, tuple[str, ...]] = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        place = f"{path}:{number}"
        if line.lstrip(' \t"').startswith("#") or not line.strip(_SEPARATORS + '"'):
            continue
        if not header:
            separator, header = _header(line, place)
            continue
        cells = _cells(line, separator, place)
        # Several tabs in a row may have been typed to line the columns up.
        num_named = sum(map(bool, header))
        if separator == "\t" and '"' not in line and len(line.split()) == num_named:
            cells = _spread(line.split(), header)
        if any(bool(name) != bool(cell) for name, cell in zip_longest(header, cells)):
            cause = f"expected a cell under each of the header's {num_named} names, and no other"
            raise InputError(cause, "Give a phone and a value for each group, such as `none`", place)
        row = {name: cell for name, cell in zip(header, cells, strict=False) if name}
        phone = row.pop("phone")
        values = tuple(map(_name, row.values()))
        if rows.setdefault(phone, values) != values:
            raise InputError("the phone has two different rows", "Remove one of them", place, phone)
    if not rows:
        remedy = "Begin with a line such as `phone manner place`, then give a line for each phone"
        raise InputError("it has no phones" if header else "it has no header with a column `phone`", remedy, path)
    return AttributeTable([name for name in header if name not in ("", "phone")], rows)


def _header(line: str, place: str) -> tuple[str, list[str]]:
    """The separator and the columns' names; none if this is not the header."""
    for separator in _SEPARATORS:
        names = list(map(_name, _cells(line, separator, place)))
        named = list(filter(None, names))
        if len(named) > 1 and "phone" in (named[:1] if separator == " " else named):
            if len(set(named)) < len(named):
                raise InputError("two columns have the same name", "Rename one of them", place)
            return separator, names
    return "", []


def _cells(line: str, separator: str, place: str) -> list[str]:
    try:
        text = " ".join(line.split()) if separator == " " else line
        return [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
    except csv.Error as error:
        raise InputError(f"the line cannot be split ({error})", "Mend the line", place) from error


def _spread(words: list[str], header: list[str]) -> list[str]:
    """The words under the header's named columns, and then any that are left."""
    left = iter(words)
    return [*(next(left, "") if name else "" for name in header), *left]


def _name(cell: str) -> str:
    return "_".join(unicodedata.normalize("NFKC", cell).lower().split())


def read_attribute_names(data: Path) -> list[str]:
    """The names of the attribute posteriors that are the last columns of a data dir's features, if any."""
    return [line for _, line in read_lines(data / ATTRIBUTE_NAMES)] if (data / ATTRIBUTE_NAMES).exists() else []
