"""From `--cmd`, `--nj`, `--num-threads` and `--no-pipes` to the workers that a stage gets."""

import shlex
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from threadpoolctl import threadpool_limits

from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.kaldi.path_sh import PathSh, path_sh
from kaldi_dt.io.kaldi.streams import end_commands, pipes_allowed, writing
from kaldi_dt.jobs.checkpoints import Checkpoints
from kaldi_dt.jobs.cluster import Cluster
from kaldi_dt.jobs.launchers import Launcher, find_program, kaldi_launcher, max_jobs_run
from kaldi_dt.jobs.slurm import slurm_launcher
from kaldi_dt.jobs.threads import available_cores
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.messages import log
from kaldi_dt.stages.framework.options import USUAL_JOBS, StageOptions

_outer_cluster: ContextVar[Cluster | None] = ContextVar("outer_cluster", default=None)


def _command_words(options: StageOptions) -> list[str]:
    try:
        return shlex.split(getattr(options, "cmd", "")) or ["local"]
    except ValueError as error:
        raise UsageError(f"--cmd cannot be split into words ({error}).") from None


def _launcher_of(options: StageOptions) -> Launcher | None:
    """The launcher that `--cmd` names, or None for threads in this process."""
    name, *rest = _command_words(options)
    force_jobs = getattr(options, "force_jobs", False)
    if name == "local":
        if force_jobs:
            log.warning("--force-jobs has no effect without a launcher, such as --cmd run.pl.")
        return None
    if Path(name).name == "run.pl" and not force_jobs:
        return None
    if name == "slurm":
        return slurm_launcher(shlex.join(rest))
    if program := find_program(name):
        return kaldi_launcher([program, *rest])
    remedy = "Put Kaldi's utils/ on PATH; or use --cmd slurm or --cmd local, which need no Kaldi"
    raise InputError("--cmd names this launcher, but there is no such program", remedy, name)


def _local_threads(options: StageOptions, num_jobs: int) -> int:
    """The number of threads in this process.

    With run.pl, `--num-threads` counts for each job, as it does in Kaldi. Of run.pl's own options only the limit on
    the jobs that run at once means anything on one machine.
    """
    name, *rest = _command_words(options)
    if Path(name).name != "run.pl":
        return options.num_threads
    limits = [available_cores()]
    if options.num_threads:
        limits.append(num_jobs * options.num_threads)
    if max_jobs := max_jobs_run(rest):
        limits.append(max_jobs * (options.num_threads or 1))
    return min(limits)


@contextmanager
def _running_commands(allowed: bool) -> Iterator[None]:
    """Say whether commands from the input may run, and with them the recipe's path.sh."""
    allowed = allowed and pipes_allowed.get()
    pipes_before = pipes_allowed.set(allowed)
    path_sh_before = path_sh.set((path_sh.get() or PathSh()) if allowed else None)
    try:
        yield
    finally:
        path_sh.reset(path_sh_before)
        pipes_allowed.reset(pipes_before)


@contextmanager
def _taking_over_queue(cluster: Cluster | None) -> Iterator[None]:
    """When one stage calls another, the caller's idle jobs could fill the queue that the other's are waiting in."""
    outer = _outer_cluster.get()
    if outer and cluster:
        outer.dismiss_jobs()
    before = _outer_cluster.set(cluster or outer)
    try:
        yield
    finally:
        _outer_cluster.reset(before)


@contextmanager
def working(
    stage: str, options: StageOptions, out: Path, checkpoints: Checkpoints, num_jobs: int = USUAL_JOBS
) -> Iterator[Workers]:
    """The workers of a stage. `out` gets the jobs' logs, and `num_jobs` holds unless `--nj` is given."""
    num_jobs = getattr(options, "nj", None) or num_jobs
    with _running_commands(not options.no_pipes):
        launcher = _launcher_of(options)
        cluster = (
            Cluster(launcher, options.num_threads or 1, out, f"{stage}-job", checkpoints.scratch) if launcher else None
        )
        workers = Workers(_local_threads(options, num_jobs), num_jobs, checkpoints, cluster)
        try:
            with _taking_over_queue(cluster), threadpool_limits(1):
                yield workers
        except KeyboardInterrupt:
            workers.close(wait=False)  # A kernel cannot be stopped, and what it returns is not wanted.
            end_commands()
            raise
        except BaseException:
            workers.close()
            raise
        else:
            workers.close()


@contextmanager
def working_without_dir(options: StageOptions) -> Iterator[Workers]:
    """The workers of a stage that has no output directory.

    Jobs get a folder in the current directory, which stays only after a failure, for the sake of their logs.
    """
    folder = Path(f"kaldi_dt_jobs.{uuid.uuid4().hex[:8]}")
    checkpoints = Checkpoints(folder / ".work", lambda: "")  # Nothing is resumed, so the inputs need no fingerprint.
    try:
        with working("pass", options, folder, checkpoints) as workers, writing(Path.cwd()):
            if workers.cluster:
                (folder / "log").mkdir(parents=True)
            yield workers
    finally:
        checkpoints.close(finished=True)
    shutil.rmtree(folder, ignore_errors=True)
