"""Where parsed data waits between passes: in memory up to a budget, and on disk beyond it."""

import os
import pickle
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, Generic, TypeVar

import numpy as np

from kaldi_dt.io.streams import writing

T = TypeVar("T")
_OBJECT_OVERHEAD = 120


def size_in_bytes(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return _OBJECT_OVERHEAD + value.nbytes
    return _OBJECT_OVERHEAD + (sum(map(size_in_bytes, value)) if isinstance(value, list | tuple) else 0)


class Held(Generic[T]):
    def __init__(self, get: Callable[[], T], release: Callable[[], None] = lambda: None) -> None:
        self.get, self._release = get, release

    def take(self) -> T:
        """Get it for the last time."""
        value = self.get()
        self._release()
        del self.get
        return value


class Shelf:
    """The overflow file has no name: nobody else can alter it, and it goes when the process does."""

    def __init__(self, budget_bytes: int, folder: Path) -> None:
        self._free, self._folder = budget_bytes, folder
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def put(self, value: T) -> Held[T]:
        size = size_in_bytes(value)
        if self._claim(size):
            return Held(lambda: value, lambda: self._give_back(size))
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        with self._lock, writing(self._folder):
            self._file = file = self._file or tempfile.TemporaryFile(dir=self._folder)
            offset, length = file.tell(), file.write(data)
            file.flush()
        return Held(lambda: pickle.loads(os.pread(file.fileno(), length, offset)))

    def _claim(self, size: int) -> bool:
        with self._lock:
            fits = size <= self._free
            self._free -= size * fits
            return fits

    def _give_back(self, size: int) -> None:
        with self._lock:
            self._free += size

    def close(self) -> None:
        if self._file:
            self._file.close()
