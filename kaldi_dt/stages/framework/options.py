"""A stage's options are one frozen dataclass. The command line, its help and `--config` derive from it."""

import dataclasses
import inspect
import math
import numbers
import operator
import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, ClassVar, TypeVar, get_args, get_type_hints

from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.kaldi.text import flag, parse_boolean, read_config
from kaldi_dt.messages import log, suggestion
from kaldi_dt.stages.framework.declarations import InputDir
from kaldi_dt.stages.framework.scales import doubtful_scales, scaled_defaults

Self = TypeVar("Self", bound="StageOptions")
Settings = TypeVar("Settings")
USUAL_JOBS = 4  # The default of --nj in Kaldi's scripts.
_INT32_LIMIT = 2**31
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_BOUNDS = [
    ("least", "at least", operator.ge),
    ("above", "above", operator.gt),
    ("most", "at most", operator.le),
    ("below", "below", operator.lt),
]


def option(
    default: Any,
    help: str,
    *,
    choices: tuple[str, ...] = (),
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
    below: float | None = None,
) -> Any:
    """Declare an option as a field of a stage's options class.

    `help` is a phrase that stands alone. A value must be one of `choices`, if there are any, and within the bounds:
    `least` and `most` are inclusive, `above` and `below` are exclusive.
    """
    limits = {"choices": choices, "least": least, "above": above, "most": most, "below": below}
    return dataclasses.field(default=default, metadata={"help": help, "is_input": False, **limits})


def input_option(default: Any, help: str, words: tuple[str, ...] = (), kind: InputDir | None = None) -> Any:
    """Declare an option that names a file or directory which the stage reads.

    An unfinished run is not resumed once that input has changed, `--no-pipes` covers its scp files, and it cannot also
    be the output directory. A path must exist; `words` are the values that are not paths. `kind` is what a
    directory must be.
    """
    metadata = {**option(default, help).metadata, "is_input": True, "words": words, "kind": kind}
    return dataclasses.field(default=default, metadata=metadata)


def with_default(options: type["StageOptions"], name: str, default: Any) -> Any:
    """An inherited option with another default."""
    return dataclasses.field(default=default, metadata=options.fields()[name].metadata)


def kind_of(field: dataclasses.Field[Any]) -> Any:
    """The type of an option. One that may be None is `auto` on the command line."""
    return (get_args(field.type) or (field.type,))[0]


def description_of(field: dataclasses.Field[Any]) -> str:
    """The help of an option, followed by its choices if it has any."""
    if field.metadata["choices"]:
        return f"{field.metadata['help']} ({', '.join(field.metadata['choices'])})"
    return field.metadata["help"]


