"""A table of phonological attributes: a header `phone group group ...`, then each phone's value in each group."""

import re
import unicodedata
from pathlib import Path

from kaldi_dt import vfr
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.corpora.table_rows import SEPARATORS, csv_rows
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_lines, read_text
from kaldi_dt.vfr.attributes import AttributeTable

BUILT_IN = {name: Path(vfr.__file__).with_name("tables") / f"{name}.txt" for name in ("english", "russian")}
ATTRIBUTE_NAMES = "attributes.txt"


def read_attribute_table(path: PathLike) -> AttributeTable:
    """Its columns are separated as the header's are: by any usual separator, or by white space."""
    lines = ["" if line.lstrip(' \t"').startswith("#") else line for line in read_text(path).split("\n")]
    top = next((number for number, line in enumerate(lines) if re.search(r"(?i)\bphone\b", line)), 0)
    lines[:top] = [""] * top  # A spreadsheet may have a title.
    separator = next((each for each in SEPARATORS if each in lines[top]), " ")
    with error_context(path):
        table = csv_rows("\n".join(lines).expandtabs() if separator == " " else "\n".join(lines), separator)
    (line, header), *body = [(row.line, list(filter(None, row.cells))) for row in table] or [(1, [])]
    header = list(map(_name, header))
    remedy = "Begin with a line such as `phone manner place`, then give a line for each phone"
    if "phone" not in header or len(header) < 2 or not body:
        raise InputError(
            "it has no phones" if "phone" in header else "it has no header with a column `phone`", remedy, path
        )
    if len(set(header)) < len(header):
        raise InputError("two columns have the same name", "Rename one of them", f"{path}:{line}")
    rows: dict[str, tuple[str, ...]] = {}
    for line, cells in body:
        if len(cells) != len(header):
            cause = f"expected a cell under each of the header's {len(header)} names, and no other"
            raise InputError(cause, "Give a phone and a value for each group, such as `none`", f"{path}:{line}")
        phone = cells.pop(header.index("phone"))
        if rows.setdefault(phone, tuple(map(_name, cells))) != tuple(map(_name, cells)):
            raise InputError("the phone has two different rows", "Remove one of them", f"{path}:{line}", phone)
    return AttributeTable([name for name in header if name != "phone"], rows)


def _name(cell: str) -> str:
    return "_".join(unicodedata.normalize("NFKC", cell).lower().split())


def read_attribute_names(data: Path) -> list[str]:
    """The names of the attribute posteriors that are the last columns of a data dir's features, if any."""
    return [line for _, line in read_lines(data / ATTRIBUTE_NAMES)] if (data / ATTRIBUTE_NAMES).exists() else []
