"""`guarantee.txt`: a line `phone phone group before after` for each pair, below headers that start with `#`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from kaldi_dt.io.kaldi.text import write_lines

GUARANTEE = "guarantee.txt"


def write_guarantee(folder: Path, notes: list[str], pairs: Iterable[dict[str, Any]]) -> None:
    """Write the `notes` as comments, then the pairs, which are given as in `results.json`."""
    header = [f"# {line}" for line in [*notes, "phone phone group before after"]]
    rows = ["{phones[0]} {phones[1]} {group} {before:.6e} {after:.6e}".format(**pair) for pair in pairs]
    write_lines(folder / GUARANTEE, header + rows)
