"""Showing how far a pass has got: a bar on a terminal, and elsewhere a plain line now and then."""

import os
import stat
import sys
import time
from contextlib import AbstractContextManager
from typing import Any

from kaldi_dt.messages import log

_PLAIN_LINE_SECONDS = 10


def _can_draw_bars() -> bool:
    """Lines that come to the terminal through a pipe, as with `| tee`, come too late to make the bar give way."""
    if not (sys.stderr and sys.stderr.isatty()):
        return False
    try:
        mode = os.fstat(sys.stdout.fileno()).st_mode
    except (AttributeError, OSError, ValueError):
        return True
    return not (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode))


def has_bars() -> bool:
    """Whether a bar may be on the terminal."""
    return "tqdm" in sys.modules and _can_draw_bars()


def bars_hidden() -> AbstractContextManager[Any]:
    """Take any bars off the terminal while a line is written, and draw them again below it."""
    from tqdm import tqdm

    return tqdm.external_write_mode()


class Progress:
    """The progress through `total` items, under `title`."""

    def __init__(self, total: int, title: str) -> None:
        self.total = total
        self._title = title
        self._last_line_time = time.monotonic()
        self._last_line_done = 0
        self._bar = None
        if _can_draw_bars():
            from tqdm import tqdm

            self._bar = tqdm(total=total, desc=title, leave=False, bar_format="{l_bar}{bar}| {elapsed}<{remaining}")

    def show(self, done: int) -> None:
        """Say that so many items are done."""
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif self._last_line_done < done < self.total and time.monotonic() - self._last_line_time > _PLAIN_LINE_SECONDS:
            log.info("%s: %d%%", self._title, 100 * done // self.total)
            self._last_line_time = time.monotonic()
            self._last_line_done = done

    def close(self) -> None:
        """Remove the bar."""
        if self._bar is not None:
            self._bar.close()
