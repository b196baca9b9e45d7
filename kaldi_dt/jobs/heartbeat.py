"""Telling through a shared file whether a process on any machine is alive."""

import os
import threading
import time
from contextlib import suppress
from pathlib import Path

_BEAT_SECONDS = 2.0
_SILENCE_SECONDS = 60.0  # Long enough for a busy file server, and for a library call that holds the interpreter lock.


def _process_space() -> str:
    """A name that only processes that can see each other's ids share, or "-" where the system does not tell."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    except OSError:
        return "-"


def _has_ended(pid: str) -> bool:
    try:
        return Path("/proc", pid, "stat").read_bytes().rpartition(b") ")[2].startswith(b"Z")
    except (FileNotFoundError, ProcessLookupError):
        return True


class Heartbeat:
    """Keeps counting in a file, until `stop` or the end of the process."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._stopped = threading.Event()
        self._write(0, "w")
        threading.Thread(target=self._beat, daemon=True).start()

    def _write(self, count: int, mode: str) -> None:
        with open(self._path, mode) as file:
            file.write(f"{_process_space()} {os.getpid()} {count}\n")

    def _beat(self) -> None:
        count = 0
        while not self._stopped.wait(_BEAT_SECONDS):
            count += 1
            with suppress(OSError):
                self._write(count, "r+")  # This mode never brings a removed file back.

    def stop(self) -> None:
        """Remove the file."""
        self._stopped.set()
        with suppress(OSError):
            self._path.unlink()


class HeartbeatMonitor:
    """Watches another process's `Heartbeat`.

    It reads the count, since machines' clocks differ and a network file system refreshes a file when it is opened.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._own_space = _process_space()
        self._last_words: list[str] = []
        self._last_change = time.monotonic()

    def is_alive(self) -> bool:
        """False once the file is gone or has long been silent, and at once if the process has ended on this machine."""
        try:
            words = self._path.read_text().split()
        except FileNotFoundError:
            return False
        except OSError:
            words = self._last_words
        if len(words) == 3 and words[0] == self._own_space != "-" and _has_ended(words[1]):
            return False
        if words != self._last_words:
            self._last_words = words
            self._last_change = time.monotonic()
        return time.monotonic() - self._last_change < _SILENCE_SECONDS
