"""Command lines as Kaldi's scripts read them, and the help that describes them."""

import inspect
import os
import sys
import textwrap
from collections.abc import Callable
from typing import Any

from kaldi_dt.errors import UsageError
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import flag
from kaldi_dt.stages.framework.definition import definition_of
from kaldi_dt.stages.framework.options import StageOptions, kind_of

_WIDTH, _INDENT = 100, 30


def split_arguments(words: list[str], options: type[StageOptions]) -> tuple[list[str], dict[str, str]]:
    """Positional arguments, and options written as `--a-b 1`, `--a_b 1` or `--a-b=1` anywhere among them."""
    words, fields = list(words), options.fields()
    positional: list[str] = []
    given: dict[str, str] = {}
    while words:
        word = words.pop(0)
        if word == "--":
            return positional + words, given
        if not word.startswith("--"):
            positional.append(word)
            continue
        name, equals, value = word[2:].partition("=")
        name = name.replace("-", "_")
        if name in options.KALDI_SWITCHES:
            continue
        if not equals:
            is_switch = name in fields and kind_of(fields[name]) is bool
            if is_switch and not _may_be_value(name, words):
                value = "true"
            elif words:
                value = words.pop(0)
            elif name in (*fields, *options.KALDI_ONLY, "config"):
                raise UsageError(f"{flag(name)} needs a value.")
        if name not in (*fields, *options.KALDI_ONLY, "config"):
            options.build({name: value})  # Names the mistake now, before it shifts the other arguments.
        given[name] = value
    return positional, given


def _may_be_value(switch: str, words: list[str]) -> bool:
    """Kaldi's switches take a value. Ours may also stand alone, before a path or another option."""
    if not words or switch == "no_pipes":
        return bool(words) and words[0].lower() in ("true", "false")
    return not (words[0].startswith("--") or "/" in words[0] or os.path.isdir(words[0]))


def usage(stage: str, function: Callable[..., Any]) -> tuple[str, range]:
    """The usage line, and how many arguments are allowed."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.kind != p.VAR_KEYWORD]
    names = [f"<{parameter.name.replace('_', '-')}>" for parameter in parameters]
    if parameters[0].kind == parameters[0].VAR_POSITIONAL:
        last = definition_of(function).last_argument
        line = "<dir>..." + f" <{last}>" * bool(last)
        return f"Usage: kaldi-dt {stage} [options] {line}", range(line.count("<"), sys.maxsize)
    defaults = [index for index, parameter in enumerate(parameters) if parameter.default is not parameter.empty]
    # Defaults of None let the output move forward, as in `a [b] out`; other defaults can simply be left off.
    optional = defaults[:-1] if parameters[-1].default is None else defaults
    line = " ".join(f"[{name}]" if index in optional else name for index, name in enumerate(names))
    return f"Usage: kaldi-dt {stage} [options] {line}", range(len(names) - len(optional), len(names) + 1)


def output_last(middle: PathLike | None, output: PathLike | None) -> tuple[PathLike | None, PathLike]:
    """For a stage called as `a [middle] output`."""
    if output is not None:
        return middle, output
    if middle is None:
        raise UsageError("The output directory is missing.")
    return None, middle


def default_text(value: Any) -> str:
    return "auto" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def option_rows(options: type[StageOptions]) -> list[tuple[str, str, str]]:
    """Flag, default and description; a stage's own options before those that it shares."""
    names = dict.fromkeys(name for base in options.__mro__ for name in vars(base).get("__annotations__", {}))
    fields = options.fields()
    rows = []
    for field in (fields[name] for name in names if name in fields):
        choices = f" ({', '.join(field.metadata['choices'])})" if field.metadata["choices"] else ""
        rows.append((flag(field.name), default_text(field.default), field.metadata["help"] + choices))
    return rows


def notes(options: type[StageOptions]) -> list[str]:
    lines = [
        f"--preset {name} means "
        + " ".join(f"{flag(option)} {default_text(value)}" for option, value in values.items())
        for name, values in options.PRESETS.items()
    ]
    accepted = ", ".join(map(flag, options.KALDI_ONLY + options.KALDI_SWITCHES))
    return lines + [f"Accepted for Kaldi's scripts, with no effect: {accepted}"] * bool(accepted)


def help_text(stage: str, function: Callable[..., Any], options: type[StageOptions]) -> str:
    shared = [
        ("--config", "FILE", "read options from a file"),
        ("--verbose", "", "show a traceback with an error"),
    ]
    rows = [
        textwrap.fill(
            text,
            _WIDTH,
            initial_indent=f"  {name} {default} ".ljust(_INDENT),
            subsequent_indent=" " * _INDENT,
        )
        for name, default, text in option_rows(options) + shared
    ]
    paragraphs = [
        usage(stage, function)[0],
        inspect.getdoc(function) or "",
        "\n".join(["Options and their defaults:", *rows]),
    ]
    return "\n\n".join(paragraphs + [textwrap.fill(note, _WIDTH, break_on_hyphens=False) for note in notes(options)])
