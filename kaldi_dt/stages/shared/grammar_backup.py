"""Keeping a grammar that is in the way: the language model that it came from may be gone."""

import itertools
from pathlib import Path

from kaldi_dt.stages.framework.log_files import log


def set_aside(path: Path, reason: str) -> None:
    """If the file exists, give it the first free name of the form `G.fst.1.bak`, and say so with the `reason`."""
    if path.exists():
        names = (path.with_name(f"{path.name}.{number}.bak") for number in itertools.count(1))
        backup = next(name for name in names if not name.exists())
        path.rename(backup)
        log.warning("Moved %s to %s, because %s.", path, backup.name, reason)
