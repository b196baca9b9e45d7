"""The decorator that makes a function a stage."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from inspect import Parameter
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.kaldi.streams import PathLike, is_pipe
from kaldi_dt.io.kaldi.text import flag
from kaldi_dt.stages.framework.declarations import MODEL_ABOVE, Declaration, FeatureUse, InputDir
from kaldi_dt.stages.framework.docstrings import with_options_section
from kaldi_dt.stages.framework.input_checks import check_exist
from kaldi_dt.stages.framework.options import StageOptions
from kaldi_dt.stages.framework.scales import likelihood_scale, scale_of

Function = TypeVar("Function", bound=Callable[..., Any])


class Definition(NamedTuple):
    """What is known of a stage, beyond its function."""

    options: type[StageOptions]
    declaration: Declaration
    pictures: str
    last_argument: str
    writes_to_stdout: bool


class StageCall(NamedTuple):
    """A stage that is running, with those of its arguments that it declares as inputs."""

    declaration: Declaration
    inputs: dict[str, PathLike | None]


current_call: ContextVar[StageCall] = ContextVar("current_call")


def stage(
    options: type[StageOptions],
    *,
    reads: Mapping[str, InputDir] | None = None,
    makes: DirType = DirType.OTHER,
    features: FeatureUse | None = None,
    learns: bool = False,
    may_surround_input: bool = False,
    pictures: str = "",
    last_argument: str = "",
    writes_to_stdout: bool = False,
) -> Callable[[Function], Function]:
    """Tie a stage's function, which takes `**options`, to its options class and to its `Declaration`.

    The function's signature and docstring then list each option, for `help` and for editors, and a call with an
    input that does not exist is refused before the function starts.
    `pictures` is the kind of drawings that the report makes of its results, if they are not training curves.
    `last_argument` names the output of a stage that takes any number of directories.
    A stage that `writes_to_stdout` has its messages sent to stderr.
    """

    def define(function: Function) -> Function:
        signature = inspect.signature(function)
        name = function.__name__.replace("_", "-")
        declaration = Declaration(name, reads or {}, makes, features, learns, may_surround_input)

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            given = signature.bind(*arguments, **keywords).arguments
            settings = {name: value for name, value in keywords.items() if name not in signature.parameters}
            try:
                paths = _input_arguments(function, given, bool(last_argument)) | _input_options(options, settings)
                check_exist(paths, declaration.reads)
            except InputError:
                options.build(settings)  # Bad usage is told first, as it has another exit status.
                raise
            scale_before = likelihood_scale.set(scale_of(_system_dirs(declaration, given, paths)))
            before = current_call.set(StageCall(declaration, {name: given.get(name) for name in declaration.reads}))
            try:
                return function(*arguments, **keywords)
            finally:
                current_call.reset(before)
                likelihood_scale.reset(scale_before)

        vars(checked)["definition"] = Definition(options, declaration, pictures, last_argument, writes_to_stdout)
        vars(checked)["__signature__"] = _signature_with_options(function, options)
        checked.__doc__ = with_options_section(function.__doc__ or "", options)
        return cast(Function, checked)

    return define


def _system_dirs(stage: Declaration, given: dict[str, Any], inputs: dict[str, Any]) -> list[Path]:
    """Where a stage's model or lattices may be, the likeliest place first."""
    paths = [Path(value) for value in given.values() if _is_file_name(value)]
    if MODEL_ABOVE in stage.reads.values():
        return [Path(os.path.abspath(paths[-1])).parent] if paths else []
    return [
        Path(value)
        for name, value in reversed(given.items())
        if (name in inputs or name in stage.reads) and _is_file_name(value)
    ]


def _is_file_name(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) and value not in ("", "-") and not is_pipe(value)


def _input_arguments(function: Callable[..., Any], given: dict[str, Any], ends_with_output: bool) -> dict[str, Any]:
    """By name, the paths that a stage must be given, but for the last parameter of several, which is its output."""
    parameters = positional_parameters(function)
    if parameters and parameters[0].kind == Parameter.VAR_POSITIONAL:
        paths = given.get(parameters[0].name, ())
        inputs = {f"argument {n}": path for n, path in enumerate(paths[:-1] if ends_with_output else paths, 1)}
    else:
        required = [each for each in parameters[:-1] or parameters if each.default is Parameter.empty]
        inputs = {each.name: given[each.name] for each in required if each.annotation == PathLike}
    return {name: path for name, path in inputs.items() if _is_file_name(path)}


def _input_options(options: type[StageOptions], settings: dict[str, Any]) -> dict[str, Any]:
    """By flag, the paths that options name. A default is left to the stage, which may do without it."""
    inputs = {}
    for name, field in options.fields().items():
        value = settings.get(name)
        if (
            field.metadata["is_input"]
            and _is_file_name(value)
            and value not in (field.default, *field.metadata["words"])
        ):
            inputs[flag(name)] = value
    return inputs


def definition_of(function: Callable[..., Any]) -> Definition:
    """What `stage` recorded about a stage's function."""
    return vars(function)["definition"]


def positional_parameters(function: Callable[..., Any]) -> list[Parameter]:
    """The parameters of a stage's function that are not options."""
    parameters = inspect.signature(function).parameters.values()
    return [each for each in parameters if each.kind not in (Parameter.KEYWORD_ONLY, Parameter.VAR_KEYWORD)]


def _signature_with_options(function: Callable[..., Any], options: type[StageOptions]) -> inspect.Signature:
    parameters = positional_parameters(function)
    for field in options.fields_own_first():
        parameters.append(Parameter(field.name, Parameter.KEYWORD_ONLY, default=field.default, annotation=field.type))
    parameters.append(Parameter("config", Parameter.KEYWORD_ONLY, default=None, annotation=PathLike | None))
    if options.KALDI_ONLY:
        parameters.append(Parameter("kaldi_options", Parameter.VAR_KEYWORD, annotation=Any))
    return inspect.signature(function).replace(parameters=parameters)
