"""Lattices as flat arrays, and the operations on them.

The functions here check their lattice. Code inside the package imports the unchecked ones from their modules.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from kaldi_dt.lattice import determinization, paths, phones, posteriors, rescoring
from kaldi_dt.lattice.lattice import Lattice, checked
from kaldi_dt.lattice.paths import LatticePath
from kaldi_dt.lattice.phones import PhoneSegments

__all__ = [
    "Lattice",
    "LatticePath",
    "PhoneSegments",
    "arc_posteriors",
    "best_path",
    "depth",
    "determinize",
    "frame_posteriors",
    "nbest",
    "oracle_errors",
    "phone_segments",
    "prune",
    "rescore",
]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _checking(function: _Function) -> _Function:
    @functools.wraps(function)
    def call(lattice: Lattice, *arguments: Any, **keywords: Any) -> Any:
        return function(checked(lattice), *arguments, **keywords)

    call.__module__ = __name__
    return cast(_Function, call)


arc_posteriors = _checking(posteriors.arc_posteriors)
best_path = _checking(paths.best_path)
depth = _checking(paths.depth)
determinize = _checking(determinization.determinize)
frame_posteriors = _checking(posteriors.frame_posteriors)
nbest = _checking(paths.nbest)
oracle_errors = _checking(paths.oracle_errors)
phone_segments = _checking(phones.phone_segments)
prune = _checking(paths.prune)
rescore = _checking(rescoring.rescore)
