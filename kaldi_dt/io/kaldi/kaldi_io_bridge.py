"""The kaldi-io package, without the banner and the changes to the environment that importing it brings.

It only ever sees whole, checked objects in memory: its own file handling loses errors.
"""

import inspect
import io
import os
import sys
import threading
from functools import cache
from typing import Any

from kaldi_dt.numeric.arrays import Array

_import_lock = threading.Lock()


@cache
def _package() -> Any:
    with _import_lock:
        saved = {name: os.environ.get(name) for name in ("PATH", "KALDI_ROOT")}
        os.environ["KALDI_ROOT"] = os.sep  # The banner is printed for a folder that does not exist.
        os.environ.setdefault("PATH", os.defpath)
        try:
            import kaldi_io
        finally:
            for name, value in saved.items():
                if value is None:
                    del os.environ[name]
                else:
                    os.environ[name] = value
    if not __debug__:  # It reads bytes inside assert statements, which `python -O` drops.
        module = sys.modules["kaldi_io.kaldi_io"]
        for name in ("read_vec_int", "read_post"):
            exec(compile(inspect.getsource(getattr(module, name)), name, "exec", optimize=0), vars(module))
            setattr(kaldi_io, name, getattr(module, name))
    return kaldi_io


class _Buffer(io.BytesIO):
    mode = "wb"  # The package's writers insist on it.


def decode_with(function: str, body: bytes) -> Any:
    """Parse a binary object, given without its marker, with the named function of kaldi-io."""
    return getattr(_package(), function)(io.BytesIO(b"\0B" + body))


def encode_with(function: str, value: Array) -> bytes:
    """The bytes that the named function of kaldi-io writes, without the binary marker."""
    buffer = _Buffer()
    getattr(_package(), function)(buffer, value)
    return buffer.getvalue()[2:]
