"""One job of an array, on the machine that runs it."""

import os
import sys
import threading
import time
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.path_sh import PathSh, path_sh
from kaldi_dt.io.kaldi.streams import end_commands, pipes_allowed
from kaldi_dt.jobs.memory import keep_freed_memory, peak_megabytes
from kaldi_dt.jobs.pickling import dump, dump_each, load
from kaldi_dt.jobs.threads import Threads

_POLL_SECONDS = 0.25


class JobTask(NamedTuple):
    """What all jobs of an array share: the function for each item, and the one that may merge their results."""

    function: Callable[[Any], Any]
    merge: Callable[[Any, Any], Any] | None
    title: str
    num_threads: int
    pipes_allowed: bool


def _end_with(task_file: Path) -> None:
    """A launcher cannot always cancel what it has started, so jobs watch whether they are still wanted."""
    while task_file.exists():
        time.sleep(_POLL_SECONDS)
    print("The stage has ended, so this job does too.", file=sys.stderr, flush=True)
    end_commands()
    os._exit(1)


def run_job(folder: Path, number: int) -> int:
    """Run the job with this number, of the array whose files are in `folder`. Returns the exit status."""
    threading.Thread(target=_end_with, args=(folder / "task",), daemon=True).start()
    keep_freed_memory()
    task: JobTask = load(folder / "task")
    items, output = load(folder / f"items.{number}")
    pipes_allowed.set(task.pipes_allowed)
    path_sh.set(PathSh() if task.pipes_allowed else None)
    threads = Threads(task.num_threads)
    try:
        with threadpool_limits(1):
            results = threads.map(task.function, items, task.title)
            if task.merge:
                dump(output, reduce(task.merge, results))
            else:
                for _ in dump_each(output, results):
                    pass
    except InputError as error:
        print(error, file=sys.stderr)
        dump(folder / f"error.{number}", error)
        return 1
    finally:
        threads.close()
    print(f"{task.title}: job {number} is done, in {peak_megabytes()} MB.")
    return 0
