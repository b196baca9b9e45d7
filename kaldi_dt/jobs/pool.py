"""The jobs that a stage has asked a launcher for: which of them are still to be counted on."""

import os
import shlex
import sys
import tempfile
import time
from logging import getLogger
from pathlib import Path

from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.jobs.heartbeat import Heartbeat, HeartbeatMonitor
from kaldi_dt.jobs.launchers import JobArray, Launcher, Submission
from kaldi_dt.jobs.work_queue import QueueState, WorkQueue, pause

_HEARTBEAT_CHECK_SECONDS = 1.0
_LEAVING_SECONDS = 2.0  # How long a stage waits at its end for its jobs to finish their logs.
# Jobs get these as the stage has them, whatever a launcher or path.sh makes of them.
_VARIABLES_FOR_JOBS = ("PYTHONPATH", "PYTHONHOME", "NUMBA_CACHE_DIR")


class JobPool:
    """A queue in a new folder under `scratch`, and its jobs.

    `log` is the pattern of their logs, relative to `out`. Their numbers follow `last_job`.
    """

    def __init__(
        self, launcher: Launcher, num_threads: int, out: Path, log: Path, scratch: Path, last_job: int
    ) -> None:
        self.queue = WorkQueue(Path(tempfile.mkdtemp(prefix="jobs-", dir=scratch)))
        self.last_job = last_job
        self.active: set[int] = set()  # Running, or waiting in the queue.
        self.complaint = ""  # What the launcher last said about a failure.
        self._launcher = launcher
        self._array = JobArray(out, self._write_script().relative_to(out), log, num_threads, range(0))
        self._submissions: dict[range, Submission] = {}
        self._monitors: dict[int, HeartbeatMonitor] = {}
        self._last_heartbeat_check = time.monotonic()
        self._heartbeat = Heartbeat(self.queue.stage_heartbeat)

    def _write_script(self) -> Path:
        # A job that leaves the queue after the stage's end need not start Python.
        lines = [
            f"[ -e {shlex.quote(str(self.queue.stage_heartbeat))} ] || exit 0",
            f"cd {shlex.quote(os.getcwd())} || exit 1",
        ]
        for variable in _VARIABLES_FOR_JOBS:
            if variable in os.environ:
                lines.append(f"export {variable}={shlex.quote(os.environ[variable])}")
            else:
                lines.append(f"unset {variable}")
        command = shlex.join([sys.executable, "-m", "kaldi_dt.jobs", str(self.queue.folder)])
        script = self.queue.folder / "job.sh"
        write_lines(script, [*lines, f'exec {command} "$1"'])
        return script

    def log_of(self, job: int) -> Path:
        """The full path of a job's log."""
        return self._array.log_of(job)

    def grow_to(self, num_jobs: int) -> bool:
        """Ask for as many jobs as are lacking, within the launcher's limit. Returns whether any were."""
        lacking = min(num_jobs, self._launcher.max_jobs or num_jobs) - len(self.active)
        if lacking <= 0:
            return False
        jobs = range(self.last_job + 1, self.last_job + 1 + lacking)
        for job in jobs:
            self.log_of(job).unlink(missing_ok=True)  # An earlier run's log must not pass for this job's.
        getLogger("kaldi_dt").info("Starting %d jobs, with logs in %s", lacking, self._array.log_of("*"))
        self._submissions[jobs] = self._launcher.submit(self._array._replace(jobs=jobs))
        self.last_job = jobs[-1]
        self.active.update(jobs)
        return True

    def look(self) -> QueueState:
        """List the queue, and take the jobs that have ended or fallen silent out of `active`."""
        state = self.queue.state()
        self.active -= state.ended
        lost: set[int] = set()
        for jobs, submission in list(self._submissions.items()):
            complaint = submission.outcome()
            if complaint is not None:
                self.complaint = complaint
                lost.update(jobs)
                self._submissions.pop(jobs).close(wait=True)
        # A launcher reports only when its whole array has ended, so single jobs are watched by their heartbeats.
        if time.monotonic() - self._last_heartbeat_check > _HEARTBEAT_CHECK_SECONDS:
            self._last_heartbeat_check = time.monotonic()
            lost.update(job for job in self.active & state.started if not self._is_alive(job))
        for job in lost & self.active:
            self.queue.mark_ended(job)
        self.active -= lost
        return state

    def _is_alive(self, job: int) -> bool:
        if job not in self._monitors:
            self._monitors[job] = HeartbeatMonitor(self.queue.job_heartbeat(job))
        return self._monitors[job].is_alive()

    def close(self, wait: bool) -> None:
        """Dismiss the jobs, and if `wait` is true give them a moment to leave."""
        self._heartbeat.stop()
        since = time.monotonic()
        while wait and time.monotonic() - since < _LEAVING_SECONDS:
            state = self.queue.state()
            if self.active & state.started <= state.ended:
                break
            pause(since)
        for submission in self._submissions.values():
            submission.close(wait)
