"""Telling whether a tree of files has changed."""

import os
from pathlib import Path


def snapshot(folder):
    """The text of each link and the mode and bytes of each file under a folder. Links are not followed."""
    found = {}
    for path in Path(folder).iterdir():
        if path.is_symlink():
            found[path.name] = os.readlink(path)
        elif path.is_dir():
            found[path.name] = snapshot(path)
        else:
            found[path.name] = (path.stat().st_mode, path.read_bytes())
    return found
