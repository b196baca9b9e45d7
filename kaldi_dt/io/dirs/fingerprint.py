"""Noticing that a stage's input has changed, without reading all of it."""

import hashlib
import os
import re
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.streams import is_pipe, split_offset
from kaldi_dt.io.kaldi.text import fields, read_lines, to_bytes


def _named_in(script: Path) -> Iterator[str]:
    """The files that an scp file's entries may read. Any word of a command may be one."""
    try:
        for _, line in read_lines(script):
            location = re.sub(r"\[[^\[\]]*\]$", "", fields(line, 2)[-1])
            yield from re.findall(r"[^\s|'\"<]+", location) if is_pipe(location) else [split_offset(location)[0]]
    except InputError:  # A stage that needs the table says what is wrong with it.
        return


def _files_of(path: Path) -> Iterator[str]:
    if not os.path.isdir(path):
        yield str(path)
        return
    for file in sorted([*path.iterdir(), *path.glob("phones/*"), *path.glob("conf/*")]):
        if not file.name.startswith("."):
            yield str(file)
        if file.suffix == ".scp":
            yield from dict.fromkeys(_named_in(file))


def fingerprint(settings: object, paths: Iterable[str]) -> str:
    """A hash of `settings`, and of the size and time of each file that `paths` name, hold or list in scp files."""
    digest = hashlib.sha256(ascii(settings).encode())
    for name in (name for path in paths for name in _files_of(Path(path))):
        try:
            found = os.stat(name)
        except (OSError, ValueError):
            continue
        if stat.S_ISREG(found.st_mode):
            digest.update(to_bytes(f"{os.path.basename(name)} {found.st_size} {found.st_mtime_ns}\n"))
    return digest.hexdigest()
