"""A stage's hidden work folder: scratch files of this run, and finished steps that a later run may reuse."""

import hashlib
import os
import shutil
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from logging import getLogger
from pathlib import Path
from typing import TypeVar

from kaldi_dt.jobs.pickling import dump, load

T = TypeVar("T")
# A short, stable name for a step of a stage, such as "decode" or ("mllt", 3). Users never see it.
Checkpoint = str | tuple[object, ...]


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


class Journal:
    """Steps are filed under the inputs' fingerprint and the folder's inode.

    So a step is never reused with other inputs, and a pickle in a directory that came from elsewhere is never opened.
    """

    def __init__(self, folder: Path, fingerprint: Callable[[], str]) -> None:
        self._folder, self._fingerprint = folder.absolute(), fingerprint
        self._scratch: Path | None = None
        self._steps: Path | None = None
        self._lock, self._said = threading.Lock(), False
        if folder.is_symlink():
            folder.unlink()
        elif folder.exists() and folder.stat().st_uid != os.getuid():
            shutil.rmtree(folder, ignore_errors=True)
        self._remove("scratch-*")

    def _remove(self, pattern: str, but: Path | None = None) -> None:
        for path in list(self._folder.glob(pattern)):
            if path != but:
                shutil.rmtree(path, ignore_errors=True)

    def scratch(self) -> Path:
        """Made on first use. Jobs end when it goes."""
        with self._lock:
            if not self._scratch:
                self._folder.mkdir(0o700, exist_ok=True)
                self._scratch = Path(tempfile.mkdtemp(prefix="scratch-", dir=self._folder))
            return self._scratch

    def place(self, *step: object) -> Path:
        """The file for the result of a step, which anything with a stable `repr` can name."""
        if not self._steps:
            self._folder.mkdir(0o700, exist_ok=True)
            self._steps = self._folder / f"steps-{_digest(self._fingerprint(), self._folder.stat().st_ino)}"
            if not self._steps.exists() and any(self._folder.glob("steps-*/*")):
                getLogger("kaldi_dt").info("The inputs or options differ from the unfinished run's: starting afresh.")
            self._remove("steps-*", but=self._steps)
            self._steps.mkdir(exist_ok=True)
        return self._steps / _digest(*step)

    def has(self, *step: object) -> bool:
        found = self.place(*step).exists()
        if found and not self._said:
            self._said = True
            getLogger("kaldi_dt").info("Going on from the work of an unfinished run.")
        return found

    def remember(self, step: Checkpoint, work: Callable[[], T]) -> T:
        """What `work` returns, or returned in an unfinished run. Its side effects are not repeated then."""
        if self.has(step):
            return load(self.place(step))
        dump(self.place(step), result := work())
        return result

    def close(self, finished: bool) -> None:
        self._remove("*" if finished else "scratch-*")
        for folder in filter(None, (self._steps, self._folder)):
            with suppress(OSError):  # Only empty ones go.
                folder.rmdir()
