"""A stage's options are one frozen dataclass. The command line, its help and `--config` derive from it."""

import dataclasses
import difflib
import math
import numbers
import os
from collections.abc import Iterable
from logging import getLogger
from typing import Any, ClassVar, TypeVar, get_args

from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.kaldi.text import flag, parse_boolean, read_config

Self = TypeVar("Self", bound="StageOptions")
USUAL_JOBS = 4
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def option(
    default: Any,
    help: str,
    *,
    choices: tuple[str, ...] = (),
    least: float | None = None,
    above: float | None = None,
    below: float | None = None,
) -> Any:
    """Declare an option as a field of a stage's options class.

    `help` is a phrase that stands alone. A value must be one of `choices`, if there are any, and within the bounds:
    `least` is inclusive, `above` and `below` are exclusive.
    """
    limits = {"choices": choices, "least": least, "above": above, "below": below}
    return dataclasses.field(default=default, metadata={"help": help, "is_input": False, **limits})


def input_option(default: Any, help: str) -> Any:
    """Declare an option that names a file or directory which the stage reads.

    An unfinished run is not resumed once that input has changed, `--no-pipes` covers its scp files, and it cannot also
    be the output directory. A value that is not an existing path, such as "" or a keyword, is passed over.
    """
    metadata = {**option(default, help).metadata, "is_input": True}
    return dataclasses.field(default=default, metadata=metadata)


def with_default(options: type["StageOptions"], name: str, default: Any) -> Any:
    """An inherited option with another default."""
    return dataclasses.field(default=default, metadata=options.fields()[name].metadata)


def kind_of(field: dataclasses.Field[Any]) -> Any:
    """The type of an option. One that may be None is `auto` on the command line."""
    return (get_args(field.type) or (field.type,))[0]


def suggestion(word: str, known: Iterable[str]) -> str:
    return "".join(f" Did you mean {match}?" for match in difflib.get_close_matches(word, list(known), 1))


@dataclasses.dataclass(frozen=True)
class StageOptions:
    num_threads: int = option(0, "threads; 0 is one for each core, or with --cmd one for each job", least=0)
    no_pipes: bool = option(False, "refuse scp entries that are shell commands, for data from strangers")

    # Options of the Kaldi script that are accepted, so that recipes run unchanged, and change nothing here.
    KALDI_ONLY: ClassVar[tuple[str, ...]] = ()
    KALDI_SWITCHES: ClassVar[tuple[str, ...]] = ()  # Likewise, but they take no value.
    # Values of `--preset`, and the defaults that each one changes.
    PRESETS: ClassVar[dict[str, dict[str, Any]]] = {}
    # True for a stage that trains on as much data as fits, so that its result depends on `--max-memory`.
    SAMPLES_TO_FIT_MEMORY: ClassVar[bool] = False

    @classmethod
    def build(cls: type[Self], given: dict[str, Any]) -> Self:
        """From keywords or command-line strings. They override `config`, which overrides a preset."""
        given = dict(given)
        values = cls._from_config(config) if (config := given.pop("config", None)) else {}
        values |= {name: cls._checked(name, value) for name, value in given.items() if name not in cls.KALDI_ONLY}
        return cls(**cls.PRESETS.get(values.get("preset", ""), {}) | values)

    @classmethod
    def fields(cls) -> dict[str, dataclasses.Field[Any]]:
        return {field.name: field for field in dataclasses.fields(cls)}

    @classmethod
    def _from_config(cls, path: str) -> dict[str, Any]:
        values = {}
        for place, name, value, is_flag in read_config(path):
            if name in cls.KALDI_ONLY:
                continue
            if name not in cls.fields() and not is_flag:  # Kaldi's scripts share files such as decode.config.
                getLogger("kaldi_dt").warning("%s: this stage has no option %s; ignored.", place, flag(name))
                continue
            try:
                values[name] = cls._checked(name, value)
            except UsageError as error:
                raise InputError(str(error).rstrip("."), "Mend the line", place) from error
        return values

    @classmethod
    def _checked(cls, name: str, value: Any) -> Any:
        if name not in (fields := cls.fields()):
            raise UsageError(f"There is no option {flag(name)}.{suggestion(flag(name), map(flag, fields))}")
        field, rules = fields[name], fields[name].metadata
        if value is None or (field.default is None and value == "auto"):
            return field.default
        try:
            value = _convert(value, kind_of(field))
        except (ValueError, TypeError):
            raise UsageError(f"{flag(name)} takes {_KINDS[kind_of(field)]}, not {value!r}.") from None
        if rules["choices"] and value not in rules["choices"]:
            raise UsageError(f"{flag(name)} takes {' or '.join(rules['choices'])}, not {value!r}.")
        for rule, wording, holds in (
            ("least", "at least", float.__ge__),
            ("above", "above", float.__gt__),
            ("below", "below", float.__lt__),
        ):
            if rules[rule] is not None and not holds(float(value), float(rules[rule])):
                raise UsageError(f"{flag(name)} must be {wording} {rules[rule]}, not {value}.")
        return value


def _convert(value: Any, kind: type) -> Any:
    if kind is bool:
        return parse_boolean(str(value))
    if kind is str:
        if isinstance(value, list | tuple):
            return ",".join(map(str, value))
        return os.fspath(value) if isinstance(value, os.PathLike) else str(value)
    if isinstance(value, bool) or (kind is int and not isinstance(value, str | numbers.Integral)):
        raise TypeError
    if not math.isfinite(float(value)) or (kind is int and abs(int(value)) >= 2**31):
        raise ValueError
    return kind(value)


@dataclasses.dataclass(frozen=True)
class DataPassOptions(StageOptions):
    """For stages that pass over a data dir."""

    cmd: str = option(
        "local", "local is threads; else a launcher and its options: run.pl, queue.pl, slurm.pl, or slurm without Kaldi"
    )
    nj: int | None = option(None, f"jobs for --cmd; auto is as many as the alignments have, or {USUAL_JOBS}", least=1)
    max_memory: int = option(4096, "megabytes; data beyond it waits on disk, and fewer threads may run", least=1)
