"""The one store of what a later run may resume from. It is a hidden folder, which has a run's scratch files too."""

import hashlib
import os
import shutil
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from kaldi_dt.jobs.pickling import dump, load
from kaldi_dt.messages import log

T = TypeVar("T")
# A short, stable name for a step of a stage, such as "decode" or ("mllt", 3). Users never see it.
Checkpoint = str | tuple[object, ...]
_OWNER_ONLY = 0o700
_KEY = "key"


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


class Checkpoints:
    """Objects by name, as in a dict. `fingerprint` gives a digest of the run's inputs and options, when first needed.

    They are filed under that digest and the time at which the file `key` came to this disk, which no archive can set.
    So a step is never reused with other inputs, and a pickle in a directory from elsewhere is never opened.
    """

    def __init__(self, folder: Path, fingerprint: Callable[[], str]) -> None:
        self._folder = folder.absolute()
        self._fingerprint = fingerprint
        self._scratch: Path | None = None
        self._steps: Path | None = None
        self._lock = threading.Lock()
        self._is_closed = False
        # A link, or a folder of another user's, could hold anything.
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
        """The folder for this run's temporary files, made on first use. Jobs end when it is removed."""
        with self._lock:
            if not self._scratch:
                self._folder.mkdir(_OWNER_ONLY, exist_ok=True)
                self._scratch = Path(tempfile.mkdtemp(prefix="scratch-", dir=self._folder))
            return self._scratch

    def _steps_folder(self) -> Path:
        """The folder for finished steps. On first use, those of runs with other inputs are removed."""
        if not self._steps:
            self._folder.mkdir(_OWNER_ONLY, exist_ok=True)
            key = self._folder / _KEY
            if not os.path.lexists(key):
                key.touch()
            secret = (key.lstat().st_ino, key.lstat().st_ctime_ns)
            self._steps = self._folder / f"steps-{_digest(self._fingerprint(), secret)}"
            if not self._steps.exists() and any(self._folder.glob("steps-*/*")):
                log.info("The inputs or options differ from the earlier run's: starting afresh.")
            self._remove("steps-*", but=self._steps)
            self._steps.mkdir(exist_ok=True)
            if any(self._steps.iterdir()):
                log.info("Resuming from the work of an earlier run.")
        return self._steps

    def place(self, checkpoint: Checkpoint) -> Path:
        """The file for the result of a step, which exists once it is finished."""
        return self._steps_folder() / _digest(checkpoint)

    def __contains__(self, checkpoint: Checkpoint) -> bool:
        return self.place(checkpoint).exists()

    def __setitem__(self, checkpoint: Checkpoint, value: Any) -> None:
        if not self._is_closed:  # A thread may outlive an interrupted stage, and then works without its settings.
            dump(self.place(checkpoint), value)

    def get(self, checkpoint: Checkpoint) -> Any:
        """What was stored under this name, or None."""
        return load(self.place(checkpoint)) if checkpoint in self else None

    def discard(self, checkpoint: Checkpoint) -> None:
        """Forget it, if it is there."""
        self.place(checkpoint).unlink(missing_ok=True)

    def checkpointed(self, checkpoint: Checkpoint, work: Callable[[], T]) -> T:
        """What `work` returns, or returned in an unfinished run. Its side effects are not repeated then."""
        if checkpoint in self:
            return self.get(checkpoint)
        result = self[checkpoint] = work()
        return result

    def close(self, finished: bool) -> None:
        """Remove the scratch files, and if the stage has `finished` the steps too."""
        self._is_closed = True
        self._remove("scratch-*")
        if finished:
            self._remove("steps-*")
        with suppress(OSError):  # A folder that still holds something stays.
            if self._steps and self._steps.exists():
                self._steps.rmdir()
            if not any(self._folder.glob("steps-*")):
                (self._folder / _KEY).unlink(missing_ok=True)
                self._folder.rmdir()
