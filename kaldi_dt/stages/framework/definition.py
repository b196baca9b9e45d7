"""The decorator that makes a function a stage."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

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
    """Tie a stage's function to its options.

    `last_argument` names the output of a stage that takes any number of directories.
    A stage that `writes_to_stdout` has its messages sent to stderr.
    """

    def define(function: Function) -> Function:
        vars(function)["definition"] = Definition(options, last_argument, writes_to_stdout)
        return function

    return define


def definition_of(function: Callable[..., Any]) -> Definition:
    return vars(function)["definition"]
