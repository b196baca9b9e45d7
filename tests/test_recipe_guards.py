"""A recipe loses none of a user's files, and never mixes two corpora.

Most of these run the custom recipe's own run.sh with a kaldi-dt whose later stages only leave a file, to save time.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.tiny import ROOT, TINY, copy_recipes, text_table

# Each stage writes the name of the run into a file of its output.
STUB = """#!/usr/bin/env bash
out=${!#}
case $1 in
  import-corpus) exec python -m kaldi_dt "$@" ;;
  report) file=$out ;;
  format-lm) file=$out/G.fst ;;
  make-mfcc) file=$out/feats.scp; echo 'a 1' > "$out/utt2dur" ;;
  train-*) file=$out/final.mdl ;;
  *) file=$out/$1 ;;
esac
mkdir -p "$(dirname "$file")" && echo "$RUN" > "$file"
"""
RECIPE = Path("egs/custom/s5")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a copy of the custom recipe under a name, and returns what it printed. It has the corpora a and b."""
    monkeypatch.chdir(tmp_path)
    copy_recipes(Path("egs"))
    Path("bin").mkdir()
    for name, script in (("kaldi-dt", STUB), ("python", f'#!/bin/sh\nexec "{sys.executable}" "$@"\n')):
        Path("bin", name).write_text(script)
        Path("bin", name).chmod(0o755)
    write_corpus("a")
    write_corpus("b")

    def call(name, *options, status=0):
        environment = os.environ | {"PATH": f"{tmp_path}/bin{os.pathsep}{os.environ['PATH']}", "RUN": name}
        done = subprocess.run([RECIPE / "run.sh", *options], capture_output=True, text=True, env=environment)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    return call


def write_corpus(folder):
    Path(folder).mkdir(parents=True)
    for key, words in text_table(TINY / "data/test/text").items():
        shutil.copyfile(TINY / f"wav/{key}.wav", f"{folder}/{key}.wav")
        Path(folder, f"{key}.txt").write_text(" ".join(words))


