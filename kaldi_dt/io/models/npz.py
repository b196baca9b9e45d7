"""Our own model files: named arrays in NumPy's `.npz`, with a format name and version."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.streams import atomic_file, read_bytes
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.limits import WHOLE_FILE_BYTES, check_limit
from kaldi_dt.numeric.arrays import Array


def write_npz(path: Path, kind: str, version: int, arrays: dict[str, Any]) -> None:
    """Write `arrays` with the format's name, `kind`, and its version. The file appears whole or not at all."""
    with atomic_file(path) as file:
        np.savez(file, format=kind, format_version=version, **arrays)


@contextmanager
def reading_npz(path: Path, kind: str, version: int) -> Iterator[dict[str, Array]]:
    """Give the arrays of a file of this `kind` and at most this `version`.

    Inside the block, a missing array or a ValueError about one is reported as damage to the file.
    """
    damaged = InputError(f"it is damaged, or not a {kind} file", "Copy or make it again", path)
    data = read_bytes(path)
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as file:
            check_limit(sum(entry.file_size for entry in file.zip.infolist()), WHOLE_FILE_BYTES, "its size", path)
            arrays = {name: np.asarray(array) for name, array in file.items()}
    except InputError:
        raise
    except Exception as error:  # It raises whatever zipfile and its own parser do.
        raise damaged from error
    try:
        if str(arrays["format"]) != kind:
            cause = f"it is a {str(arrays['format'])[:30]!r} file, not a {kind!r} one"
            raise InputError(cause, "Copy or make it again", path)
        if int(arrays["format_version"]) > version:
            raise InputError(f"it has format version {arrays['format_version']}", "Upgrade kaldi_dt", path)
        require(all(array.dtype.kind in "biufU" for array in arrays.values()))
        require(all(np.isfinite(array).all() for array in arrays.values() if array.dtype.kind == "f"))
        yield arrays
    except (KeyError, ValueError, TypeError, IndexError, OverflowError) as error:
        raise damaged from error


def require(holds: object) -> None:
    """Inside the block of `reading_npz`, report the file as damaged unless a condition holds."""
    if not holds:
        raise ValueError


def bounded(array: Array, most: float) -> Array:
    """Inside the block of `reading_npz`, an array of numbers no larger than `most`, as float64."""
    require(array.dtype.kind in "biuf")
    values = array.astype(float)
    require((np.abs(values) <= most).all())
    return values


def names_in(array: Array) -> list[str]:
    """Inside the block of `reading_npz`, a vector of words that can be written as the fields of a line."""
    require(array.dtype.kind == "U" and array.ndim == 1)
    names = array.tolist()
    require(all(re.fullmatch(rb"[^\0\s]+", to_bytes(name)) for name in names))
    return names
