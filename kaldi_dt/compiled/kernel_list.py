"""Which kernels each stage calls, and with which types, so that they can be compiled before any data is seen.

`tools/record_kernels.py` writes `kernel_list.json`. A call that the list lacks is simply compiled when it is made.
"""

import importlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.np.numpy_support import as_dtype

LIST_FILE = Path(__file__).with_name("kernel_list.json")


class KernelCall(NamedTuple):
    """A kernel's full name, and the types of its arguments as JSON."""

    name: str
    types: str

    @classmethod
    def of(cls, name: str, signature: tuple[Any, ...]) -> "KernelCall":
        """From numba's types."""
        return cls(name, json.dumps(list(map(_described, signature))))

    def is_on_disk(self) -> bool:
        kernel = _named(self.name)
        has = getattr(getattr(kernel, "_cache", None), "has", None)
        return bool(has and has(self._signature(), kernel.targetctx))

    def compile(self) -> None:
        _named(self.name).compile(self._signature())

    def _signature(self) -> tuple[Any, ...]:
        return tuple(map(_numba_type, json.loads(self.types)))


def calls_by_stage() -> dict[str, list[KernelCall]]:
    """Each stage's calls: first those that few of its runs make, and then the usual ones in the order of their use."""
    listed = json.loads(LIST_FILE.read_text())
    calls = [KernelCall(name, json.dumps(arguments)) for name, arguments in listed["calls"]]
    return {stage: [calls[number] for number in numbers] for stage, numbers in listed["stages"].items()}


def _named(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(module), attribute)


def _described(kind: Any) -> Any:
    """A number is its dtype, an array `[dtype, dimensions, layout, writable]`, and a tuple `{class or "": members}`."""
    if isinstance(kind, types.BaseTuple):
        named = getattr(kind, "instance_class", None)
        return {f"{named.__module__}.{named.__name__}" if named else "": list(map(_described, kind))}
    if isinstance(kind, types.Array):
        return [np.lib.format.dtype_to_descr(as_dtype(kind.dtype)), kind.ndim, kind.layout, kind.mutable]
    return as_dtype(kind).name


def _numba_type(described: Any) -> Any:
    if isinstance(described, dict):
        ((name, members),) = described.items()
        return types.BaseTuple.from_types(list(map(_numba_type, members)), _named(name) if name else tuple)
    if isinstance(described, list):
        dtype, dimensions, layout, writable = described
        element = numba.from_dtype(np.dtype(dtype if isinstance(dtype, str) else list(map(tuple, dtype))))
        return types.Array(element, dimensions, layout, readonly=not writable)
    return numba.from_dtype(np.dtype(described))
