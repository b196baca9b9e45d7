"""Tables that people open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable

from kaldi_dt.io.kaldi.text import to_bytes

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def tab_separated(rows: Iterable[Iterable[object]]) -> bytes:
    """Each row stays one row, whatever its text. Text that would be taken for a formula gets an apostrophe first."""
    table = io.StringIO()
    writer = csv.writer(table, delimiter="\t", lineterminator="\n")
    for row in rows:
        writer.writerow(_as_text(cell) if isinstance(cell, str) else cell for cell in row)
    return to_bytes(table.getvalue())


def _as_text(cell: str) -> str:
    cell = cell.replace("\r", "\n")  # The writer quotes only the end of line that it uses itself.
    return f"'{cell}" if cell.lstrip(" \n").startswith(_STARTS_A_FORMULA) else cell
