"""A stage's docstring: reading the NumPy-style sections that its author wrote, and adding one for its options."""

import inspect
import re
import textwrap
from typing import NamedTuple

from kaldi_dt.stages.framework.options import StageOptions, description_of, kind_of

_WIDTH = 100
_NOTE_HEADINGS = ("Notes", "Differences from Kaldi")
_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}$", re.MULTILINE)


class StageDocstring(NamedTuple):
    """What the command line shows of a docstring: the prose before its sections, the arguments, and lists of notes."""

    prose: str
    arguments: dict[str, str]
    notes: dict[str, list[str]]  # By heading.


def parse_docstring(docstring: str) -> StageDocstring:
    """Split a docstring. Arguments that share an entry, as in `data, lang : path`, each get its description."""
    prose, *rest = _HEADING.split(inspect.cleandoc(docstring))
    sections = dict(zip(rest[0::2], rest[1::2], strict=True))

    arguments = {}
    for entry in re.split(r"\n(?=\S)", sections.get("Parameters", "").strip()):
        heading, _, description = entry.partition("\n")
        for name in re.findall(r"\w+", heading.partition(":")[0]):
            arguments[name] = " ".join(description.split())
    notes = {
        heading: [" ".join(item.split()) for item in re.split(r"^- ", sections[heading], flags=re.MULTILINE)[1:]]
        for heading in _NOTE_HEADINGS
        if heading in sections
    }
    return StageDocstring(prose.strip(), arguments, notes)


def with_options_section(docstring: str, options: type[StageOptions]) -> str:
    """The docstring, followed by a section that gives each option's type, default and description."""
    entries = []
    for field in options.fields_own_first():
        kind = kind_of(field).__name__
        description = description_of(field)
        if field.default is None:
            kind += " or None"
            description += "; None stands for auto"
        entries.append((f"{field.name} : {kind}, default {field.default!r}", description))
    entries.append(("config : path, optional", "file with options, which the keywords above override"))
    if options.KALDI_ONLY:
        ignored = ", ".join(options.KALDI_ONLY)
        entries.append(("**kaldi_options", f"accepted for Kaldi's scripts, with no effect: {ignored}"))

    lines = [inspect.cleandoc(docstring), "", "Other Parameters", "----------------"]
    for heading, description in entries:
        lines.append(heading)
        lines += textwrap.wrap(
            description, _WIDTH, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
        )
    return "\n".join(lines)
