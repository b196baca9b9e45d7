"""The Python API's reference page, from the docstrings of the public names that are not stages."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from stage_reference import code, table

import kaldi_dt
from kaldi_dt import lattice
from kaldi_dt.stages.registry import STAGES

_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}$", re.MULTILINE)
_SECTIONS_OF_ENTRIES = ("Parameters", "Attributes", "Returns", "Yields", "Raises")


def docstring_lines(docstring: str) -> Iterator[str]:
    """A NumPy-style docstring as Markdown: its prose, and a table for each section of entries."""
    prose, *rest = _HEADING.split(inspect.cleandoc(docstring))
    yield from (prose.strip(), "")
    for heading, text in zip(rest[0::2], rest[1::2], strict=True):
        if heading not in _SECTIONS_OF_ENTRIES:
            yield from (f"{heading}:", "", *(f"    {line}".rstrip() for line in text.strip().splitlines()), "")
            continue
        rows = []
        for entry in re.split(r"\n(?=\S)", text.strip()):
            first, _, description = entry.partition("\n")
            name, _, kind = first.rpartition(" : ")
            rows.append((f"{code(name)} {kind}".strip(), " ".join(description.split())))
        yield from table((heading.lower(), ""), rows)


def call_of(name: str, function: Any) -> str:
    """Without the annotations, since the tables have the types."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name not in ("self", "cls")]
    return f"{name}{inspect.Signature([each.replace(annotation=each.empty) for each in parameters])}"


def name_lines(name: str, value: Any) -> Iterator[str]:
    yield from (f"### `{name}`", "")
    if not inspect.isclass(value):
        yield from (f"    {call_of(name, value)}", "")
    yield from docstring_lines(value.__doc__)
    for attribute, member in vars(value).items() if inspect.isclass(value) else ():
        member = getattr(member, "__func__", member)
        is_property = isinstance(member, property | cached_property)
        if not attribute.startswith("_") and (is_property or inspect.isfunction(member)):
            yield from (
                f"#### `{f'{name}.{attribute}' if is_property else call_of(f'{name}.{attribute}', member)}`",
                "",
            )
            yield from docstring_lines(member.__doc__ or "")


def lines() -> Iterator[str]:
    yield from ("# Python API", "", "`tools/reference.py` writes this page. [From Python](python.md) has examples.", "")
    yield from (
        "Each [stage](stages.md) is also a function, such as `kaldi_dt.train_pmce`, with its options as keywords.",
        "",
    )
    stages = {stage.function_name for stage in STAGES.values()}
    for module in (kaldi_dt, lattice):
        yield from (f"## `{module.__name__}`", "")
        for name in sorted(set(vars(module)["__all__"]) - stages, key=str.lower):
            yield from name_lines(name, getattr(module, name))
