"""How `--max-memory` is shared out."""

import ctypes
import resource
import sys
from typing import Any, NamedTuple

import numpy as np

MEGABYTE = 1 << 20
_PROGRAM_BYTES = 260 * MEGABYTE  # The interpreter, the libraries and the kernels.
_THREAD_BYTES = 50 * MEGABYTE  # One batch of utterances and the arrays made for it.
_USABLE_SHARE = 0.75  # The allocator cannot hand every freed gap out again.
_OBJECT_OVERHEAD_BYTES = 120
# Parameters of glibc's mallopt, from malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


class MemoryShares(NamedTuple):
    """How many threads may run, and what is left for the data cache."""

    threads: int
    cache_bytes: int


def share_memory(max_megabytes: float, num_threads: int, shared_bytes: int, bytes_a_thread: int) -> MemoryShares:
    """Divide memory between threads and the cache.

    Threads come first, since data costs little time on disk. There is always at least one.
    """
    free = int(max_megabytes * MEGABYTE) - _PROGRAM_BYTES - shared_bytes
    thread_bytes = _THREAD_BYTES + bytes_a_thread
    threads = min(max(free // thread_bytes, 1), num_threads)
    left_over = max(free - threads * thread_bytes, 0)
    return MemoryShares(threads, int(_USABLE_SHARE * left_over))


def size_in_bytes(value: Any) -> int:
    """Roughly the memory that a value takes, with the arrays in its nested tuples, lists and objects."""
    total = 0
    waiting = [value]
    seen = set()
    while waiting:
        part = waiting.pop()
        total += _OBJECT_OVERHEAD_BYTES
        if isinstance(part, np.ndarray) and isinstance(part.base, np.ndarray):
            part = part.base  # A view keeps all of its base alive.
        if id(part) in seen:
            continue
        seen.add(id(part))
        if isinstance(part, np.ndarray):
            total += part.nbytes
        elif isinstance(part, list | tuple):
            waiting += part
        else:
            waiting += getattr(part, "__dict__", {}).values()
    return total


def peak_megabytes() -> int:
    """The most memory that this process has held so far."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if sys.platform == "darwin":  # macOS counts bytes, and Linux kilobytes.
        return peak // MEGABYTE
    return peak // 1024


def keep_freed_memory() -> None:
    """Stop glibc from returning each utterance's arrays to the system, only to fault them in again.

    This changes the whole process, so only the command line does it.
    """
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    if mallopt:
        mallopt(_M_TRIM_THRESHOLD, 64 * MEGABYTE)
        mallopt(_M_MMAP_THRESHOLD, 32 * MEGABYTE)
