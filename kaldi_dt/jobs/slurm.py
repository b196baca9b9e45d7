"""`--cmd slurm`: job arrays through submitit, with no Kaldi script."""

import io
import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.kaldi.text import flag, split_settings
from kaldi_dt.jobs.launchers import JobArray, Launcher

_OPTIONS = ("partition", "mem", "time", "account", "qos", "constraint", "max_jobs_run")
_FIRST_LOOK, _SLOWEST_LOOK, _MOST_SILENT_LOOKS = 0.5, 15.0, 20


def slurm_launcher(options: str) -> Launcher:
    """`options` are such as `--partition cpu --mem 4G --time 2:00:00`."""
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
    at_once = int(given.pop("max_jobs_run", 256))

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
            array_parallelism=at_once,
            stderr_to_stdout=True,
            use_srun=False,
            additional_parameters=given,
        )
        try:
            with redirect_stderr(io.StringIO()):  # It prints what its exception also says.
                submitted = executor.map_array(_become, [array] * len(jobs), jobs)
        except (submitit.core.utils.FailedJobError, submitit.core.utils.FailedSubmissionError) as error:
            cause = f"Slurm refused the jobs ({' '.join(str(error).split())[-300:]})"
            raise InputError(cause, "Check the options in --cmd") from error
        _wait(submitted[0].job_id.partition("_")[0])
        return "; ".join(filter(None, map(_slurms_complaint, submitted, map(array.log_of, jobs))))[-300:]

    return launch


def _become(array: JobArray, job: int) -> None:
    """Replace submitit's process, which would ignore scancel, by the job."""
    log = os.open(array.log_of(job), os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
    for stream in (1, 2):
        os.dup2(log, stream)
    signal.signal(signal.SIGUSR2, signal.SIG_IGN)  # submitit has it sent 90 s before the time limit.
    os.execvp("sh", ["sh", str(array.dir / array.script), str(job)])


def _wait(array_id: str) -> None:
    """submitit asks sacct, and would wait for ever for a cancelled job on a cluster without accounting."""
    pause, silent = _FIRST_LOOK, 0
    try:
        while silent < _MOST_SILENT_LOOKS:
            time.sleep(pause)
            asked = subprocess.run(["squeue", "--noheader", "--jobs", array_id], capture_output=True, text=True)
            if "Invalid job id" in asked.stderr or not (asked.returncode or asked.stdout.strip()):
                return
            pause, silent = min(1.2 * pause, _SLOWEST_LOOK), silent + 1 if asked.returncode else 0
        raise InputError(f"squeue keeps failing ({asked.stderr.strip()[-200:]})", "Run again once Slurm answers")
    except BaseException:
        subprocess.Popen(["scancel", array_id], stderr=subprocess.DEVNULL, start_new_session=True)
        raise


def _slurms_complaint(job: Any, log: Path) -> str:
    """Why the job did not end well. What Slurm said of it, such as a time limit, is added to its log."""
    said = [line for line in (job.stdout() or "").splitlines() if not line.startswith("submitit INFO")]
    if said:
        with open(log, "a") as file:
            print(*said, sep="\n", file=file)
    if log.exists() and " is done, in " in log.read_text(errors="replace"):
        return ""
    return said[-1] if said else f"Slurm job {job.job_id} did not finish"
