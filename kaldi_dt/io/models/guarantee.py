"""`guarantee.txt`: one or two tables of five columns, each below headers that start with `#`.

The first has the transform's bounds: `phone phone group before after`. The second has the counted errors, the most
doubtful first: `name chance kind before after`, where the kind is `pair`, `phone` or `class`.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from kaldi_dt.io.kaldi.text import write_lines

GUARANTEE = "guarantee.txt"


def write_guarantee(
    folder: Path, bound: Mapping[str, Any] | None = None, counted: Mapping[str, Any] | None = None
) -> None:
    """`bound` and `counted` are `guarantee` and `counted_guarantee` of `results.json`."""
    write_lines(
        folder / GUARANTEE, [*(_bound_lines(bound) if bound else []), *(_counted_lines(counted) if counted else [])]
    )


def _bound_lines(bound: Mapping[str, Any]) -> list[str]:
    notes = [
        "The Bhattacharyya bound of each pair on the cepstra, with the DCT (before) and with final.mat (after).",
        f"In the groups constrained and discriminatory, after <= before / {bound['delta']:g}.",
        "phone phone group before after",
    ]
    rows = ["{phones[0]} {phones[1]} {group} {before:.6e} {after:.6e}".format(**pair) for pair in bound["pairs"]]
    return _table(notes, rows)


def _counted_lines(counted: Mapping[str, Any]) -> list[str]:
    notes = [
        "Errors of the baseline (before) and of final.mdl (after) on {segments} phone segments of {speech}.",
        "The chosen errors went from {before} to {after}.",
        "`chance` is that of a rise as large, if the true errors were before / {delta:g}.",
        "None is under {significance:g} after Holm's correction for the number of its kind.",
        "Where before >= {well_measured}, after <= before / {delta:g}.",
        "name chance kind before after",
    ]
    limits = sorted(counted["limits"], key=lambda limit: limit["chance"])
    rows = ["{name} {chance:.3g} {kind} {before} {after}".format(**limit) for limit in limits]
    return _table([note.format(**counted) for note in notes], rows)


def _table(notes: Sequence[str], rows: list[str]) -> list[str]:
    return [*(f"# {note}" for note in notes), *rows]
