"""A folder `backup.N` inside a directory, for files that must make way."""

import itertools
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def new_backup(folder: Path) -> Path:
    """Make the first `backup.N` that `folder` does not have."""
    backups = (folder / f"backup.{number}" for number in itertools.count(1))
    backup = next(path for path in backups if not os.path.lexists(path))
    backup.mkdir()
    return backup


def remove_if_empty(backup: Path) -> None:
    """Remove a backup that has no files left."""
    for path in [*backup.iterdir(), backup]:
        with suppress(OSError):
            path.rmdir()


def move_entries(names: list[Path], source: Path, target: Path) -> None:
    """Move files and folders, named relative to `source`, in this order. Links go on leading to the same files."""
    source = source.resolve()
    target = target.resolve()

    def moved(path: Path) -> Path:
        is_moved = any(path.is_relative_to(source / name) for name in names)
        return target / path.relative_to(source) if is_moved else path

    for name in names:
        links = {link: os.readlink(link) for link in _links_in(source / name)}
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).rename(target / name)
        for old_link, text in links.items():
            link = moved(old_link)
            old_end = old_link.parent / text
            end = moved(old_end.parent.resolve() / old_end.name)
            if os.path.realpath((link.parent / text).parent) != str(end.parent):
                link.unlink()
                link.symlink_to(end if os.path.isabs(text) else os.path.relpath(end, link.parent))


def _links_in(path: Path) -> Iterator[Path]:
    if path.is_symlink():
        yield path
    elif path.is_dir():
        for child in path.iterdir():
            yield from _links_in(child)
