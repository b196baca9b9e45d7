"""Telling by their contents the files that a stage wrote from those that somebody has typed or corrected since."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.errors import InputError
from kaldi_dt.io.files.backup import move_entries, new_backup
from kaldi_dt.io.kaldi.streams import write_bytes, writing
from kaldi_dt.messages import log, some_of

RECORD = ".written.json"
FORMAT_VERSION = 1


class _Entry(NamedTuple):
    digest: str
    source: str  # What the run was given.


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


class OwnFiles:
    """The files below `folder`, by their names relative to it. `source` is what this run makes its files of."""

    def __init__(self, folder: Path, source: str = "") -> None:
        self.folder = folder
        self._source = source
        self._entries = _read_record(folder / RECORD)
        self._written: set[str] = set()
        self._set_aside: list[str] = []
        self._backup: Path | None = None

    def is_own(self, name: str) -> bool:
        """Whether the file is there, and as a stage wrote it."""
        path = self.folder / name
        return name in self._entries and path.is_file() and _digest(path) == self._entries[name].digest

    def clear(self, names: Iterable[str]) -> None:
        """Remove those of these files that are ours, and move the others to a backup."""
        for name in names:
            if self.is_own(name):
                (self.folder / name).unlink()
            elif os.path.lexists(self.folder / name):
                self._move_to_backup(name)
            self._entries.pop(name, None)

    def record(self, names: Iterable[str]) -> None:
        """Take those of these files that exist for ours, as they are now."""
        for name in names:
            if (self.folder / name).is_file():
                self._entries[name] = _Entry(_digest(self.folder / name), self._source)
                self._written.add(name)

    def disown(self, name: str) -> None:
        """Take a file for the user's from now on."""
        self._entries.pop(name, None)

    def write(self, name: str, data: bytes) -> None:
        """Write a file. One that is not ours, and differs, moves to a backup first."""
        path = self.folder / name
        if path.is_file() and not self.is_own(name) and path.read_bytes() != data:
            self._move_to_backup(name)
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
        write_bytes(path, data)
        self.record([name])

    def remove_stale(self, wanted: Iterable[str] = ()) -> None:
        """Remove what is ours and this run has not written, if it is of the same source or was `wanted` of this one."""
        earlier = {name for name, entry in self._entries.items() if entry.source == self._source}
        self.clear(filter(self.is_own, sorted(earlier.union(wanted) - self._written)))

    def _move_to_backup(self, name: str) -> None:
        self._backup = self._backup or new_backup(self.folder)
        move_entries([Path(name)], self.folder, self._backup)
        self._set_aside.append(name)

    def save(self) -> None:
        """Write the record, and say what has moved. After a kill there is none, so the files count as the user's."""
        if self._set_aside:
            log.warning("These were edited or not ours, and are now in %s: %s.", self._backup, some_of(self._set_aside))
        if self._written or (self.folder / RECORD).exists():
            stored = {"format_version": FORMAT_VERSION, "files": self._entries}
            write_bytes(self.folder / RECORD, f"{json.dumps(stored)}\n".encode())


@contextmanager
def own_files(folder: Path, source: str = "") -> Iterator[OwnFiles]:
    """`OwnFiles` that are saved however the block ends."""
    files = OwnFiles(folder, source)
    try:
        yield files
    finally:
        files.save()


def without_own_files(paths: list[Path], top: Path) -> list[Path]:
    """The `paths` below `top` but for those that a stage wrote, by the records in their folders and above."""
    folders = {folder for path in paths for folder in path.parents if folder.is_relative_to(top)}
    records = {folder: OwnFiles(folder) for folder in folders if os.path.exists(folder / RECORD)}

    def is_own(path: Path) -> bool:
        return any(records[each].is_own(path.relative_to(each).as_posix()) for each in path.parents if each in records)

    return [path for path in paths if not is_own(path)]


def _read_record(path: Path) -> dict[str, _Entry]:
    if not path.is_file():
        return {}
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(f"it has format version {stored['format_version']}", "Upgrade kaldi_dt", path)
        entries = {name: _Entry(*entry) for name, entry in stored["files"].items()}
        if any(os.path.isabs(name) or ".." in name.split("/") for name in entries):
            raise ValueError("it lists a file outside its folder")
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"it is damaged ({error})", "Delete it: every file then counts as yours", path) from error
    return entries
