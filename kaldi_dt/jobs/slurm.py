"""`--cmd slurm`: job arrays through submitit, with no Kaldi script."""

import io
import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import redirect_stderr
from typing import Any

from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.kaldi.text import flag, split_settings
from kaldi_dt.jobs.launchers import MAX_COMPLAINT_LENGTH, JobArray, Launcher

_OPTIONS = ("partition", "mem", "time", "account", "qos", "constraint", "max_jobs_run")
_DEFAULT_MAX_JOBS_RUN = 256
# The pause between calls of squeue grows, so that short jobs are noticed soon and long ones do not burden Slurm.
_FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 15.0
_PAUSE_GROWTH = 1.2
_MAX_SQUEUE_FAILURES = 20  # In a row.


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
    max_jobs_run = int(given.pop("max_jobs_run", _DEFAULT_MAX_JOBS_RUN))

    def launch(array: JobArray, jobs: list[int]) -> str:
        if "%" in str(array.dir):
            raise InputError("Slurm takes % in a path for a pattern", "Give another directory", array.dir)
        executor = submitit.SlurmExecutor(array.dir / array.script.parent / "slurm")
        # None overrides submitit's limit of five minutes and its key for accounting.
        executor.update_parameters(
            job_name=f"kaldi-dt-{array.log.name.partition('.')[0]}",
            time=None,
            wckey=None,
            cpus_per_task=array.num_threads,
            array_parallelism=max_jobs_run,
            stderr_to_stdout=True,
            use_srun=False,
            additional_parameters=given,
        )
        try:
            with redirect_stderr(io.StringIO()):  # It prints what its exception also says.
                submitted = executor.map_array(_become_job, [array] * len(jobs), jobs)
        except (submitit.core.utils.FailedJobError, submitit.core.utils.FailedSubmissionError) as error:
            cause = f"Slurm refused the jobs ({' '.join(str(error).split())[-MAX_COMPLAINT_LENGTH:]})"
            raise InputError(cause, "Check the options in --cmd") from error
        _wait(submitted[0].job_id.partition("_")[0])
        return _complaints(array, dict(zip(jobs, submitted, strict=True)))

    return launch


def _become_job(array: JobArray, job: int) -> None:
    """Replace submitit's process, which would ignore scancel, by the job."""
    log = os.open(array.log_of(job), os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
    for stream in (1, 2):
        os.dup2(log, stream)
    signal.signal(signal.SIGUSR2, signal.SIG_IGN)  # submitit has it sent 90 s before the time limit.
    os.execvp("sh", ["sh", str(array.dir / array.script), str(job)])


def _wait(array_id: str) -> None:
    """Wait until the array has left the queue, and cancel it if the waiting is broken off.

    submitit asks sacct, and would wait for ever for a cancelled job on a cluster without accounting.
    """
    pause = _FIRST_PAUSE_SECONDS
    failures = 0
    try:
        while failures < _MAX_SQUEUE_FAILURES:
            time.sleep(pause)
            pause = min(_PAUSE_GROWTH * pause, _LONGEST_PAUSE_SECONDS)
            squeue = subprocess.run(["squeue", "--noheader", "--jobs", array_id], capture_output=True, text=True)
            if "Invalid job id" in squeue.stderr:  # Slurm has already forgotten the array.
                return
            if squeue.returncode:
                failures += 1
            elif squeue.stdout.strip():
                failures = 0
            else:
                return
        message = squeue.stderr.strip()[-MAX_COMPLAINT_LENGTH:]
        raise InputError(f"squeue keeps failing ({message})", "Run again once Slurm answers")
    except BaseException:
        subprocess.Popen(["scancel", array_id], stderr=subprocess.DEVNULL, start_new_session=True)
        raise


def _complaints(array: JobArray, submitted: dict[int, Any]) -> str:
    """Why jobs left no output, given submitit's job for each number.

    What Slurm printed about a job, such as that it reached a time limit, is added to the job's log.
    """
    unfinished = array.unfinished()
    complaints = []
    for number, job in submitted.items():
        lines = (job.stdout() or "").splitlines()
        messages = [line for line in lines if not line.startswith("submitit INFO")]
        if messages:
            with open(array.log_of(number), "a") as log:
                print(*messages, sep="\n", file=log)
        if number in unfinished:
            complaints.append(messages[-1] if messages else f"Slurm job {job.job_id} did not finish")
    return "; ".join(complaints)[-MAX_COMPLAINT_LENGTH:]
