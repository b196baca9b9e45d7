"""Files inside a zip, which the readers take in place of paths. Nothing is unpacked to disk."""

import io
import os
import struct
import zipfile
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import cast

from kaldi_dt import limits
from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.in_memory import MemoryPath

_LOCAL_HEADER = struct.Struct("<4s22xHH")  # Its mark, and the lengths of the name and the extra field that follow.
_ENCRYPTED = 1


@dataclass(frozen=True)
class ZippedPath:
    """A place in an open zip, with as much of `Path` as reading needs. A name is only ever a key to look up."""

    archive: zipfile.ZipFile
    member: PurePosixPath = PurePosixPath()

    def __fspath__(self) -> str:
        return f"{self.archive.filename}/{self.member}".removesuffix("/.")

    def __str__(self) -> str:
        return self.__fspath__()

    def __truediv__(self, name: str) -> "ZippedPath":
        return ZippedPath(self.archive, self.member / name)

    @property
    def name(self) -> str:
        return self.member.name

    @property
    def parent(self) -> "ZippedPath":
        return ZippedPath(self.archive, self.member.parent)

    def is_file(self) -> bool:
        return str(self.member) in self.archive.namelist()

    def is_dir(self) -> bool:
        return any(self.member in PurePosixPath(name).parents for name in self.archive.namelist())

    def is_symlink(self) -> bool:
        return False

    def exists(self) -> bool:
        return self.is_file() or self.is_dir()

    def stored_at(self) -> tuple[int, int, int] | None:
        """The zip's file descriptor, and the member's offset and size, if it lies there as it is and can be mapped."""
        if not self.is_file() or self.archive.fp is None:
            return None
        entry, descriptor = self.archive.getinfo(str(self.member)), self.archive.fp.fileno()
        size = os.fstat(descriptor).st_size
        is_plain = entry.compress_type == zipfile.ZIP_STORED and not entry.flag_bits & _ENCRYPTED
        if not is_plain or not 0 <= entry.header_offset <= size - _LOCAL_HEADER.size:
            return None
        mark, *lengths = _LOCAL_HEADER.unpack(os.pread(descriptor, _LOCAL_HEADER.size, entry.header_offset))
        start = entry.header_offset + _LOCAL_HEADER.size + sum(lengths)
        return (descriptor, start, entry.file_size) if mark == b"PK\3\4" and start + entry.file_size <= size else None

    def contents(self) -> io.BytesIO:
        """The member, unzipped and checked against its checksum."""
        if not self.is_file():
            raise InputError("there is no such file", "Copy or make the zip again", self)
        entry = self.archive.getinfo(str(self.member))
        try:
            with self.archive.open(entry) as stream:
                return io.BytesIO(stream.read(entry.file_size))
        except MemoryError:
            raise
        except Exception as error:  # Each method of compression has errors of its own.
            raise InputError(f"cannot be unzipped ({error})", "Copy or make the zip again", self) from error


def as_path(name: str | os.PathLike[str]) -> Path:
    """As `Path(name)`, but a place in a zip or in memory stays one."""
    return cast(Path, name) if isinstance(name, ZippedPath | MemoryPath) else Path(name)


def open_zip(path: Path) -> ZippedPath:
    """The top of a zip, which stays open for as long as a path into it lives."""
    try:
        archive = zipfile.ZipFile(path)
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError) as error:
        raise InputError(f"it cannot be read as a zip ({error})", "Copy it again, or check the path", path) from error
    entries = archive.infolist()
    most = min(limits.ZIP_ALLOWANCE + limits.ZIP_RATIO * path.stat().st_size, limits.WHOLE_FILE_BYTES)
    try:
        limits.check_limit(len(entries), limits.ZIP_FILES, "its number of files", path)
        limits.check_limit(sum(entry.file_size for entry in entries), most, "what it unpacks to, in bytes,", path)
    except InputError as error:
        archive.close()
        error.remedy = "If you trust it, unzip it and give the folder"
        raise
    return ZippedPath(archive)