def contents(folder=RECIPE):
    """Every file below a folder, apart from Python's caches."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files if "__pycache__" not in path.parts}


def models(folder=RECIPE):
    """The run that each model is from."""
    return {path.parent.name: path.read_text().strip() for path in Path(folder).glob("exp/*/final.mdl")}


def test_recordings_in_the_recipes_own_folders_survive(run):
    for place in ("data/train", "data/all", "data/local/dict", "exp/mono", "downloads"):
        write_corpus(RECIPE / place)
    (RECIPE / "exp/notes").write_text("mine")
    before = contents()
    (RECIPE / "RESULTS").write_text("mine")
    run("first", "--corpus", RECIPE / "data/train")
    assert models() == dict.fromkeys(["mono", "tri1", "tri1_pmce"], "first")
    assert before.items() <= contents().items()
    assert [path.read_text() for path in RECIPE.glob("RESULTS.*")] == ["mine"]


def test_an_edited_file_serves_later_stages_and_is_kept_when_stage_0_replaces_it(run):
    run("first", "--corpus", "a")
    text = RECIPE / "data/train/text"
    edited = text.read_text() + "\n"
    text.write_text(edited)
    run("second", "--stage", "1")
    assert text.read_text() == edited
    assert "kept in data/train/backup.1" in run("third", "--corpus", "a")
    assert (RECIPE / "data/train/backup.1/text").read_text() == edited != text.read_text()
    assert set(models().values()) == {"third"}


def test_another_corpus_leaves_the_results_alone_unless_told(run):
    run("first", "--corpus", "a", "--methods", "mmi")
    Path("b/tef1-00.txt").write_text("SUN")
    before = contents()
    assert "--replace true" in run("second", "--corpus", "b", status=1)
    assert "--corpus was" in run("second", "--corpus", "b", "--stage", "2", status=1)
    run("second", "--corpus", "b", "--work-dir", "other")
    assert contents() == before
    assert models("other")["tri1"] == "second" and Path("other/RESULTS").exists()

    run("third", "--corpus", "b", "--replace", "true")
    assert models() == dict.fromkeys(["mono", "tri1", "tri1_pmce"], "third")
    assert (RECIPE / "exp/backup.1/tri1_mmi/final.mdl").read_text() == "first\n"


def test_models_that_the_recipe_did_not_train_stop_a_first_run(run):
    (RECIPE / "exp/tri1_mpe").mkdir(parents=True)
    (RECIPE / "exp/tri1_mpe/final.mdl").write_text("mine")
    before = contents()
    assert "--corpus is not recorded" in run("first", "--corpus", "a", status=1)
    assert contents() == before


def test_a_corpus_that_has_grown(run):
    run("first", "--corpus", "a")
    assert "WARNING" not in run("second", "--corpus", "a/", "--stage", "4")
    Path("a/more").mkdir()
    shutil.copyfile("a/tef1-00.wav", "a/more/new.wav")
    Path("a/more/new.txt").write_text("SUN")
    assert "WARNING: the files of --corpus have changed" in run("third", "--corpus", "a", "--stage", "4")
    assert "the files of --corpus have changed" in run("fourth", "--corpus", "a", status=1)
    run("fourth", "--corpus", "a", "--replace", "true")
    assert "more-new" in text_table(RECIPE / "data/all/text")


def test_the_first_format_of_the_record(run):
    run("first", "--corpus", "a")
    shutil.copyfile(TINY.parent / "formats/inputs.v1.json", RECIPE / "data/local/inputs.json")
    assert "--corpus was /corpus" in run("second", "--corpus", "a", status=1)


def test_a_row_is_left_out_once_its_baseline_is_trained_again(tmp_path):
    for system, baseline in (("tri1", ""), ("tri1_mmi", str(tmp_path / "tri1/decode_dev"))):
        (tmp_path / system / "decode_dev").mkdir(parents=True)
        (tmp_path / system / "final.mdl").touch()
        score = {"errors": 1, "words": 4, "options": {"baseline": baseline}}
        (tmp_path / system / "decode_dev/results.json").write_text(json.dumps({"score": score}))
    command = [sys.executable, ROOT / "egs/common/results.py", tmp_path]
    assert "tri1_mmi" in subprocess.check_output(command, text=True)
    os.utime(tmp_path / "tri1/final.mdl", (2**31, 2**31))
    table = subprocess.check_output(command, text=True)
    assert "tri1 " in table and "tri1_mmi" not in table


def test_what_is_missing_is_named_before_any_work(run):
    before = contents()
    assert "nothere does not exist" in run("first", "--corpus", "nothere", status=2)
    assert "nothere does not exist" in run("first", "--corpus", "a", "--lexicon", "nothere", status=2)
    assert "goes on with prepared data" in run("first", "--stage", "2", status=1)
    assert contents() == before


def test_the_drop_in_script_keeps_what_it_did_not_write(run, tmp_path):
    for part in ("train", "test", "other"):
        Path("data", part).mkdir(parents=True)
        for name in ("text", "feats.scp"):
            Path("data", part, name).write_text(part)
    Path("exp/tri1/graph").mkdir(parents=True)
    Path("exp/tri1_pmce").mkdir()
    Path("exp/tri1_pmce/final.mdl").write_text("mine")
    environment = os.environ | {"PATH": f"{tmp_path}/bin{os.pathsep}{os.environ['PATH']}", "RUN": "script"}

    def refusal(*options):
        done = subprocess.run(["egs/drop_in/run_pmce.sh", *options], capture_output=True, text=True, env=environment)
        return done.stderr if done.returncode else ""

    assert "exp/tri1_pmce was not written by this script" in refusal()
    assert not refusal("--suffix", "_2") and not refusal("--suffix", "_2")
    assert "decode_dt_test_2 was not written" in refusal("--suffix", "_2", "--test", "data/other")
    assert "data/typo does not exist" in refusal("--suffix", "_2", "--dev", "data/typo")
    assert models(".") == {"tri1_pmce": "mine", "tri1_pmce_2": "script"}
