"""Keeping a grammar that is in the way: the language model that it came from may be gone."""

import itertools
from pathlib import Path

from kaldi_dt.io.kaldi.streams import atomic_file
from kaldi_dt.stages.framework.log_files import log


def set_aside(path: Path, reason: str) -> None:
    """If the file exists, give it the first free name of the form `G.fst.1.bak`, and say so with the `reason`."""
    if path.exists():
        names = (path.with_name(f"{path.name}.{number}.bak") for number in itertools.count(1))
        backup = next(name for name in names if not name.exists())
        path.rename(backup)
        log.warning("Moved %s to %s, because %s.", path, backup.name, reason)


def replace_keeping_old(path: Path, contents: bytes) -> None:
    """Write a file. One with other contents is set aside, but only once the new one is on the disk."""
    is_different = path.is_file() and (path.stat().st_size != len(contents) or path.read_bytes() != contents)
    with atomic_file(path) as file:
        file.write(contents)
        file.flush()
        if is_different:
            set_aside(path, "the new one differs")
