"""Compiled kernels on disk. It stands in for numba's own cache, which falls short in four ways.

That one misses a change in a callee's file, lets jobs that compile at once overwrite each other's index, ignores what
a read-only install has, and readies the whole compiler before it loads anything, which is a third of a short stage.

A file's name is a digest of all that its machine code depends on, the processor included. So a folder can be shared by
any machines, and needs no index.
"""

import functools
import hashlib
import os
import pickle
import re
import secrets
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba

_PACKAGE = Path(__file__).resolve().parents[1]
_OWN_IMPORT = re.compile(rb"^from (kaldi_dt[\w.]*) import", re.MULTILINE)
_CHECKSUM_BYTES = 4
_DIGEST_LENGTH = 16

# Called with a kernel's name and signature when it is on no disk. If it returns True, the disk is tried again.
on_miss: Callable[[str, tuple[Any, ...]], bool] | None = None
requested: list[tuple[str, tuple[Any, ...]]] = []  # The same of each kernel that this process has needed, in order.


def cache_folders() -> list[Path]:
    """Where kernels are looked for. The first that can be written gets new ones.

    With `NUMBA_CACHE_DIR` that is all. Else it is inside the package, and then in the user's cache.
    """
    of_this_install = f"kaldi_dt-{_digest(_PACKAGE)}"
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, of_this_install)]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [_PACKAGE / "__pycache__" / "kernels", Path(user_cache, of_this_install)]


def writable_folder() -> Path | None:
    """The folder that gets new kernels, if there is any."""
    for folder in cache_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


class KernelCache:
    """What a numba dispatcher asks of its cache. Any failure only means that the kernel is compiled."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__
        self._name = f"{function.__module__}.{function.__qualname__}"

    def load_overload(self, signature: tuple[Any, ...], context: Any) -> Any:
        requested.append((self._name, signature))
        result = self._load(signature, context)
        if result is None and on_miss and on_miss(self._name, signature):
            return self._load(signature, context)
        return result

    def _load(self, signature: tuple[Any, ...], context: Any) -> Any:
        for folder in cache_folders():
            with suppress(Exception):
                stored = (folder / self._file_name(signature, context.codegen())).read_bytes()
                pickled = stored[_CHECKSUM_BYTES:]
                if stored[:_CHECKSUM_BYTES] == _checksum(pickled):  # Damaged machine code would crash.
                    numba.core.runtime.rtsys.initialize(context)
                    return numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(pickled))
        return None

    def has(self, signature: tuple[Any, ...], context: Any) -> bool:
        """Whether there is a file for this signature."""
        with suppress(Exception):
            return any((folder / self._file_name(signature, context.codegen())).exists() for folder in cache_folders())
        return False

    def save_overload(self, signature: tuple[Any, ...], result: Any) -> None:
        with suppress(Exception):
            folder = writable_folder()
            if not folder or result.library.has_dynamic_globals:  # Those are addresses in this process.
                return
            pickled = numba.core.serialize.dumps(result._reduce())
            unfinished = folder / f".{secrets.token_hex(8)}"
            try:
                unfinished.write_bytes(_checksum(pickled) + pickled)
                unfinished.replace(folder / self._file_name(signature, result.codegen))
            finally:
                unfinished.unlink(missing_ok=True)
            for path in folder.glob(f"{self._name}-*"):
                if not path.name.startswith(f"{self._name}-{source_digest(self._module)}"):
                    path.unlink()

    def _file_name(self, signature: tuple[Any, ...], codegen: Any) -> str:
        """`magic_tuple` has the processor's name and features."""
        versions = (sys.version_info[:2], numba.__version__, llvmlite.__version__)
        settings = (numba.config.BOUNDSCHECK, int(numba.config.OPT))
        machine_code = _digest(list(map(str, signature)), codegen.magic_tuple(), versions, settings)
        return f"{self._name}-{source_digest(self._module)}-{machine_code}"

    def flush(self) -> None:
        """A dispatcher's `recompile` calls this. No file can be out of date."""


@functools.cache
def source_digest(module: str) -> str:
    """Of `module`, of each of ours whose compiled functions it can reach, and of those that they import from."""
    compiled = {module}
    waiting = [module]
    while waiting:
        for value in list(vars(sys.modules[waiting.pop()]).values()):
            source = getattr(value, "__module__", "") if type(value).__module__.startswith("numba") else ""
            if source.startswith("kaldi_dt.") and source not in compiled:
                compiled.add(source)
                waiting.append(source)
    imported = {name.decode() for each in compiled for name in _OWN_IMPORT.findall(_source(each))}
    return _digest([(name, zlib.crc32(_source(name))) for name in sorted(compiled | imported & sys.modules.keys())])


@functools.cache
def _source(module: str) -> bytes:
    return Path(sys.modules[module].__file__ or "").read_bytes()


def _digest(*values: Any) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:_DIGEST_LENGTH]


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CHECKSUM_BYTES, "little")
