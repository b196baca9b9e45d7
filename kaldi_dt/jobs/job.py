"""One job, on the machine that runs it. It takes one part after another for as long as its stage offers them."""

import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import closing
from functools import lru_cache
from pathlib import Path
from typing import NoReturn

from threadpoolctl import threadpool_limits

from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.path_sh import PathSh, path_sh
from kaldi_dt.io.kaldi.streams import end_commands, pipes_allowed
from kaldi_dt.jobs.groups import flattened, merged
from kaldi_dt.jobs.heartbeat import Heartbeat, HeartbeatMonitor
from kaldi_dt.jobs.memory import keep_freed_memory, peak_megabytes
from kaldi_dt.jobs.pickling import dump, dump_each, load
from kaldi_dt.jobs.threads import Threads
from kaldi_dt.jobs.work_queue import PassPart, PassTask, WorkQueue, pause

_WATCH_SECONDS = 0.5
_IDLE_SECONDS = 120.0  # A job without work gives its place in the queue back. The stage starts another if need be.


def run_job(folder: Path, job: int) -> NoReturn:
    """Be the job with this number of the queue in `folder`, and end the process.

    Any failure ends the job, so that a faulty machine cannot take and spoil one part after another.
    """
    queue = WorkQueue(folder)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: _end(queue, job, 1, "The job was cancelled."))
    threading.Thread(target=_end_with_stage, args=(queue, job), daemon=True).start()
    keep_freed_memory()
    try:
        _work(queue, job)
    except Exception as error:
        if queue.state().is_open:
            _end(queue, job, 1, str(error) if isinstance(error, InputError) else traceback.format_exc())
    _end(queue, job, 0, "There is no more work.")


def _end(queue: WorkQueue, job: int, status: int, message: str) -> NoReturn:
    """End at once, whatever the threads are doing."""
    try:
        os.write(sys.stderr.fileno(), f"{message}\n".encode(errors="backslashreplace"))
    finally:
        queue.mark_ended(job)
        end_commands()
        os._exit(status)


def _end_with_stage(queue: WorkQueue, job: int) -> None:
    """A launcher cannot always cancel what it has started, and a killed stage cannot ask it to."""
    stage = HeartbeatMonitor(queue.stage_heartbeat)
    while stage.is_alive():
        time.sleep(_WATCH_SECONDS)
    _end(queue, job, 0, "The stage has ended, so this job does too.")


def _work(queue: WorkQueue, job: int) -> None:
    Heartbeat(queue.job_heartbeat(job))
    recipe = PathSh()
    load_task = lru_cache(maxsize=1)(load)
    for part in _parts(queue, job):
        task: PassTask = load_task(part.task_file)
        pipes_allowed.set(task.pipes_allowed)
        path_sh.set(recipe if task.pipes_allowed else None)
        try:
            _do_part(task, part)
        except InputError as error:
            dump(part.error_file(job), error)
            raise
        print(f"{task.title}: part {part.number} is done, in {peak_megabytes()} MB.", flush=True)


def _parts(queue: WorkQueue, job: int) -> Iterator[PassPart]:
    idle_since = time.monotonic()
    while time.monotonic() - idle_since < _IDLE_SECONDS:
        state = queue.state()
        if not state.is_open or job in state.ended:
            return
        # Each job starts at another ticket, so that few try for the same one.
        tickets = sorted(state.offered)
        first = (job - 1) % max(len(tickets), 1)
        for ticket in tickets[first:] + tickets[:first]:
            if part := queue.take(ticket, job):
                yield part
                idle_since = time.monotonic()
                break
        else:
            pause(idle_since)


def _do_part(task: PassTask, part: PassPart) -> None:
    with closing(Threads(task.num_threads)) as threads, threadpool_limits(1):
        results = threads.map(task.function, flattened(part.groups), task.title)
        for _ in dump_each(part.output, merged(results, part.groups, task.merge)):
            pass
