"""A file for passing one small object to a library that takes only names."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from kaldi_dt.io.kaldi.streams import writing

_OPEN_FILES = "/proc/self/fd"


@contextmanager
def scratch_file() -> Iterator[tuple[IO[bytes], str]]:
    """An empty file, and a name under which this process can open it again.

    Where the system allows, it is in memory: on ext4, a file that a library truncates and writes goes to the disk as
    soon as it is closed, which takes longer than computing an utterance's features.
    """
    if in_memory := _memory_file():
        with writing("a file in memory"), in_memory:
            yield in_memory, f"{_OPEN_FILES}/{in_memory.fileno()}"
    else:
        with writing(tempfile.gettempdir()), tempfile.NamedTemporaryFile() as file:
            yield file, file.name


def _memory_file() -> IO[bytes] | None:
    if not hasattr(os, "memfd_create") or not os.path.isdir(_OPEN_FILES):
        return None
    try:
        return open(os.memfd_create("kaldi_dt"), "w+b")
    except OSError:  # A sandbox may forbid it.
        return None
