"""The decorators that compile this package's inner loops.

Kernels check no bounds: whoever calls one validates the indices first.
"""

import functools
import logging
import secrets
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.runtime import rtsys

from kaldi_dt.arrays import Array

Function = TypeVar("Function", bound=Callable[..., Any])
# Casts that pin a value's machine type inside a kernel, where it still acts as a plain number.
# Unsigned indices spare the check for negative ones; a cast constant spares a compilation for that value.
int64: Callable[[Any], int] = cast(Any, np.int64)
uint64: Callable[[Any], int] = cast(Any, np.uint64)
uint32: Callable[[Any], int] = cast(Any, np.uint32)
float32: Callable[[Any], float] = cast(Any, np.float32)
boolean: Callable[[Any], bool] = cast(Any, np.bool_)
_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    compiled = numba.njit(**_COMMON)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # No folder can be written: compile on every run.
        return compiled
    _adjust_cache(compiled._cache, function.__module__)
    return compiled


def _adjust_cache(cache: Any, module: str) -> None:
    """These changes reach into numba, so each is made only if its parts are where we know them."""
    # Numba watches only the kernel's own file, and would keep stale copies of callees from other files.
    if index := getattr(cache, "_cache_file", None):
        index._source_stamp = (index._source_stamp, _callee_stamps(module))
        # It numbers a kernel's files from 1, so jobs that compile at once could load each other's code.
        if numbered := getattr(index, "_data_name", None):
            index._data_name = lambda _: numbered(secrets.randbits(48))

    # A kernel that cannot be saved, as on a full disk, still runs.
    def save_overload(signature: Any, compiled: Any, save: Any = cache.save_overload) -> None:
        with suppress(OSError):
            save(signature, compiled)

    cache.save_overload = save_overload

    # Before loading machine code numba readies its whole compiler, and imports SciPy for it.
    # That is a third of a short stage's time, and the code needs only the runtime.
    def load_overload(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return cache._load_overload(signature, context)

    if hasattr(cache, "_load_overload"):
        cache.load_overload = load_overload


def subkernel(function: Function) -> Function:
    """Compile a function that only kernels call and that allocates arrays."""
    return numba.njit(no_cpython_wrapper=True, **_COMMON)(function)


def inner(function: Function) -> Function:
    """Like `subkernel` for one that neither allocates nor returns arrays: it is spared reference counting."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_COMMON)(function)


@functools.cache
def _callee_stamps(module: str) -> list[tuple[str, int]]:
    found, waiting = {module}, [module]
    while waiting:
        for value in list(vars(sys.modules[waiting.pop()]).values()):
            source = getattr(value, "__module__", "")
            if type(value).__module__.startswith("numba") and source.startswith("kaldi_dt."):
                waiting += {source} - found
                found.add(source)
    paths = {name: sys.modules[name].__file__ or "" for name in sorted(found)}
    return [(name, zlib.crc32(Path(path).read_bytes())) for name, path in paths.items()]


@subkernel
def grown(array: Array, needed: int) -> Array:
    """A copy of a one-dimensional array with room for at least `needed` elements."""
    larger = np.empty(max(needed, 2 * len(array)), array.dtype)
    for i in range(len(array)):
        larger[i] = array[i]
    return larger


@inner
def log_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high if low == -np.inf else high + np.log1p(np.exp(low - high))


@inner
def wrapping(a: int, b: int, c: int) -> int:
    """a * b + c, modulo 2 ** 64. Signed overflow is undefined in compiled code."""
    return int64(uint64(a) * uint64(b) + uint64(c))


@inner
def mix_bits(value: int) -> int:
    """A well-spread 64-bit hash of an integer."""
    value = wrapping(value ^ (value >> 31), int64(0x3C79AC492BA7B653), int64(0x2545F4914F6CDD1D))
    value = wrapping(value ^ (value >> 29), int64(0x1C69B3F74AC4AE35), int64(0))
    return value ^ (value >> 32)


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, event: Any) -> None:
        if not self.said and event.data["dispatcher"].py_func.__module__.startswith("kaldi_dt"):
            self.said = True
            logging.getLogger("kaldi_dt").info("Compiling kernels for this machine; later runs skip this.")

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
