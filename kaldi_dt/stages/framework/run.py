"""What every stage does around its work: checks, the lock, the log, the journal, `results.json`."""

import dataclasses
import fcntl
import functools
import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import kaldi_dt
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.exp_dir import stated_jobs
from kaldi_dt.io.dirs.fingerprint import fingerprint
from kaldi_dt.io.dirs.results import Results, read_results, write_results
from kaldi_dt.io.kaldi.streams import PathLike, writing
from kaldi_dt.io.kaldi.tables import refuse_pipes
from kaldi_dt.io.kaldi.text import flag
from kaldi_dt.jobs.cache import DataCache
from kaldi_dt.jobs.journal import Checkpoint, Journal
from kaldi_dt.jobs.memory import peak_megabytes, share_memory
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.stages.framework.options import USUAL_JOBS, StageOptions
from kaldi_dt.stages.framework.placement import working
from kaldi_dt.stages.framework.utterance_counts import UtteranceCounts

T = TypeVar("T")
log = logging.getLogger("kaldi_dt")
log.setLevel(logging.DEBUG)
_NO_EFFECT_ON_RESULTS = ("stage", "cmd", "nj", "num_threads", "max_memory", "no_pipes")
_SAMPLING_STAGES = ("train-weight-tree", "train-tpc", "train-attributes", "train-vfr")  # They use what fits in memory.
_DIR_OPTIONS = ("_dir", "_data", "_graph", "_ali", "_from", "baseline")  # How the options that are inputs end.


@dataclasses.dataclass
class Run:
    stage: str
    dir: Path
    workers: Workers
    results: Results
    in_place: bool
    counts: UtteranceCounts = dataclasses.field(default_factory=UtteranceCounts)
    started: float = dataclasses.field(default_factory=time.monotonic)
    peak_before: int = dataclasses.field(default_factory=peak_megabytes)

    def remember(self, checkpoint: Checkpoint, work: Callable[[], T]) -> T:
        """What `work` returns; or what it returned in an unfinished run on the same inputs, without calling it."""
        return self.workers.journal.remember(checkpoint, work)

    def fit_memory(self, shared_bytes: int = 0, bytes_a_thread: int = 0) -> DataCache:
        """Use no more threads than `--max-memory` has room for, and give the rest of it to a cache."""
        workers = self.workers
        shares = share_memory(self.results["options"]["max_memory"], workers.num_threads, shared_bytes, bytes_a_thread)
        if shares.threads < workers.num_threads and not workers.cluster:
            log.info("--max-memory has room for %d of the %d threads.", shares.threads, workers.num_threads)
            workers.use_at_most(shares.threads)
        return DataCache(0 if workers.cluster else shares.cache_bytes, workers.journal.scratch)

    def record(self, finished: bool) -> Results:
        counts = self.counts.metrics() if self.counts.used else {}
        return self.results | counts | {"finished": finished, "seconds": round(time.monotonic() - self.started, 2)}

    def finish(self, *summary: str) -> Results:
        """Write `results.json` and say what came of it. A stage that works in place gets a section there."""
        results = self.record(finished=True)
        write_results(self.dir, read_results(self.dir) | {self.stage: results} if self.in_place else results)
        for line in [*[str(self.counts)] * bool(self.counts.used), *summary]:
            log.info("%s", line)
        log.debug("Peak memory: %d MB", peak := peak_megabytes())
        if peak > max(self.peak_before, results["options"].get("max_memory", peak)):
            log.warning("It took %d MB: --max-memory cannot bound the program, the model and one utterance.", peak)
        log.info("%s: done in %.1f s; see %s", self.stage, results["seconds"], self.dir)
        return results


def named_paths(results: Results) -> list[str]:
    """The inputs, and the options that are files or directories."""
    options = {name: value for name, value in results["options"].items() if name not in _NO_EFFECT_ON_RESULTS}
    return [*results["inputs"].values(), *(v for v in options.values() if isinstance(v, str) and os.path.exists(v))]


def input_fingerprint(results: Results, but: tuple[str, ...] = ()) -> str:
    """`but` are further options that may change without spoiling what was done."""
    options = {name: value for name, value in results["options"].items() if name not in (*_NO_EFFECT_ON_RESULTS, *but)}
    if results["stage"] in _SAMPLING_STAGES:
        options["max_memory"] = results["options"]["max_memory"]
    return fingerprint((results["stage"], results["version"], options), named_paths(results))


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
    results: dict[str, Any] = {
        "stage": stage,
        "version": kaldi_dt.__version__,
        "options": dataclasses.asdict(options),
        "inputs": {name: os.path.abspath(path) for name, path in paths.items()},
    }
    _check_paths(folder, paths, results, in_place)
    log_file = Path(log_dir, f"{stage}.{folder.resolve().name}.log") if log_dir else folder / "log" / f"{stage}.log"
    with ExitStack() as cleanup, writing(folder):
        (folder / "log").mkdir(parents=True, exist_ok=True)
        cleanup.enter_context(_locked(folder))
        log_file.parent.mkdir(parents=True, exist_ok=True)
        cleanup.enter_context(_logging_to(log_file))
        log.debug("%s", results)
        journal = Journal(folder / f".{stage}", functools.partial(input_fingerprint, results))
        num_jobs = stated_jobs(Path(paths["ali"])) if "ali" in paths else None
        finished = False
        try:
            with working(options, folder, journal, num_jobs or USUAL_JOBS) as workers:
                yield Run(stage, folder, workers, results, in_place)
            finished = True
        except InputError as error:
            log.debug("Failed: %s", error)
            raise
        finally:
            journal.close(finished)


def _check_paths(folder: Path, paths: dict[str, str], results: Results, in_place: bool) -> None:
    for name, path in paths.items():
        if not os.path.exists(path):
            remedy = "Check the path and the order of the arguments"
            raise InputError(f"it does not exist, but is given as {name}", remedy, path)
    options = {flag(name): value for name, value in results["options"].items() if name.endswith(_DIR_OPTIONS) and value}
    for name, path in () if in_place else (paths | options).items():
        if folder.exists() and os.path.exists(path) and folder.samefile(path):
            raise InputError(f"the output directory is also the input {name}", "Give a new directory", folder)
    if results["options"]["no_pipes"]:
        for script in (file for path in named_paths(results) for file in sorted(Path(path).glob("*.scp"))):
            refuse_pipes(script)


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


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported once, by whatever output fails first."""


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    handler = _LogFile(path, encoding="utf-8", errors="surrogateescape")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        with suppress(OSError):
            handler.close()
