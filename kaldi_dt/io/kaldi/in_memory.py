"""A folder that is only in memory, which the readers take in place of a path."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import NamedTuple

from kaldi_dt.errors import InputError


class MemoryFile(NamedTuple):
    data: bytes
    origin: str  # The real file that it comes from, which messages name.


@dataclass(frozen=True)
class MemoryPath:
    """A place among `files`, with as much of `Path` as reading needs. Messages call a folder by `origin`."""

    files: Mapping[str, MemoryFile] = field(compare=False, repr=False)
    origin: str
    member: PurePosixPath = PurePosixPath()

    def __fspath__(self) -> str:
        return self.files[str(self.member)].origin if self.is_file() else self.origin

    def __str__(self) -> str:
        return self.__fspath__()

    def __truediv__(self, name: str) -> "MemoryPath":
        return MemoryPath(self.files, self.origin, self.member / name)

    @property
    def name(self) -> str:
        return self.member.name

    @property
    def parent(self) -> "MemoryPath":
        return MemoryPath(self.files, self.origin, self.member.parent)

    def is_file(self) -> bool:
        return str(self.member) in self.files

    def is_dir(self) -> bool:
        return any(self.member in PurePosixPath(name).parents for name in self.files)

    def is_symlink(self) -> bool:
        return False

    def exists(self) -> bool:
        return self.is_file() or self.is_dir()

    def contents(self) -> io.BytesIO:
        if not self.is_file():
            raise InputError(f"it has no {self.name}", "Give another model", self.origin)
        return io.BytesIO(self.files[str(self.member)].data)
