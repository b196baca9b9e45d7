"""The decorators that compile this package's inner loops, and a few small functions that kernels share.

Kernels check no bounds: whoever calls one validates the indices first.

For speed this module uses some of numba's internals. Each use is guarded: where a release of numba lacks one, kernels
compile more often or run more slowly, and give the same answers.
"""

import importlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np

from kaldi_dt.compiled.kernel_cache import KernelCache
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array

Function = TypeVar("Function", bound=Callable[..., Any])

# These casts pin a value's machine type inside a kernel, where it still acts as a plain number.
# An unsigned index spares the check for a negative one, and a cast constant spares a compilation for that value.
int64: Callable[[Any], int] = cast(Any, np.int64)
uint64: Callable[[Any], int] = cast(Any, np.uint64)
uint32: Callable[[Any], int] = cast(Any, np.uint32)
float32: Callable[[Any], float] = cast(Any, np.float32)
boolean: Callable[[Any], bool] = cast(Any, np.bool_)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    compiled = numba.njit(**_compiler_options())(function)
    if hasattr(compiled, "_cache"):
        compiled._cache = KernelCache(function)
    return compiled


def subkernel(function: Function) -> Function:
    """Compile a function that only kernels call and that allocates arrays."""
    return numba.njit(**_compiler_options(no_cpython_wrapper=True))(function)


def inner(function: Function) -> Function:
    """Like `subkernel`, for a function that neither allocates nor returns arrays. It is spared reference counting."""
    return numba.njit(**_compiler_options(no_cpython_wrapper=True, _nrt=False))(function)


def inlined(function: Function) -> Function:
    """Make a function part of each kernel that calls it. That spares the copying of large tuples of arrays."""
    return numba.njit(inline="always", **_compiler_options(no_cpython_wrapper=True))(function)


def _numba_internal(module: str, name: str) -> Any:
    """An attribute of one of numba's own modules, or None if this release does not have it."""
    try:
        return getattr(importlib.import_module(module), name, None)
    except ImportError:
        return None


def _compiler_options(**undocumented: bool) -> dict[str, Any]:
    """The options for `numba.njit`. The undocumented ones only save time, so those that numba lacks are left out."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    known = _numba_internal("numba.core.cpu", "CPUTargetOptions")
    for name, value in {"no_cfunc_wrapper": True, **undocumented}.items():
        if hasattr(known, name):
            options[name] = value
    return options


def _announce_compiling() -> None:
    """Have the first compilation of one of our kernels logged, because it makes a first run slow."""
    listener = _numba_internal("numba.core.event", "Listener")
    register = _numba_internal("numba.core.event", "register")

    # The notice is a courtesy, so no change in numba's events may stop a run.
    with suppress(Exception):

        class CompileNotice(listener):  # type: ignore[misc, valid-type]
            announced = False

            def on_start(self, event: Any) -> None:
                with suppress(Exception):
                    module = event.data["dispatcher"].py_func.__module__
                    if module.startswith("kaldi_dt") and not self.announced:
                        self.announced = True
                        log.info("Compiling kernels for this machine; later runs skip this.")

            def on_end(self, event: Any) -> None:
                pass

        register("numba:compile", CompileNotice())


_announce_compiling()


@subkernel
def grown(array: Array, needed: int) -> Array:
    """A copy of a one-dimensional array with room for at least `needed` elements. The new ones are not set."""
    larger = np.empty(max(needed, 2 * len(array)), array.dtype)
    for i in range(len(array)):
        larger[i] = array[i]
    return larger


@inner
def log_add(a: float, b: float) -> float:
    """log(exp(a) + exp(b)), without overflow."""
    high, low = max(a, b), min(a, b)
    if low == -np.inf:
        return high
    return high + np.log1p(np.exp(low - high))


@inner
def wrapping(a: int, b: int, c: int) -> int:
    """a * b + c, modulo 2 ** 64. Signed overflow is undefined in compiled code, so this works on unsigned numbers."""
    return int64(uint64(a) * uint64(b) + uint64(c))


@inner
def mix_bits(value: int) -> int:
    """A well-spread, non-negative hash of an integer: shifts and multiplications by large odd numbers, in turn."""
    value = wrapping(value ^ (value >> 31), int64(0x3C79AC492BA7B653), int64(0x2545F4914F6CDD1D))
    value = wrapping(value ^ (value >> 29), int64(0x1C69B3F74AC4AE35), int64(0))
    return value ^ (value >> 32)
