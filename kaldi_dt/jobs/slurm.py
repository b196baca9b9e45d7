"""`--cmd slurm`: job arrays through submitit, with no Kaldi script."""

import io
import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import redirect_stderr, suppress
from typing import Any

from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.kaldi.text import flag, split_settings
from kaldi_dt.jobs.launchers import MAX_COMPLAINT_LENGTH, JobArray, Launcher

_OPTIONS = ("partition", "mem", "time", "account", "qos", "constraint", "max_jobs_run")
_DEFAULT_MAX_JOBS_RUN = 256
# The pause between calls of squeue grows, so that early failures are noticed soon and long jobs do not burden Slurm.
_FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 15.0
_PAUSE_GROWTH = 1.2
_MAX_SQUEUE_FAILURES = 20  # In a row.
_CANCEL_SECONDS = 2.0


def slurm_launcher(options: str) -> Launcher:
    """The launcher for `--cmd slurm`. `options` are such as `--partition cpu --mem 4G --time 2:00:00`."""
    given = {setting.name: setting.value for setting in split_settings([("--cmd", options)])}
    for name, value in given.items():
        if name not in _OPTIONS:
            raise UsageError(f"--cmd slurm takes {', '.join(map(flag, _OPTIONS))}, not {flag(name)}.")
        if name == "max_jobs_run" and not re.fullmatch("[1-9][0-9]*", value):
            raise UsageError(f"--max-jobs-run takes a whole number, not {value!r}.")
    try:
        import submitit
    except ImportError:
        raise InputError("--cmd slurm needs submitit", "Run pip install 'kaldi_dt[slurm]'") from None
    if not all(map(shutil.which, ("sbatch", "squeue", "scancel", "srun"))):
        raise InputError("--cmd slurm cannot find Slurm's programs", "Run on a submit host, or leave --cmd out")
    max_jobs = int(given.pop("max_jobs_run", _DEFAULT_MAX_JOBS_RUN))

    def submit(array: JobArray) -> "_SlurmArray":
        if "%" in str(array.dir):
            raise InputError("Slurm takes % in a path for a pattern", "Give another directory", array.dir)
        executor = submitit.SlurmExecutor(array.dir / array.script.parent / "slurm")
        # None overrides submitit's limit of five minutes and its key for accounting.
        executor.update_parameters(
            job_name=f"kaldi-dt-{array.log.name.partition('.')[0]}",
            time=None,
            wckey=None,
            cpus_per_task=array.num_threads,
            array_parallelism=max_jobs,
            stderr_to_stdout=True,
            use_srun=False,
            additional_parameters=given,
        )
        try:
            with redirect_stderr(io.StringIO()):  # It prints what its exception also says.
                submitted = executor.map_array(_become_job, [array] * len(array.jobs), array.jobs)
        except (submitit.core.utils.FailedJobError, submitit.core.utils.FailedSubmissionError) as error:
            cause = f"Slurm refused the jobs ({' '.join(str(error).split())[-MAX_COMPLAINT_LENGTH:]})"
            raise InputError(cause, "Check the options in --cmd") from error
        return _SlurmArray(array, submitted)

    return Launcher(submit, max_jobs)


def _become_job(array: JobArray, job: int) -> None:
    """Replace submitit's process, which would ignore scancel, by the job."""
    log = os.open(array.log_of(job), os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
    for stream in (1, 2):
        os.dup2(log, stream)
    signal.signal(signal.SIGUSR2, signal.SIG_IGN)  # submitit has it sent 90 s before the time limit.
    os.execvp("sh", ["sh", str(array.dir / array.script), str(job)])


class _SlurmArray:
    """An array in Slurm's queue. `submitted` are submitit's objects for its jobs."""

    def __init__(self, array: JobArray, submitted: list[Any]) -> None:
        self._array = array
        self._submitted = dict(zip(array.jobs, submitted, strict=True))
        self._id = submitted[0].job_id.partition("_")[0]
        self._pause = _FIRST_PAUSE_SECONDS
        self._next_look = time.monotonic() + self._pause
        self._failures = 0
        self._has_left = False

    def outcome(self) -> str | None:
        if time.monotonic() < self._next_look:
            return None
        self._pause = min(_PAUSE_GROWTH * self._pause, _LONGEST_PAUSE_SECONDS)
        self._next_look = time.monotonic() + self._pause
        if self._is_in_queue():
            return None
        self._has_left = True
        last_words = [lines[-1] for lines in map(_messages_of, self._submitted.values()) if lines]
        return "; ".join(last_words)[-MAX_COMPLAINT_LENGTH:]

    def _is_in_queue(self) -> bool:
        """submitit asks sacct, and would wait for ever for a cancelled job on a cluster without accounting."""
        squeue = subprocess.run(["squeue", "--noheader", "--jobs", self._id], capture_output=True, text=True)
        if "Invalid job id" in squeue.stderr:  # Slurm has already forgotten the array.
            return False
        if not squeue.returncode:
            self._failures = 0
            return bool(squeue.stdout.strip())
        self._failures += 1
        if self._failures >= _MAX_SQUEUE_FAILURES:
            message = squeue.stderr.strip()[-MAX_COMPLAINT_LENGTH:]
            raise InputError(f"squeue keeps failing ({message})", "Run again once Slurm answers")
        return True

    def close(self, wait: bool) -> None:
        if not self._has_left:
            # Jobs that end by themselves are left to, so that Slurm's accounts do not show them as cancelled.
            command = ["scancel", "--state=PENDING", self._id] if wait else ["scancel", self._id]
            scancel = subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True)
            with suppress(subprocess.TimeoutExpired):
                scancel.wait(_CANCEL_SECONDS if wait else 0)
        for number, job in self._submitted.items():
            if lines := _messages_of(job):
                with suppress(OSError), open(self._array.log_of(number), "a") as log:
                    print(*lines, sep="\n", file=log)


def _messages_of(job: Any) -> list[str]:
    """What Slurm printed about one of submitit's jobs, such as that it reached a time limit."""
    return [line for line in (job.stdout() or "").splitlines() if not line.startswith("submitit INFO")]
