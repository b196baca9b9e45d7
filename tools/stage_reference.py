"""The stages' reference page, from their own options and docstrings."""

from collections.abc import Iterator, Sequence

from kaldi_dt.stages.framework.arguments import usage
from kaldi_dt.stages.framework.definition import definition_of
from kaldi_dt.stages.framework.help import OptionRow, argument_rows, listed_notes, notes, option_rows, prose_of
from kaldi_dt.stages.framework.options import DataPassOptions, StageOptions
from kaldi_dt.stages.registry import SECTIONS, Stage


def code(text: str) -> str:
    return f"`{text}`" if text else ""


def table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """The lines of a Markdown table; none if it has no rows."""
    if not rows:
        return
    yield "| " + " | ".join(headings) + " |"
    yield "|---" * len(headings) + "|"
    for cells in rows:
        yield "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
    yield ""


def option_table(rows: list[OptionRow], leaving_out: Sequence[OptionRow] = ()) -> Iterator[str]:
    cells = [(code(row.flag), code(row.default), row.description) for row in rows if row not in leaving_out]
    return table(("option", "default", "meaning"), cells)


def stage_lines(stage: Stage) -> Iterator[str]:
    function = stage.load()
    options = definition_of(function).options
    command = usage(stage.name, function).line.removeprefix("Usage: ")
    summary = f"{stage.summary[0].upper()}{stage.summary[1:]}."
    if issubclass(options, DataPassOptions):
        summary += " It takes the options of a pass over the data."

    for paragraph in (f"### `{stage.name}`", f"    {command}", summary, prose_of(function)):
        yield from (paragraph, "")
    yield from table(("argument", "meaning"), [(code(label), text) for label, text in argument_rows(function)])
    yield from option_table(option_rows(options), leaving_out=option_rows(DataPassOptions))
    for note in notes(options):
        yield from (note + ".", "")
    for heading, items in listed_notes(function).items():
        yield from (f"**{heading}**", "", *(f"- {item}" for item in items), "")


def lines() -> Iterator[str]:
    yield from ("# Stages", "", "`tools/reference.py` writes this page. `kaldi-dt STAGE --help` says the same.", "")
    for group, stages in SECTIONS.items():
        yield f"- **{group}:** " + ", ".join(f"[{stage.name}](#{stage.name})" for stage in stages)
    yield from ("", "Every stage takes `--config FILE`, `--verbose` (a traceback with an error) and:", "")
    yield from option_table(option_rows(StageOptions))
    yield from ("The options of a pass over the data, which [Clusters](clusters.md) explains, are:", "")
    yield from option_table(option_rows(DataPassOptions), leaving_out=option_rows(StageOptions))
    for group, stages in SECTIONS.items():
        yield from (f"## {group}", "")
        for stage in stages:
            yield from stage_lines(stage)
