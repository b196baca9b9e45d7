"""Functions and their results as files, for jobs and for resuming. Never for what users keep."""

import importlib
import pickle
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from kaldi_dt.io.kaldi.streams import atomic_file


def _kernel_named(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


def dump_function(path: Path, value: Any) -> None:
    """Like `dump`, for a value that may hold closures and kernels."""
    import cloudpickle
    from numba.extending import is_jitted

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, part: Any) -> Any:
            if isinstance(part, threading.local):  # A work space, which the job makes anew.
                return threading.local, ()
            if is_jitted(part):
                return _kernel_named, (part.__module__, part.__name__)  # Numba's own way would compile it again.
            return super().reducer_override(part)

    with atomic_file(path) as file:
        Pickler(file, pickle.HIGHEST_PROTOCOL).dump(value)


def dump_each(path: Path, values: Iterable[Any]) -> Iterator[Any]:
    """Write each value to a file and yield it. The file appears once the last has been taken."""
    with atomic_file(path) as file:
        for value in values:
            pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
            yield value


def dump(path: Path, value: Any) -> None:
    """Write one value. The file appears whole or not at all."""
    with atomic_file(path) as file:
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)


def load_each(path: Path) -> Iterator[Any]:
    """The values that `dump_each` wrote, one at a time."""
    with open(path, "rb") as file:
        while file.peek(1):
            yield pickle.load(file)


def load(path: Path) -> Any:
    """The value that `dump` or `dump_function` wrote."""
    with open(path, "rb") as file:
        return pickle.load(file)
