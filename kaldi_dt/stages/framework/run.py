"""What every stage does around its work: checks, the lock, the log, the checkpoints, `results.json`."""

import dataclasses
import fcntl
import functools
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import kaldi_dt
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import INCOMPLETE, InputError
from kaldi_dt.io.dirs.exp_dir import stated_jobs
from kaldi_dt.io.dirs.fingerprint import fingerprint
from kaldi_dt.io.dirs.results import Results, read_results, write_results
from kaldi_dt.io.kaldi.streams import PARTIAL_NAME, PathLike, writing
from kaldi_dt.io.kaldi.tables import refuse_pipes
from kaldi_dt.io.kaldi.text import flag
from kaldi_dt.jobs.checkpoints import Checkpoints
from kaldi_dt.jobs.memory import peak_megabytes
from kaldi_dt.messages import log
from kaldi_dt.stages.framework.backups import backing_up
from kaldi_dt.stages.framework.declarations import Declaration
from kaldi_dt.stages.framework.definition import current_call
from kaldi_dt.stages.framework.executors import working
from kaldi_dt.stages.framework.feature_checks import checking_features
from kaldi_dt.stages.framework.input_checks import check_arguments, check_training_inputs
from kaldi_dt.stages.framework.log_files import logging_to
from kaldi_dt.stages.framework.options import USUAL_JOBS, DataPassOptions, StageOptions
from kaldi_dt.stages.framework.output_checks import check_output
from kaldi_dt.stages.framework.reruns import keeping_finished_model
from kaldi_dt.stages.framework.scales import likelihood_scale
from kaldi_dt.system.manifest import LIKELIHOOD_SCALE

# These options say where the work runs or where it starts, so a run may be resumed with other values.
_NO_EFFECT_ON_RESULTS = (
    "stage",
    "cmd",
    "force_jobs",
    "nj",
    "num_threads",
    "max_memory",
    "no_pipes",
    "min_success",
    "use_gpu",
)


@dataclasses.dataclass
class Run(Workspace):
    """One run of a stage, which `stage_run` makes.

    The stage writes into `dir`, adds its metrics to `results` and its utterances to `counts`, and ends with `finish`.
    """

    stage: str
    dir: Path
    options: StageOptions
    in_place: bool
    started: float = dataclasses.field(default_factory=time.monotonic)
    peak_before: int = dataclasses.field(default_factory=peak_megabytes)

    def fingerprint(self, but: tuple[str, ...] = ()) -> str:
        """A digest that changes with the inputs, and with the options that affect the result except those in `but`."""
        return _fingerprint(self.results, self.options, but)

    def record(self, finished: bool) -> Results:
        """The contents of `results.json` as they stand now."""
        counts = self.counts.metrics() if self.counts.used else {}
        return self.results | counts | {"finished": finished, "seconds": round(time.monotonic() - self.started, 2)}

    def fall_short(self, sentence: str) -> None:
        """Record that something which was asked for is missing."""
        log.warning("%s", sentence, extra={INCOMPLETE: True})
        self.results[INCOMPLETE] = f"{self.results.get(INCOMPLETE, '')} {sentence}".strip()

    def finish(self, *summary: str) -> Results:
        """Write `results.json`, log the lines of `summary`, and return the results.

        A stage that works in place gets a section of its own in the directory's `results.json`.
        """
        least_share = getattr(self.options, "min_success", 0.0)
        if self.counts.used and self.counts.are_below(least_share):
            self.fall_short(f"{self.counts.shortfall()}. That is under --min-success {least_share:g}.")
        results = self.record(finished=True)
        if self.in_place:
            write_results(self.dir, read_results(self.dir) | {self.stage: results})
        else:
            write_results(self.dir, results)

        if self.counts.used:
            log.info("%s", self.counts)
        for line in summary:
            log.info("%s", line)
        peak = peak_megabytes()
        log.debug("Peak memory: %d MB", peak)
        if peak > max(self.peak_before, results["options"].get("max_memory", peak)):
            log.warning("It took %d MB: --max-memory cannot bound the program, the model and one utterance.", peak)
        log.info("%s: done in %.1f s; see %s", self.stage, results["seconds"], self.dir)
        return results


