"""How `--max-memory` is shared out."""

import ctypes
import resource
import sys
from typing import Any, NamedTuple

import numpy as np

MEGABYTE = 1 << 20
_PROGRAM = 260 * MEGABYTE  # The interpreter, the libraries and the kernels.
_A_THREAD = 50 * MEGABYTE  # One batch of utterances and the arrays made for it.
_USABLE = 0.75  # The allocator cannot hand every freed gap out again.
_OBJECT_OVERHEAD = 120


class Shares(NamedTuple):
    threads: int
    cache_bytes: int


def share_memory(max_megabytes: float, num_threads: int, shared_bytes: int, bytes_a_thread: int) -> Shares:
    """Threads come first, since waiting data costs little on disk. There is always one."""
    free, each = int(max_megabytes * MEGABYTE) - _PROGRAM - shared_bytes, _A_THREAD + bytes_a_thread
    threads = min(max(free // each, 1), num_threads)
    return Shares(threads, max(int(_USABLE * (free - threads * each)), 0))


def size_in_bytes(value: Any) -> int:
    """Of the arrays in nested tuples, lists and objects. A view keeps all of its base alive."""
    total, waiting, seen = 0, [value], set()
    while waiting:
        part = waiting.pop()
        total += _OBJECT_OVERHEAD
        part = part.base if isinstance(part, np.ndarray) and isinstance(part.base, np.ndarray) else part
        if id(part) not in seen:
            seen.add(id(part))
            if isinstance(part, np.ndarray):
                total += part.nbytes
            else:
                waiting += part if isinstance(part, list | tuple) else getattr(part, "__dict__", {}).values()
    return total


def peak_megabytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // (MEGABYTE if sys.platform == "darwin" else 1024)


def keep_freed_memory() -> None:
    """Stop glibc from returning each utterance's arrays to the system, only to fault them in again.

    This changes the whole process, so only the command line does it.
    """
    trim_threshold, mmap_threshold = -1, -3
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(trim_threshold, 64 << 20)
        mallopt(mmap_threshold, 32 << 20)
