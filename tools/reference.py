#!/usr/bin/env python3
"""Print the stage reference, from the stages' own options: tools/reference.py > docs/stages.md"""

import inspect
from collections.abc import Iterator

from kaldi_dt.stages.framework.arguments import notes, option_rows, usage
from kaldi_dt.stages.framework.definition import definition_of
from kaldi_dt.stages.framework.options import DataPassOptions, StageOptions
from kaldi_dt.stages.registry import SECTIONS, STAGES

Row = tuple[str, str, str]


def table(rows: list[Row]) -> Iterator[str]:
    if rows:
        yield from ("| option | default | meaning |", "|---|---|---|")
        for name, default, meaning in rows:
            cells = f"`{name}`", f"`{default}`" if default else "", meaning
            yield "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
        yield ""


def stage_lines(stage: str, summary: str) -> Iterator[str]:
    function = STAGES[stage].load()
    options = definition_of(function).options
    shared = option_rows(DataPassOptions)
    yield from (f"### `{stage}`", "", f"    {usage(stage, function)[0].removeprefix('Usage: ')}", "")
    passes = " It takes the options of a pass over the data." * issubclass(options, DataPassOptions)
    yield from (f"{summary[0].upper()}{summary[1:]}.{passes}", "", inspect.getdoc(function) or "", "")
    yield from table([row for row in option_rows(options) if row not in shared])
    for note in notes(options):
        yield from (note + ".", "")


def lines() -> Iterator[str]:
    yield from ("# Stages", "", "`tools/reference.py` writes this page. `kaldi-dt STAGE --help` says the same.", "")
    for group, stages in SECTIONS.items():
        yield f"- **{group}:** " + ", ".join(f"[{stage.name}](#{stage.name})" for stage in stages)
    yield from ("", "Every stage takes `--config FILE`, `--verbose` (a traceback with an error) and:", "")
    yield from table(everywhere := option_rows(StageOptions))
    yield from ("The options of a pass over the data, which [Clusters](clusters.md) explains, are:", "")
    yield from table([row for row in option_rows(DataPassOptions) if row not in everywhere])
    for group, stages in SECTIONS.items():
        yield from (f"## {group}", "")
        for stage in stages:
            yield from stage_lines(stage.name, stage.summary)


if __name__ == "__main__":
    print("\n".join(lines()).rstrip())
