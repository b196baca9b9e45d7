"""The package's logger, and the log files that get all of its lines while stages run."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

log = logging.getLogger("kaldi_dt")


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """Say nothing: a full disk is reported once, by whatever output fails first."""


class _OpenLogFiles(logging.Filter):
    """Copies every record to the open log files, and passes on only those that the caller's level asks for.

    A logger drops records below its level before any filter sees them, so the level is DEBUG while a file is open.
    There may be several: one stage can call another, and a program can run stages in threads.
    """

    def __init__(self) -> None:
        super().__init__()
        self._lock = threading.Lock()
        self._files: list[_LogFile] = []
        self._callers_level = logging.NOTSET

    def add(self, file: _LogFile) -> None:
        with self._lock:
            if not self._files:
                self._callers_level = log.level
                log.addFilter(self)
                log.setLevel(logging.DEBUG)
            self._files.append(file)

    def remove(self, file: _LogFile) -> None:
        with self._lock:
            self._files.remove(file)
            if not self._files:
                log.setLevel(self._callers_level)
                log.removeFilter(self)

    def filter(self, record: logging.LogRecord) -> bool:
        for file in list(self._files):
            file.handle(record)
        return record.levelno >= (self._callers_level or logging.getLogger().level)


_open_files = _OpenLogFiles()


@contextmanager
def logging_to(path: Path) -> Iterator[None]:
    """Append all that the package logs, debug lines too, to a file. The caller's handlers get no more than before."""
    file = _LogFile(path, encoding="utf-8", errors="surrogateescape")
    file.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    _open_files.add(file)
    try:
        yield
    finally:
        _open_files.remove(file)
        with suppress(OSError):
            file.close()
