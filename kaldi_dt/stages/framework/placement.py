"""From `--cmd`, `--nj`, `--num-threads` and `--no-pipes` to the workers that a stage gets."""

import logging
import shlex
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from threadpoolctl import threadpool_limits

from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.kaldi.streams import end_commands, pipes_allowed, writing
from kaldi_dt.jobs.cluster import Cluster
from kaldi_dt.jobs.journal import Journal
from kaldi_dt.jobs.launchers import Launcher, find_program, kaldi_launcher
from kaldi_dt.jobs.slurm import slurm_launcher
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.stages.framework.options import USUAL_JOBS, StageOptions


def launcher_of(options: StageOptions) -> Launcher | None:
    """The launcher that `--cmd` names, or None for threads in this process."""
    try:
        name, *rest = shlex.split(getattr(options, "cmd", "")) or ["local"]
    except ValueError as error:
        raise UsageError(f"--cmd cannot be split into words ({error}).") from None
    if name == "local":
        return None
    if name == "slurm":
        return slurm_launcher(shlex.join(rest))
    if program := find_program(name):
        return kaldi_launcher([program, *rest])
    if Path(name).name != "run.pl":
        remedy = "Put Kaldi's utils/ on PATH; or use --cmd slurm or --cmd local, which need no Kaldi"
        raise InputError("--cmd names this launcher, but there is no such program", remedy, name)
    logging.getLogger("kaldi_dt").info("There is no %s here, so the work runs in threads on this machine.", name)
    return None


@contextmanager
def working(options: StageOptions, out: Path, journal: Journal, num_jobs: int = USUAL_JOBS) -> Iterator[Workers]:
    """The workers of a stage. `out` gets the jobs' logs, and `num_jobs` holds unless `--nj` is given."""
    launcher = launcher_of(options)
    cluster = Cluster(launcher, options.num_threads or 1, out, journal.scratch) if launcher else None
    workers = Workers(options.num_threads, getattr(options, "nj", None) or num_jobs, journal, cluster)
    pipes_before = pipes_allowed.set(pipes_allowed.get() and not options.no_pipes)
    try:
        with threadpool_limits(1):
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
    finally:
        pipes_allowed.reset(pipes_before)


@contextmanager
def working_without_dir(options: StageOptions) -> Iterator[Workers]:
    """The workers of a stage that has no output directory.

    Jobs get a folder in the current directory, which stays only after a failure, for the sake of their logs.
    """
    folder = Path(f"kaldi_dt_jobs.{uuid.uuid4().hex[:8]}")
    journal = Journal(folder / ".work", lambda: "")  # Nothing is resumed, so the inputs need no fingerprint.
    with working(options, folder, journal) as workers, writing(Path.cwd()):
        if workers.cluster:
            (folder / "log").mkdir(parents=True)
        try:
            yield workers
        finally:
            journal.close(finished=True)
    shutil.rmtree(folder, ignore_errors=True)
