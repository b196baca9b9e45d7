"""Where parsed data waits between passes: in memory up to a budget, and on disk beyond it."""

import pickle
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, Generic, TypeVar

from kaldi_dt.io.kaldi.streams import writing
from kaldi_dt.jobs.memory import size_in_bytes

T = TypeVar("T")


class Cached(Generic[T]):
    """A value in memory, or its place in a file. Only the second kind can travel to or from a job."""

    __slots__ = ("_offset", "_cache", "_size", "_value", "path")

    def __init__(
        self, path: str = "", offset: int = 0, cache: "DataCache | None" = None, value: Any = None, size: int = 0
    ) -> None:
        self.path = path
        self._offset = offset
        self._cache = cache
        self._value = value
        self._size = size

    def get(self) -> T:
        """The value, read from its file if it is not in memory."""
        if not self.path:
            return self._value
        with open(self.path, "rb") as file:
            file.seek(self._offset)
            return pickle.load(file)

    def take(self) -> T:
        """Get the value for the last time, and release it."""
        value = self.get()
        self.release()
        return value

    def release(self) -> None:
        """Give its memory back. A file stays until `discard`, because a job may have to run again."""
        self._value = None
        if self._cache:
            self._cache.give_back(self._size)

    def discard(self) -> None:
        """Remove its file, with all that was packed into it."""
        if self.path:
            Path(self.path).unlink(missing_ok=True)


class DataCache:
    """Keeps up to `budget_bytes` of values in memory. `folder` gives the place for the rest, when first needed."""

    def __init__(self, budget_bytes: int, folder: Callable[[], Path]) -> None:
        self._free_bytes = budget_bytes
        self._folder = folder
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        """Any job may get any part of the next pass, so its cache is all on disk."""
        return DataCache, (0, partial(Path, self._folder()))

    def claim(self, size: int) -> bool:
        """Take `size` bytes from the budget. Returns False, and takes nothing, if they are not there."""
        with self._lock:
            if size > self._free_bytes:
                return False
            self._free_bytes -= size
            return True

    def give_back(self, size: int) -> None:
        """Return `size` claimed bytes to the budget."""
        with self._lock:
            self._free_bytes += size

    @contextmanager
    def packing(self) -> Iterator[Callable[[T], Cached[T]]]:
        """A `put` for many small values, which share one file."""
        file: IO[bytes] | None = None

        def put(value: T) -> Cached[T]:
            nonlocal file
            size = size_in_bytes(value)
            if self.claim(size):
                return Cached(cache=self, value=value, size=size)
            if not file:
                path = self._folder() / f"cache-{uuid.uuid4().hex}"
                files.enter_context(writing(path))
                file = files.enter_context(open(str(path), "wb"))
            cached: Cached[T] = Cached(file.name, file.tell())
            pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
            return cached

        with ExitStack() as files:
            yield put

    def put(self, value: T) -> Cached[T]:
        """Keep a value: in memory if it fits, and otherwise in a file of its own."""
        put: Callable[[T], Cached[T]]
        with self.packing() as put:
            return put(value)
