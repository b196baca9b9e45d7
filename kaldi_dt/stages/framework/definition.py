"""The decorator that makes a function a stage."""

import inspect
from collections.abc import Callable
from inspect import Parameter
from typing import Any, NamedTuple, TypeVar

from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.docstrings import with_options_section
from kaldi_dt.stages.framework.options import StageOptions

Function = TypeVar("Function", bound=Callable[..., Any])


class Definition(NamedTuple):
    """What the command line needs to know of a stage, beyond its function."""

    options: type[StageOptions]
    last_argument: str
    writes_to_stdout: bool


def stage(
    options: type[StageOptions], *, last_argument: str = "", writes_to_stdout: bool = False
) -> Callable[[Function], Function]:
    """Tie a stage's function, which takes `**options`, to its options class.

    The function's signature and docstring then list each option, for `help` and for editors.
    `last_argument` names the output of a stage that takes any number of directories.
    A stage that `writes_to_stdout` has its messages sent to stderr.
    """

    def define(function: Function) -> Function:
        vars(function)["definition"] = Definition(options, last_argument, writes_to_stdout)
        vars(function)["__signature__"] = _signature_with_options(function, options)
        function.__doc__ = with_options_section(function.__doc__ or "", options)
        return function

    return define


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
