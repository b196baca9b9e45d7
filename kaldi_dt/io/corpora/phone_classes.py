"""A file of phone classes: a line `class phone phone ...` for each."""

import re

from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_lines

_SEPARATORS = re.compile(r"[\s,;]+")
_QUOTED = re.compile(r'(?<![^\s,;])"([^"]*)"(?![^\s,;])')  # A whole cell, and not SAMPA's mark of stress.
_COMMENT = re.compile(r"(^|[\s,;])#.*|^sep=.?$")  # The second is Excel's note of its separator.


def read_phone_classes(path: PathLike) -> dict[str, list[str]]:
    """Commas and semicolons separate too, as spreadsheets write them. Lines of one class add up."""
    classes: dict[str, list[str]] = {}
    for place, line in read_lines(path):
        unquoted = _QUOTED.sub(r"\1", line)
        names = [name for name in _SEPARATORS.split(_COMMENT.sub("", unquoted)) if name]
        if names:
            name = names[0].removesuffix(":")
            phones = [phone for phone in names[1:] if phone not in (":", "=")]
            if not phones:
                raise InputError("the class has no phones", "Write the line as `class phone phone ...`", place, name)
            classes[name] = list(dict.fromkeys([*classes.get(name, []), *phones]))
    if not classes:
        raise InputError("it names no class", "Write a line `class phone phone ...` for each class", path)
    return classes
