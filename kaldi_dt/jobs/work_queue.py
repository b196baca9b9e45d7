"""The folder in which a stage offers parts of a pass, and its jobs take them.

It needs only what a network file system gives: whole renames, and fresh listings. Its files are:

    stage        the stage's heartbeat; jobs end without it
    heartbeat.J  job J's heartbeat
    ended.J      job J has ended, or has been given up and must end
    part.T       a part on offer, under a ticket number T that is never used again
    part.T.J     the same, once job J has taken it
"""

import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from kaldi_dt.jobs.pickling import dump, load

# The pause between looks grows with the wait, so short passes lose little time and long ones spare the file server.
_SHORTEST_PAUSE_SECONDS = 0.005
_LONGEST_PAUSE_SECONDS = 1.0
_PAUSE_SHARE_OF_WAIT = 0.1


class PassTask(NamedTuple):
    """What all parts of a pass share: the function for each item, and the one that may merge a group's results."""

    function: Callable[[Any], Any]
    merge: Callable[[Any, Any], Any] | None
    title: str
    num_threads: int
    pipes_allowed: bool


class PassPart(NamedTuple):
    """Groups of items for the `PassTask` in `task_file`. The part is finished once the file `output` exists."""

    task_file: Path
    number: int
    groups: Sequence[Sequence[Any]]
    output: Path

    def error_file(self, job: int) -> Path:
        """Where a job leaves the InputError that this part gave it."""
        return self.task_file.with_name(f"error.{job}")


class QueueState(NamedTuple):
    """One listing of the queue. `taken` has the job of each ticket; `started` and `ended` are jobs."""

    is_open: bool
    offered: list[int]
    taken: dict[int, int]
    started: set[int]
    ended: set[int]


class WorkQueue:
    """One stage's folder of offers, as the stage or any of its jobs sees it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.stage_heartbeat = folder / "stage"

    def job_heartbeat(self, job: int) -> Path:
        """The file of a job's heartbeat."""
        return self.folder / f"heartbeat.{job}"

    def state(self) -> QueueState:
        """Look at the folder. One that has been removed is a closed queue."""
        try:
            names = os.listdir(self.folder)
        except OSError:
            names = []
        state = QueueState(self.stage_heartbeat.name in names, [], {}, set(), set())
        for name in names:
            match name.split("."):
                case ["part", ticket]:
                    state.offered.append(int(ticket))
                case ["part", ticket, job]:
                    state.taken[int(ticket)] = int(job)
                case ["heartbeat", job]:
                    state.started.add(int(job))
                case ["ended", job]:
                    state.ended.add(int(job))
        return state

    def offer(self, ticket: int, part: PassPart) -> None:
        """Put up a part for any job to take."""
        dump(self.folder / f"part.{ticket}", part)

    def take(self, ticket: int, job: int) -> PassPart | None:
        """The part with this ticket, or None if another job was quicker."""
        taken = self.folder / f"part.{ticket}.{job}"
        # NFS may report a failure of a rename that it has made, so only the new name tells.
        with suppress(FileNotFoundError):
            (self.folder / f"part.{ticket}").rename(taken)
        try:
            return load(taken)
        except FileNotFoundError:
            return None

    def withdraw(self, ticket: int, job: int | None) -> None:
        """Remove a part. `job` is the one that has taken it, if any has."""
        (self.folder / (f"part.{ticket}.{job}" if job else f"part.{ticket}")).unlink(missing_ok=True)

    def mark_ended(self, job: int) -> None:
        """Say that a job takes no more parts, and will not finish the one that it has."""
        with suppress(OSError):
            (self.folder / f"ended.{job}").touch()


def pause(waiting_since: float) -> None:
    """Sleep until the next look at the queue. `waiting_since` is a value of `time.monotonic`."""
    seconds = _PAUSE_SHARE_OF_WAIT * (time.monotonic() - waiting_since)
    time.sleep(min(max(seconds, _SHORTEST_PAUSE_SECONDS), _LONGEST_PAUSE_SECONDS))