@dataclasses.dataclass(frozen=True)
class StageOptions:
    """The options that every stage has. A stage's own class derives from this one and adds fields with `option`."""

    num_threads: int = option(
        0,
        "number of threads, for each job if --cmd is a launcher; 0 is one for each core, or on a cluster one",
        least=0,
    )
    no_pipes: bool = option(
        False, "refuse the commands in scp files and manifests, and run neither path.sh nor a script in local/"
    )

    # Options of the Kaldi script that are accepted, so that recipes run unchanged, and change nothing here.
    KALDI_ONLY: ClassVar[tuple[str, ...]] = ()
    # Kaldi's defaults for those of them that `without_effect` names, because another value would matter to the user.
    KALDI_DEFAULTS: ClassVar[dict[str, Any]] = {}
    # Options that are likewise ignored, but take no value.
    KALDI_SWITCHES: ClassVar[tuple[str, ...]] = ()
    # Values of `--preset`, and the defaults that each one changes.
    PRESETS: ClassVar[dict[str, dict[str, Any]]] = {}
    # True for a stage that trains on as much data as fits, so that its result depends on `--max-memory`.
    SAMPLES_TO_FIT_MEMORY: ClassVar[bool] = False

    @classmethod
    def build(cls: type[Self], given: dict[str, Any], warn: bool = True) -> Self:
        """Make checked options from keywords or command-line strings.

        These override the file named by `config`, which overrides a preset, which overrides the defaults.
        Values that have no effect, or can hardly be meant, get a warning unless `warn` is false.
        """
        given = dict(given)
        config = given.pop("config", None)
        values = cls._from_config(config) if config else {}
        for name, value in given.items():
            values[name] = value if name in cls.KALDI_ONLY else cls._checked(name, value)
        own = {name: value for name, value in values.items() if name not in cls.KALDI_ONLY}
        preset = cls.PRESETS.get(values.get("preset", ""), {})
        defaults = {name: field.default for name, field in cls.fields().items()} | preset
        options = cls(**(preset | scaled_defaults(defaults) | own))
        if warn:
            for sentence in [*doubtful_scales(own), *options._ignored(values)]:
                log.warning("%s", sentence)
        return options

    def as_tuple(self, kind: type[Settings]) -> Settings:
        """The options that a library's NamedTuple of settings has fields for."""
        return kind(*(getattr(self, name) for name in get_type_hints(kind)))

    def without_effect(self) -> dict[str, str]:
        """By name, why options can have no effect beside the others' values. An override adds to its base's."""
        return {}

    def _ignored(self, given: dict[str, Any]) -> Iterator[str]:
        """A sentence for each option without effect that was given another value than its default."""
        defaults = {name: field.default for name, field in self.fields().items()} | self.KALDI_DEFAULTS
        for name, reason in self.without_effect().items():
            value = given.get(name, defaults[name])
            if name in self.KALDI_DEFAULTS:
                with suppress(ValueError, TypeError):
                    value = _convert(value, type(defaults[name]))
            if value != defaults[name]:
                yield f"{flag(name)} has no effect: {reason}."

    @classmethod
    def fields(cls) -> dict[str, dataclasses.Field[Any]]:
        """The options by name."""
        return {field.name: field for field in dataclasses.fields(cls)}

    @classmethod
    def fields_own_first(cls) -> list[dataclasses.Field[Any]]:
        """The options in the order of the help: a stage's own before those that it inherits."""
        fields = cls.fields()
        names = dict.fromkeys(name for base in cls.__mro__ for name in inspect.get_annotations(base))
        return [fields[name] for name in names if name in fields]

    @classmethod
    def unknown_option(cls, name: str) -> UsageError:
        """The error for an option that this stage does not have."""
        return UsageError(f"There is no option {flag(name)}.{suggestion(flag(name), map(flag, cls.fields()))}")

    def input_paths(self) -> dict[str, str]:
        """By name, the options declared with `input_option` whose values are existing paths."""
        paths = {}
        for name, field in self.fields().items():
            value = getattr(self, name)
            if field.metadata["is_input"] and value and os.path.exists(value):
                paths[name] = value
        return paths

    @classmethod
    def _from_config(cls, path: str) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for place, name, value, is_flag in read_config(path):
            if name in cls.KALDI_ONLY:
                values[name] = value
                continue
            if name not in cls.fields() and not is_flag:  # Kaldi's scripts share files such as decode.config.
                log.warning("%s: this stage has no option %s; ignored.", place, flag(name))
                continue
            try:
                values[name] = cls._checked(name, value)
            except UsageError as error:
                raise InputError(str(error).rstrip("."), "Mend the line", place) from error
        return values

    @classmethod
    def _checked(cls, name: str, value: Any) -> Any:
        field = cls.fields().get(name)
        if field is None:
            raise cls.unknown_option(name)
        if value is None or (field.default is None and value == "auto"):
            return field.default
        try:
            value = _convert(value, kind_of(field))
        except (ValueError, TypeError):
            raise UsageError(f"{flag(name)} takes {_KINDS[kind_of(field)]}, not {value!r}.") from None
        _check_range(field, value)
        return value


def _convert(value: Any, kind: type) -> Any:
    """A string from the command line, or a value from Python, as `kind`. Raises ValueError or TypeError."""
    if kind is bool:
        return parse_boolean(str(value))
    if kind is str:
        if isinstance(value, list | tuple):
            return ",".join(map(str, value))
        return os.fspath(value) if isinstance(value, os.PathLike) else str(value)
    # Python would quietly take True for 1, and cut 1.5 down to 1.
    if isinstance(value, bool) or (kind is int and not isinstance(value, str | numbers.Integral)):
        raise TypeError
    if not math.isfinite(float(value)) or (kind is int and abs(int(value)) >= _INT32_LIMIT):
        raise ValueError
    return kind(value)


def _check_range(field: dataclasses.Field[Any], value: Any) -> None:
    choices = field.metadata["choices"]
    if choices and value not in choices:
        raise UsageError(f"{flag(field.name)} takes {' or '.join(choices)}, not {value!r}.")
    for rule, wording, holds in _BOUNDS:
        bound = field.metadata[rule]
        if bound is not None and not holds(float(value), bound):
            raise UsageError(f"{flag(field.name)} must be {wording} {bound}, not {value}.")


@dataclasses.dataclass(frozen=True)
class WaryOptions(StageOptions):
    """For the stages that replace no script of Kaldi's, and are the first that people try on a downloaded corpus."""

    no_pipes: bool = with_default(StageOptions, "no_pipes", True)


@dataclasses.dataclass(frozen=True)
class DataPassOptions(StageOptions):
    """The options of stages that pass over a data dir, which can run as jobs on a cluster."""

    cmd: str = option(
        "local",
        "where the work runs: local and run.pl are threads on this machine; "
        "else a launcher and its options (queue.pl, slurm.pl, or slurm without Kaldi)",
    )
    force_jobs: bool = option(False, "send real jobs through --cmd run.pl, which is slower than threads")
    nj: int | None = option(
        None, f"number of jobs for --cmd; auto is as many as the alignments have, or {USUAL_JOBS}", least=1
    )
    min_success: float = option(
        0.95,
        "share of the utterances that must be usable; below it, training stops and other stages end with 1",
        least=0,
        most=1,
    )
    max_memory: int = option(
        4096, "memory limit in megabytes; data beyond it waits on disk, and fewer threads may run", least=1
    )
