"""Ctrl-C and SIGTERM end the command promptly, whatever it is doing."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_GRACE_SECONDS = 1.2
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
interrupted = threading.Event()


def _raise_once(number: int, frame: object) -> None:
    if not interrupted.is_set():  # A second one would break off the tidying up.
        interrupted.set()
        raise KeyboardInterrupt


def watch_signals(give_up: Callable[[], None]) -> None:
    """Turn the first SIGINT or SIGTERM into a KeyboardInterrupt.

    Python sees a signal only between its own steps, so a thread calls `give_up` if a kernel keeps it waiting.
    """
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer)
    for number in _SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _raise_once)

    # An interrupt that lands in a library's callback is lost there, with a traceback. The thread still ends the run.
    sys.unraisablehook = lambda lost: None if interrupted.is_set() else sys.__unraisablehook__(lost)

    def watch() -> None:
        while os.read(reader, 1)[0] not in _SIGNALS:
            pass
        time.sleep(_GRACE_SECONDS)
        give_up()

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def ended_by_signals() -> Iterator[None]:
    """Let the signals end the process at once.

    This is for a long library call that holds the interpreter lock, and so also stops the watching thread.
    """
    watched = []
    if threading.current_thread() is threading.main_thread():  # No other thread may change a signal's handler.
        watched = [number for number in _SIGNALS if signal.getsignal(number) is _raise_once]
    for number in watched:
        signal.signal(number, signal.SIG_DFL)
    try:
        yield
    finally:
        for number in watched:
            signal.signal(number, _raise_once)
