"""Compiling kernels on several cores. Numba compiles one at a time, so each core needs a process of its own.

Run as a module, this is such a process: it compiles the call on each line of its input, and answers with a line.
"""

import gc
import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from kaldi_dt.compiled import kernel_cache
from kaldi_dt.compiled.kernel_list import KernelCall, calls_by_stage

_MOST_PROCESSES = 8  # Each takes 300 MB, and the largest kernel takes as long as a tenth of all.


class Compilers:
    """Processes that compile `calls` to disk, from the last to the first."""

    def __init__(self, calls: Sequence[KernelCall], num_processes: int) -> None:
        self._waiting = list(calls)
        self._taken: dict[KernelCall, threading.Event] = {}
        self._lock = threading.Lock()
        path = [str(Path(__file__).resolve().parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
        self._processes = [
            subprocess.Popen(
                [sys.executable, "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,  # Whoever needs a kernel that fails here compiles it again, and is told.
                text=True,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(path)},
            )
            for _ in range(min(num_processes, _MOST_PROCESSES, len(calls)))
        ]
        self._feeders = [threading.Thread(target=self._feed, args=(each,), daemon=True) for each in self._processes]
        for feeder in self._feeders:
            feeder.start()

    def _feed(self, process: subprocess.Popen[str]) -> None:
        assert process.stdin and process.stdout
        with suppress(OSError), process.stdin, process.stdout:
            while True:
                with self._lock:
                    if not self._waiting:
                        return
                    call = self._waiting.pop()
                    self._taken[call] = threading.Event()
                try:
                    print(json.dumps(call), file=process.stdin, flush=True)
                    if not process.stdout.readline():
                        return
                finally:
                    self._taken[call].set()

    def wait_or_claim(self, call: KernelCall) -> bool:
        """Wait for a process that has taken `call`, and return True; or else leave it to the caller."""
        with self._lock:
            if call in self._waiting:
                self._waiting.remove(call)
        return call in self._taken and self._taken[call].wait()

    def close(self) -> None:
        """End the processes, whether or not they have finished."""
        for process, feeder in zip(self._processes, self._feeders, strict=True):
            process.kill()
            feeder.join()
            process.wait()


@contextmanager
def compiling_ahead(stages: Sequence[str], num_cores: int) -> Iterator[None]:
    """Within the block, the first kernel that is not on disk sets the other cores to compile those of `stages`."""
    started: list[Compilers] = []

    def on_miss(name: str, signature: tuple[Any, ...]) -> bool:
        with suppress(Exception):  # Without help, this process compiles all that it needs.
            call = KernelCall.of(name, signature)
            if not started:
                others = [each for each in missing_calls(stages) if each != call]
                started.append(Compilers(others, num_cores - 1 if kernel_cache.writable_folder() else 0))
            return started[0].wait_or_claim(call)
        return False

    before = kernel_cache.on_miss
    kernel_cache.on_miss = on_miss if num_cores > 1 else None
    try:
        yield
    finally:
        kernel_cache.on_miss = before
        for compilers in started:
            compilers.close()


def missing_calls(stages: Sequence[str]) -> list[KernelCall]:
    """The calls of these stages that have no machine code on disk, in the order of `calls_by_stage`."""
    listed = calls_by_stage()
    calls = dict.fromkeys(call for stage in stages for call in listed.get(stage, ()))
    return [call for call in calls if not call.is_on_disk()]


if __name__ == "__main__":
    gc.set_threshold(200_000, 20, 100)  # The compiler makes many objects and little garbage.
    for line in sys.stdin:
        with suppress(Exception):
            KernelCall(*json.loads(line)).compile()
        print(flush=True)
