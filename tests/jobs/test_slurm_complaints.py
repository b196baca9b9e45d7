"""How the Slurm launcher tells which jobs failed. This needs no Slurm."""

from pathlib import Path
from types import SimpleNamespace

from kaldi_dt.jobs.launchers import JobArray
from kaldi_dt.jobs.slurm import _complaints


def test_a_job_has_failed_if_and_only_if_it_left_no_output(tmp_path):
    outputs = {number: tmp_path / f"results.{number}" for number in (1, 2, 3)}
    array = JobArray(tmp_path, Path("job.sh"), Path("pass.JOB.log"), 1, outputs)
    outputs[1].touch()
    array.log_of(3).write_text("Decoding: job 3 is done, in 100 MB.\n")
    jobs = {
        1: SimpleNamespace(job_id="7_0", stdout=lambda: "a harmless warning"),
        2: SimpleNamespace(job_id="7_1", stdout=lambda: "submitit INFO starting\nTIME LIMIT"),
        3: SimpleNamespace(job_id="7_2", stdout=lambda: None),
    }
    assert _complaints(array, jobs) == "TIME LIMIT; Slurm job 7_2 did not finish"
    assert array.log_of(2).read_text() == "TIME LIMIT\n"
