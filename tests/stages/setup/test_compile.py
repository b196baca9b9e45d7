"""Each command is a process with an empty cache, as on a new machine."""

import os
import subprocess
import sys

import pytest

from kaldi_dt.compiled.kernel_list import KernelCall, calls_by_stage
from kaldi_dt.stages.registry import STAGES

SMALL_STAGE = "build-const-arpa-lm"


@pytest.fixture
def new_machine(tmp_path):
    def call(*words, program=("-m", "kaldi_dt")):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run([sys.executable, *program, *words], capture_output=True, text=True, env=environment)
        return done.returncode, done.stdout + done.stderr

    return call


def test_after_it_a_stage_compiles_nothing(new_machine, tmp_path):
    status, said = new_machine("compile", "--stages", SMALL_STAGE, "--num-threads", "2")
    assert status == 0 and f"Compiled {len(calls_by_stage()[SMALL_STAGE])} kernels" in said
    status, said = new_machine(SMALL_STAGE, "data/local/lm.arpa", "data/lang", tmp_path / "lang")
    assert status == 0 and "Compiling" not in said
    assert "already" in new_machine("compile", "--stages", SMALL_STAGE)[1]


def test_another_process_compiles_what_is_needed_later(new_machine):
    script = f"""
import time
from kaldi_dt.jobs.compilers import compiling_ahead, missing_calls
first, *_, last = missing_calls([{SMALL_STAGE!r}])
with compiling_ahead([{SMALL_STAGE!r}], 2):
    first.compile()
    for _ in range(600):
        if last.is_on_disk():
            print("It is there.")
            break
        time.sleep(0.1)
"""
    assert new_machine(program=("-c", script)) == (0, "It is there.\n")


def test_a_cache_that_cannot_be_written_is_an_error(new_machine, tmp_path):
    (tmp_path / "cache").write_text("A file is in the folder's way.")
    status, said = new_machine("compile", "--stages", SMALL_STAGE)
    assert status == 1 and "NUMBA_CACHE_DIR" in said


def test_an_unknown_stage(command):
    ended = command("compile --stages train-pmc")
    assert ended.status == 2 and "train-pmce" in ended.err


def test_the_list_has_every_stage_and_its_types_come_back_as_they_went():
    listed = calls_by_stage()
    assert listed.keys() == STAGES.keys()
    for call in {call for calls in listed.values() for call in calls}:
        assert KernelCall.of(call.name, call._signature()) == call