def _fingerprint(results: Results, options: StageOptions, but: tuple[str, ...] = ()) -> str:
    ignored = (*_NO_EFFECT_ON_RESULTS, *but)
    settings = {name: value for name, value in results["options"].items() if name not in ignored}
    if options.SAMPLES_TO_FIT_MEMORY:
        settings["max_memory"] = results["options"]["max_memory"]
    paths = [*results["inputs"].values(), *options.input_paths().values()]
    return fingerprint((results["stage"], results["version"], settings), paths)


@contextmanager
def stage_run(
    options: StageOptions,
    out: PathLike,
    /,
    *,
    in_place: bool = False,
    log_dir: PathLike | None = None,
    **other_inputs: PathLike | None,
) -> Iterator[Run]:
    """Check the running stage's paths, lock `out`, back up others' work in it, and start the log and the workers.

    The inputs are the arguments that the stage declares; `other_inputs` are those that it has worked out. The number of
    jobs of its alignments is the default of `--nj`. `in_place` is for a stage whose job is to add to one of its inputs.
    `log_dir` replaces `out`/log as the place of the log.
    """
    declaration, inputs = current_call.get()
    stage, inputs = declaration.name, inputs | other_inputs
    folder = Path(out)
    paths = {name: os.fspath(path) for name, path in inputs.items() if path}
    results: dict[str, Any] = {
        "stage": stage,
        "makes": declaration.makes.value,
        "version": kaldi_dt.__version__,
        "options": dataclasses.asdict(options),
        "inputs": {name: os.path.abspath(path) for name, path in paths.items()},
    }
    if likelihood_scale.get() != 1:
        results[LIKELIHOOD_SCALE] = likelihood_scale.get()
    kinds = {name: field.metadata["kind"] for name, field in options.fields().items() if field.metadata.get("kind")}
    check_arguments(stage, {**inputs, **options.input_paths()}, kinds | dict(declaration.reads))
    _check_paths(declaration, folder, paths, options, in_place)
    warning = check_training_inputs(declaration, paths)
    if log_dir:
        log_file = Path(log_dir, f"{stage}.{folder.resolve().name}.log")
    else:
        log_file = folder / "log" / f"{stage}.log"

    with writing(folder), ExitStack() as cleanup:
        (folder / "log").mkdir(parents=True, exist_ok=True)
        cleanup.enter_context(_locked(folder))
        log_file.parent.mkdir(parents=True, exist_ok=True)
        cleanup.enter_context(logging_to(log_file))
        log.debug("%s", results)
        if warning:
            log.warning("%s", warning)
        if not in_place:
            read = [Path(path) for path in (*paths.values(), *options.input_paths().values())]
            starts_late = getattr(options, "stage", 0) > 0
            if backup := cleanup.enter_context(backing_up(declaration, folder, read, starts_late)):
                results["backup"] = os.path.abspath(backup)
            cleanup.enter_context(keeping_finished_model(folder, results))
        cleanup.enter_context(checking_features(declaration, folder, paths | options.input_paths()))
        checkpoints = Checkpoints(folder / f".{stage}", functools.partial(_fingerprint, results, options))
        num_jobs = stated_jobs(Path(paths["ali"])) if "ali" in paths else None
        finished = False
        try:
            with working(stage, options, folder, checkpoints, num_jobs or USUAL_JOBS) as workers:
                max_memory = getattr(options, "max_memory", DataPassOptions.max_memory)
                counts = UtteranceCounts(getattr(options, "min_success", None) if declaration.learns else None)
                yield Run(workers, max_memory, counts, results, stage, folder, options, in_place)
            finished = True
        except InputError as error:
            log.debug("Failed: %s", error)
            raise
        finally:
            checkpoints.close(finished)


def _check_paths(
    stage: Declaration, folder: Path, arguments: dict[str, str], options: StageOptions, in_place: bool
) -> None:
    option_inputs = {flag(name): path for name, path in options.input_paths().items()}
    if not in_place:
        check_output(stage, folder, arguments, option_inputs)
    if options.no_pipes:
        for path in (*arguments.values(), *option_inputs.values()):
            for script in sorted(Path(path).absolute().glob("*.scp")):
                refuse_pipes(script)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other runs out. The system lifts the lock however the process ends, so there is never a stale one."""
    with open(folder / "log" / ".lock", "w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                "another run is writing to it", "Wait for that run, or give another directory", folder
            ) from None
        except OSError:
            log.warning("%s is on a file system without locks: start no second run there.", folder)
        for path in folder.glob(".*.partial"):
            if PARTIAL_NAME.fullmatch(path.name):  # A killed run was writing it.
                path.unlink()
        yield
