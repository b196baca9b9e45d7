"""The text of `kaldi-dt STAGE --help`, whose parts also make up docs/stages.md."""

import re
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

from kaldi_dt.io.kaldi.text import flag
from kaldi_dt.stages.framework.arguments import argument_labels, usage
from kaldi_dt.stages.framework.definition import definition_of
from kaldi_dt.stages.framework.docstrings import parse_docstring
from kaldi_dt.stages.framework.options import StageOptions, description_of

_WIDTH = 100
_DESCRIPTION_COLUMN = 30


class OptionRow(NamedTuple):
    """An option as the command line spells it."""

    flag: str
    default: str
    description: str


_COMMAND_LINE_OPTIONS = [
    OptionRow("--config", "FILE", "read options from a file"),
    OptionRow("--verbose", "", "show a traceback with an error"),
]


def _as_typed(value: Any) -> str:
    if value is None:
        return "auto"
    if isinstance(value, bool):
        return str(value).lower()
    return str(value)


def prose_of(function: Callable[..., Any]) -> str:
    """The part of a stage's docstring that comes before its sections."""
    return parse_docstring(function.__doc__ or "").prose


def listed_notes(function: Callable[..., Any]) -> dict[str, list[str]]:
    """By heading, the details that end a stage's docstring."""
    return parse_docstring(function.__doc__ or "").notes


def argument_rows(function: Callable[..., Any]) -> list[tuple[str, str]]:
    """The label and description of each positional argument that a stage's docstring describes."""
    descriptions = parse_docstring(function.__doc__ or "").arguments
    return [(label, descriptions[name]) for name, label in argument_labels(function).items() if name in descriptions]


def option_rows(options: type[StageOptions]) -> list[OptionRow]:
    """A row for each option; a stage's own come before those that it shares."""
    fields = options.fields_own_first()
    return [OptionRow(flag(field.name), _as_typed(field.default), description_of(field)) for field in fields]


def notes(options: type[StageOptions]) -> list[str]:
    """A sentence for each preset, and one for the options of Kaldi's that are ignored."""
    lines = []
    for preset, values in options.PRESETS.items():
        settings = " ".join(f"{flag(name)} {_as_typed(value)}" for name, value in values.items())
        lines.append(f"--preset {preset} means {settings}")
    ignored = options.KALDI_ONLY + options.KALDI_SWITCHES
    if ignored:
        lines.append(f"Accepted for Kaldi's scripts, with no effect: {', '.join(map(flag, ignored))}")
    return lines


def help_text(stage: str, function: Callable[..., Any]) -> str:
    """All that `--help` prints for a stage."""
    options = definition_of(function).options
    paragraphs = [usage(stage, function).line]
    paragraphs += map(_rewrapped, prose_of(function).split("\n\n"))

    arguments = argument_rows(function)
    if arguments:
        paragraphs.append(_two_columns("Arguments:", arguments))
    rows = option_rows(options) + _COMMAND_LINE_OPTIONS
    flags = [(f"{row.flag} {row.default}", row.description) for row in rows]
    paragraphs.append(_two_columns("Options and their defaults:", flags))
    paragraphs += map(_rewrapped, notes(options))
    for heading, items in listed_notes(function).items():
        lines = (textwrap.fill(f"- {item}", _WIDTH, subsequent_indent="  ", break_on_hyphens=False) for item in items)
        paragraphs.append("\n".join([f"{heading}:", *lines]))
    return "\n\n".join(paragraphs)


def _rewrapped(paragraph: str) -> str:
    """Plain text is wrapped to the width of the help. Lists and examples keep their lines."""
    if re.search(r"^( |[-*] )", paragraph, re.MULTILINE):
        return paragraph
    return textwrap.fill(paragraph, _WIDTH, break_on_hyphens=False)


def _two_columns(heading: str, rows: list[tuple[str, str]]) -> str:
    lines = [heading]
    for label, description in rows:
        lines += textwrap.wrap(
            description,
            _WIDTH,
            initial_indent=f"  {label} ".ljust(_DESCRIPTION_COLUMN),
            subsequent_indent=" " * _DESCRIPTION_COLUMN,
            break_on_hyphens=False,
        )
    return "\n".join(lines)
