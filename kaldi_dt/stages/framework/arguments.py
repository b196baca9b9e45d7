"""Command lines as Kaldi's scripts read them, and the positional arguments that a stage takes."""

import os
import sys
from collections.abc import Callable
from inspect import Parameter
from typing import Any, NamedTuple

from kaldi_dt.errors import UsageError
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import flag
from kaldi_dt.stages.framework.definition import definition_of, positional_parameters
from kaldi_dt.stages.framework.options import StageOptions, kind_of


def split_arguments(words: list[str], options: type[StageOptions]) -> tuple[list[str], dict[str, str]]:
    """Split a command line into positional arguments and options.

    Options are written as `--a-b 1`, `--a_b 1` or `--a-b=1`, anywhere before a `--`.
    """
    words = list(words)
    fields = options.fields()
    known = {*fields, *options.KALDI_ONLY, "config"}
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
        if name not in known:
            raise options.unknown_option(name)
        if not equals:
            is_switch = name in fields and kind_of(fields[name]) is bool
            if is_switch and not _is_followed_by_value(name, words):
                value = "true"
            elif words:
                value = words.pop(0)
            else:
                raise UsageError(f"{flag(name)} needs a value.")
        given[name] = value
    return positional, given


def _is_followed_by_value(switch: str, words: list[str]) -> bool:
    """Kaldi's switches take a value. Ours may also stand alone, before a path or another option."""
    if not words:
        return False
    following = words[0]
    if switch == "no_pipes":  # It usually stands alone, before any kind of argument.
        return following.lower() in ("true", "false")
    return not (following.startswith("--") or "/" in following or os.path.isdir(following))


class Usage(NamedTuple):
    """A stage's usage line, and the numbers of positional arguments that it allows."""

    line: str
    num_arguments: range


def argument_labels(function: Callable[..., Any]) -> dict[str, str]:
    """How the usage line shows each positional parameter of a stage, such as `<data>` or `[<denlats>]`."""
    parameters = positional_parameters(function)
    if not parameters:
        return {}
    if parameters[0].kind == Parameter.VAR_POSITIONAL:
        last = definition_of(function).last_argument
        return {parameters[0].name: f"<dir>... <{last}>" if last else "<dir>..."}

    optional = [each.name for each in parameters if each.default is not Parameter.empty]
    # A last default of None only lets the output move forward, as in `a [b] out`. The output itself is required.
    if parameters[-1].default is None:
        optional.pop()
    labels = {}
    for parameter in parameters:
        label = f"<{parameter.name.replace('_', '-')}>"
        label += "..." if parameter.kind == Parameter.VAR_POSITIONAL else ""
        labels[parameter.name] = f"[{label}]" if parameter.name in optional else label
    return labels


def usage(stage: str, function: Callable[..., Any]) -> Usage:
    """The usage of the stage with this name and function."""
    words = " ".join(argument_labels(function).values()).split()
    fewest = sum(not word.startswith("[") for word in words)
    end = sys.maxsize if any(word.endswith("...") for word in words) else len(words) + 1
    return Usage(f"Usage: kaldi-dt {stage} [options] {' '.join(words)}".rstrip(), range(fewest, end))


def output_last(middle: PathLike | None, output: PathLike | None) -> tuple[PathLike | None, PathLike]:
    """For a stage called as `a [middle] output`: the middle argument, or None if it was left out, and the output."""
    if output is not None:
        return middle, output
    if middle is None:
        raise UsageError("The output directory is missing.")
    return None, middle
