"""--cmd slurm on the one-node Slurm of tools/slurm.sh, which .ci/run starts. Never on anyone's real cluster."""

import os
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import kaldi_dt
from tests.tiny import mean_distance

HAS_TEST_SLURM = Path(os.environ.get("SLURM_CONF", "/nowhere")).with_name("munged.pid").exists()
pytestmark = pytest.mark.skipif(not HAS_TEST_SLURM, reason="needs tools/slurm.sh")
SLURM = "slurm --partition test --mem 1G --time 10"


def running(name):
    line = ["squeue", "--noheader", "--states=RUNNING", f"--name={name}", "--format=%i %m %l"]
    return subprocess.run(line, capture_output=True, text=True, check=True).stdout.split()


def test_training_survives_a_cancelled_job(recipe, caplog):
    dirs = ("data/train", "data/lang", "exp/tri1_ali", "exp/tri1_denlats")
    # A job waits at one utterance for as long as the file `hold` exists.
    *lines, last = Path("data/train/feats.scp").read_text().splitlines()
    key = last.split()[0]
    kaldi_dt.write_matrix("last.mat", dict(kaldi_dt.read_features("data/train/feats.scp"))[key])
    announce = "echo ${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID > id; mv id held"
    lines.append(f"{key} {announce}; while [ -e hold ]; do sleep 0.1; done; cat last.mat |\n")
    Path("data/train/feats.scp").write_text("\n".join(lines))
    Path("hold").touch()
    with ThreadPoolExecutor(1) as pool:
        try:
            training = pool.submit(kaldi_dt.train_mmi, *dirs, "my exp", num_iters=2, tau=20, cmd=SLURM)
            while not Path("held").exists() and not training.done():
                time.sleep(0.05)
            job = Path("held").read_text().strip()
            _, memory, limit = running("kaldi-dt-train-mmi-job")[-3:]
            subprocess.run(["scancel", job], check=True)
            while job in running("kaldi-dt-train-mmi-job"):
                time.sleep(0.05)
            time.sleep(0.5)
        finally:
            Path("hold").unlink()
        training.result()
    assert (memory, limit) == ("1G", "10:00") and "tried once more" in caplog.text
    assert any("CANCELLED" in log.read_text() for log in Path("my exp/log").glob("*-job.*.log"))
    assert mean_distance("my exp/final.mdl", "exp/tri1_mmi/2.mdl") < 0.01


def test_an_array_decodes_as_threads_do(recipe):
    for name, cmd in (("local", "local"), ("jobs", SLURM)):
        kaldi_dt.decode("exp/tri1/graph", "data/test", f"exp/tri1/{name}", cmd=cmd, nj=2, skip_scoring=True)
    for name in ("lat.1.gz", "lat.2.gz", "hyp.txt"):
        assert Path("exp/tri1/local", name).read_bytes() == Path("exp/tri1/jobs", name).read_bytes()


def test_a_refusal_by_slurm_is_passed_on(recipe, command):
    ended = command("decode exp/tri1/graph data/test exp/tri1/out --cmd", "slurm --partition nowhere")
    ended.refused("Slurm refused", "partition")
