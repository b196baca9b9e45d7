"""What every stage does around its work: the lock, the log, threads, counting, `results.json`."""

import dataclasses
import fcntl
import logging
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import kaldi_dt
from kaldi_dt.errors import InputError
from kaldi_dt.io.results import Results, read_results, write_results
from kaldi_dt.io.streams import PathLike, writing
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.stages.options import StageOptions

log = logging.getLogger("kaldi_dt")
log.setLevel(logging.DEBUG)
_NAMES_IN_SUMMARY = 5


class Tally:
    """The utterances that were used, and those skipped with the reason."""

    def __init__(self) -> None:
        self.used = 0
        self.skipped: dict[str, str] = {}

    def figures(self) -> Results:
        return {"used": self.used, "skipped": len(self.skipped), "skipped_utterances": self.skipped}

    def _reasons(self) -> list[str]:
        by_reason = defaultdict(list)
        for key, reason in self.skipped.items():
            by_reason[reason].append(key)
        return [f"{len(keys)} with {reason} ({some_of(keys)})" for reason, keys in by_reason.items()]

    def check(self, place: PathLike, remedy: str = "Check that all the directories were made from this data") -> None:
        if len(self.skipped) > self.used or not self.used:
            total = self.used + len(self.skipped)
            cause = f"{len(self.skipped)} of {total} utterances cannot be used: {'; '.join(self._reasons())}"
            raise InputError(cause, remedy, place)

    def __str__(self) -> str:
        reasons = f": {'; '.join(self._reasons())}" if self.skipped else ""
        return f"Used {self.used} utterances, skipped {len(self.skipped)}{reasons}."


def some_of(names: list[str]) -> str:
    more = f" and {len(names) - _NAMES_IN_SUMMARY} more" if len(names) > _NAMES_IN_SUMMARY else ""
    return ", ".join(names[:_NAMES_IN_SUMMARY]) + more


@dataclasses.dataclass
class Run:
    stage: str
    dir: Path
    workers: Workers
    results: Results
    cleanup: ExitStack
    in_place: bool
    tally: Tally = dataclasses.field(default_factory=Tally)
    started: float = dataclasses.field(default_factory=time.monotonic)

    def record(self, finished: bool) -> Results:
        counts = self.tally.figures() if self.tally.used else {}
        return self.results | counts | {"finished": finished, "seconds": round(time.monotonic() - self.started, 2)}

    def finish(self, *summary: str) -> Results:
        """Write `results.json` and say what came of it. A stage that works in place gets a section there."""
        results = self.record(finished=True)
        write_results(self.dir, read_results(self.dir) | {self.stage: results} if self.in_place else results)
        for line in [*[str(self.tally)] * bool(self.tally.used), *summary]:
            log.info("%s", line)
        log.info("%s: done in %.1f s; see %s", self.stage, results["seconds"], self.dir)
        return results


@contextmanager
def working(options: StageOptions) -> Iterator[Workers]:
    launcher = getattr(options, "cmd", "")
    if launcher.split() and Path(launcher.split()[0]).name != "run.pl":
        log.warning("--cmd %s is not used: this stage runs in threads on this machine.", launcher)
    with threadpool_limits(1), closing(Workers(options.num_threads)) as workers:
        yield workers


@contextmanager
def stage_run(
    stage: str,
    options: StageOptions,
    out: PathLike,
    inputs: dict[str, PathLike | None],
    in_place: bool = False,
    log_dir: PathLike | None = None,
) -> Iterator[Run]:
    """`in_place` is for a stage whose job is to add to one of its inputs."""
    folder, paths = Path(out), {name: os.fspath(path) for name, path in inputs.items() if path}
    for name, path in paths.items():
        if not os.path.exists(path):
            raise InputError(
                f"it does not exist, but is given as {name}",
                "Check the path and the order of the arguments",
                path,
            )
        if not in_place and folder.exists() and folder.samefile(path):
            raise InputError(f"the output directory is also the input {name}", "Give a new directory", folder)
    results: dict[str, Any] = {
        "stage": stage,
        "version": kaldi_dt.__version__,
        "options": dataclasses.asdict(options),
        "inputs": {name: os.path.abspath(path) for name, path in paths.items()},
    }
    with ExitStack() as cleanup:
        with writing(folder):
            (folder / "log").mkdir(parents=True, exist_ok=True)
            cleanup.enter_context(_locked(folder))
            log_file = (
                Path(log_dir, f"{stage}.{folder.resolve().name}.log") if log_dir else folder / "log" / f"{stage}.log"
            )
            log_file.parent.mkdir(parents=True, exist_ok=True)
            cleanup.enter_context(_logging_to(log_file))
        log.debug("%s", results)
        run = Run(stage, folder, cleanup.enter_context(working(options)), results, cleanup, in_place)
        try:
            with writing(folder):
                yield run
        except InputError as error:
            log.debug("Failed: %s", error)
            raise


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system lifts the lock however the process ends, so there is never a stale one."""
    with open(folder / "log" / ".lock", "w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                "another run is writing to it", "Wait for that run, or give another directory", folder
            ) from None
        except OSError:
            log.warning("%s is on a file system without locks: start no second run there.", folder)
        for leftover in folder.glob(".*.partial"):
            leftover.unlink()
        yield


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    handler = logging.FileHandler(path, encoding="utf-8", errors="surrogateescape")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        handler.close()
