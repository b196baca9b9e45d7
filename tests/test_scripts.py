import os
import runpy
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import kaldialign
import pytest

import kaldi_dt
from tests.recipe_runs import run_serving_stages
from tests.tiny import ROOT, TINY, text_table


def run(*command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=os.environ | {"PATH": path})
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_drop_in_script_prints_both_errors(recipe, command):
    done = run_serving_stages([ROOT / "egs/drop_in/run_pmce.sh", "--system", "tri2", "--dev", "data/train"], command)
    assert done.returncode == 0, done.stdout + done.stderr
    before, after = done.stdout.splitlines()[-2:]
    assert before.startswith("Before: %WER") and "exp/tri2/" in before
    assert after.startswith("After:  %WER") and "exp/tri2_pmce/" in after


def test_the_benchmark_without_kaldi_says_so():
    out = run(sys.executable, ROOT / "tools/benchmark.py", "--repeats", "1", "--stages", "decode,train-mmi", TINY)
    rows = [line.split(" | ") for line in out.splitlines()[-2:]]
    assert "Without Kaldi" in out and [row[0] for row in rows] == ["| decode", "| train-mmi"]
    assert all(float(row[3]) > 1 for row in rows)  # No stage is under its floor.


def test_the_table_of_criteria_starts_from_kaldis_errors(recipe):
    shutil.copytree("data/test", "data/dev")
    options = "--acwt 0.1 --decode-acwt 0.083333 --min-lmwt 10 --max-lmwt 10 --only ^MPE$ tri1".split()
    out = run(sys.executable, ROOT / "tools/compare_criteria.py", *options)
    ml, mpe = (line.split(" | ") for line in out.splitlines()[-2:])
    said, heard = text_table("data/test/text"), text_table(TINY / "expected/test_best_words_tri1.txt")
    errors = sum(kaldialign.edit_distance(said[key], heard[key])["total"] for key in said)
    assert ml[1] == "ML" and ml[4].endswith(f"({errors})")
    assert mpe[1] == "MPE" and " to " in mpe[6]


def test_the_table_of_criteria_compares_networks_with_both_baselines(recipe, monkeypatch, capsys):
    pytest.importorskip("torch")
    shutil.copytree("data/test", "data/dev")
    options = "--min-lmwt 10 --max-lmwt 10 --only ^ML$ --against MPE --networks tri1".split()
    small = {"num_epochs": 10, "hidden_dim": 48, "minibatch_size": 160, "num_threads": 1}
    monkeypatch.setattr(sys, "argv", ["compare_criteria.py", *options])
    monkeypatch.setattr(kaldi_dt, "train_nnet", partial(kaldi_dt.train_nnet, **small))
    monkeypatch.setattr(kaldi_dt, "train_pmce", partial(kaldi_dt.train_pmce, num_epochs=1, num_threads=1))
    runpy.run_path(str(ROOT / "tools/compare_criteria.py"), run_name="__main__")
    out = capsys.readouterr().out
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in out.splitlines()[2:]]
    assert [row[1] for row in rows] == ["ML", "MPE", "network", "network, then P-MCE"]
    assert [[bool(cell) for cell in row[6:]] for row in rows[:2]] == [[False, False], [True, False]]
    for row in rows[2:]:
        for baseline, interval in zip(rows[:2], row[6:], strict=True):
            low, high = map(float, interval.split(" to "))
            assert low <= float(row[4].split()[0]) - float(baseline[4].split()[0]) <= high


def test_the_timing_of_a_model_has_a_row_for_each_task(recipe):
    kaldi_dt.export_model("exp/tri1", "data/lang", "exp/tri1/graph", "model", mfcc_config="conf/mfcc.conf")
    out = run(sys.executable, ROOT / "tools/time_model.py", "--repeats", "1", "model", "data/test")
    tasks = [line.split("`")[1] for line in out.splitlines()[2:]]
    assert tasks == ["transcribe", *["force-align"] * 3, "transcribe", "align"]
    assert f"in {len(text_table('data/test/text'))} files" in out
