"""The log files that get a stage's lines while it runs."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from kaldi_dt.jobs.progress import bars_hidden, has_bars
from kaldi_dt.messages import log


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """Say nothing: a full disk is reported once, by whatever output fails first."""


# The files of the running stage and of those that called it. Its worker threads inherit them, and no other thread.
_own_files: ContextVar[tuple[_LogFile, ...]] = ContextVar("own_files", default=())
# While only warnings are shown, those that have been.
_shown_warnings: ContextVar[set[str] | None] = ContextVar("shown_warnings", default=None)


class _LogRouter(logging.Filter):
    """Copies every record to its stage's log files, and gives the caller's handlers those that its level asks for.

    A logger drops records below its level before any filter sees them, so the level is DEBUG while a file is open.
    """

    def __init__(self) -> None:
        super().__init__()
        self._lock = threading.Lock()
        self._num_open = 0
        self._callers_level = logging.NOTSET

    @contextmanager
    def getting_every_record(self) -> Iterator[None]:
        with self._lock:
            if not self._num_open:
                self._callers_level = log.level
            self._num_open += 1
            log.setLevel(logging.DEBUG)
        try:
            yield
        finally:
            with self._lock:
                if self._num_open == 1:
                    log.setLevel(self._callers_level)
                self._num_open -= 1

    def filter(self, record: logging.LogRecord) -> bool:
        for file in _own_files.get():
            file.handle(record)
        if self._num_open and record.levelno < (self._callers_level or logging.getLogger().level):
            return False
        if (shown := _shown_warnings.get()) is not None:
            if record.levelno < logging.WARNING or record.getMessage() in shown:
                return False
            shown.add(record.getMessage())
        if not has_bars():
            return True
        # The handlers are called from here, since a bar must stay away until they have written.
        with bars_hidden():
            log.callHandlers(record)
        return False


_router = _LogRouter()
log.addFilter(_router)


@contextmanager
def showing_only_warnings(shown: set[str]) -> Iterator[None]:
    """For a stage that calls many others: all goes to the log files, and only warnings not yet `shown` go further."""
    before = _shown_warnings.set(shown)
    try:
        yield
    finally:
        _shown_warnings.reset(before)


@contextmanager
def logging_to(path: Path) -> Iterator[None]:
    """Append all that this stage logs, debug lines too, to a file. The caller's handlers get no more than before."""
    file = _LogFile(path, encoding="utf-8", errors="surrogateescape")
    file.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    before = _own_files.set((*_own_files.get(), file))
    try:
        with _router.getting_every_record():
            yield
    finally:
        _own_files.reset(before)
        with suppress(OSError):
            file.close()
