"""What `--no-pipes` lets through in lhotse's manifests: only what lhotse is known to load without running anything."""

import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

_PLAIN_SOURCES = ("file", "memory")
# Of the others, kaldiio runs a path that is a command, and the commands in an scp file; memory_raw is a pickle.
_PLAIN_STORAGE = (
    "chunked_lilcom_hdf5",
    "lilcom_chunky",
    "lilcom_files",
    "lilcom_hdf5",
    "memory_lilcom",
    "memory_npy",
    "numpy_files",
    "numpy_hdf5",
)
# lhotse may read these through a shell command, into which it pastes the path and the numbers without quotes.
_READ_BY_A_SHELL = (".sph", ".opus")
_SHELL_WORD = re.compile(r"[\w./][\w./@%+=,-]*")
_NUMBERS = ("sampling_rate", "source_sampling_rate", "target_sampling_rate", "start", "duration", "offset")


def risks(part: Any) -> Iterator[str]:
    """Yield a phrase for each thing in this part of a manifest that could run a command, fetch a URL or unpickle."""
    if hasattr(part, "to_dict"):
        part = part.to_dict()
    if isinstance(part, dict):
        yield from _own_risks(part)
        part = list(part.values())
    if isinstance(part, list | tuple):
        for item in part:
            yield from risks(item)


def _own_risks(entry: dict[str, Any]) -> Iterator[str]:
    if "source" in entry and "channels" in entry:
        if entry.get("type") not in _PLAIN_SOURCES:
            yield f"an audio source of type {entry.get('type')} ({entry['source']!r:.500})"
        elif entry["type"] == "file" or not isinstance(entry["source"], bytes):
            yield from _path_risks(entry["source"])
    if "storage_type" in entry:
        if entry["storage_type"] not in _PLAIN_STORAGE:
            yield f"data stored as {entry['storage_type']} ({entry.get('storage_path')!r:.500})"
        elif not entry["storage_type"].startswith("memory"):
            yield from _path_risks(entry.get("storage_path"))
    if entry.keys() & {"id", "cut", "source_sampling_rate"}:  # These are lhotse's own fields, not a user's.
        for name in _NUMBERS:
            if not isinstance(entry.get(name), int | float | None):
                yield f"a {name} that is not a number"


def _path_risks(path: Any) -> Iterator[str]:
    if not isinstance(path, str) or path == "-" or _has_scheme(path):
        yield f"a command or a URL in place of a path ({path!r:.500})"
    elif path.lower().endswith(_READ_BY_A_SHELL) and not _SHELL_WORD.fullmatch(path):
        yield f"a path with characters that lhotse would pass to a shell ({path!r})"


def _has_scheme(path: str) -> bool:
    """Whether it begins as `pipe:` or `https:` do."""
    try:
        return bool(urlsplit(path).scheme)
    except ValueError:
        return True
