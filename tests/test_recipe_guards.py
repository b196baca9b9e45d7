"""A recipe replaces only what it wrote, and never mixes two runs.

Most of these run the custom recipe's own run.sh with a kaldi-dt whose later stages only leave a file, to save time.
"""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.tiny import TINY, copy_recipes, text_table

# Each stage writes the name of the run into a file of its output. $STOP_AT is a stage and its output.
STUB = """#!/usr/bin/env bash
out=${!#}
[ "$1 $out" != "${STOP_AT:-}" ] || { eval "${STOP_BY:-}"; exit 1; }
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

    def call(name, *options, status=0, **variables):
        environment = os.environ | {"PATH": f"{tmp_path}/bin{os.pathsep}{os.environ['PATH']}", "RUN": name} | variables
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
    """Every file below a folder, apart from the recipe's record and Python's caches."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files if not {".run", "__pycache__"} & set(path.parts)}


def models(folder=RECIPE):
    """The run that each model is from."""
    return {path.parent.name: path.read_text().strip() for path in Path(folder).glob("exp/*/final.mdl")}


def test_recordings_in_the_recipes_own_folders_survive(run):
    for place in ("data/train", "data/all", "data/local/dict", "exp/mono", "downloads"):
        write_corpus(RECIPE / place)
    (RECIPE / "exp/notes").write_text("mine")
    before = contents()
    (RECIPE / "RESULTS").write_text("mine")
    for name in ("first", "second"):
        run(name, "--corpus", RECIPE / "data/train")
    assert models() == dict.fromkeys(["mono", "tri1", "tri1_pmce"], "second")
    assert before.items() <= contents().items()
    assert [path.read_text() for path in RECIPE.glob("RESULTS.*")] == ["mine"]


@pytest.mark.parametrize("name", ["data/train/text", "data/local/dict/lexicon.txt", "exp/tri1/tree"])
def test_a_file_in_the_way_stops_the_run(run, name):
    (RECIPE / name).parent.mkdir(parents=True)
    (RECIPE / name).write_text("mine")
    output = run("first", "--corpus", "a", status=1)
    assert name in output and "--work-dir" in output
    assert (RECIPE / name).read_text() == "mine"


def test_an_edited_file_serves_later_stages_and_is_never_replaced(run):
    run("first", "--corpus", "a")
    with open(RECIPE / "data/train/text", "a") as file:
        file.write("\n")
    run("second", "--stage", "1")
    before = contents()
    assert "data/train/text" in run("third", "--corpus", "a", status=1)
    assert contents() == before and set(models().values()) == {"second"}


def test_another_corpus_leaves_the_results_alone_unless_told(run):
    run("first", "--corpus", "a", "--methods", "mmi")
    Path("b/tef1-00.txt").write_text("SUN")
    before = contents()
    assert "--replace true" in run("second", "--corpus", "b", status=1)
    assert "--corpus was" in run("second", "--corpus", "b", "--stage", "2", status=1)
    run("second", "--corpus", "b", "--work-dir", "other")
    assert contents() == before
    assert models("other")["tri1"] == "second" and Path("other/RESULTS").exists()

    Path("empty").mkdir()
    assert "back in place" in run("third", "--corpus", "empty", "--replace", "true", status=1)
    run("third", "--corpus", "b", "--replace", "true", status=1, STOP_AT="format-lm data/lang_test")
    assert contents() == before
    run("fourth", "--corpus", "b", "--replace", "true")
    assert models() == dict.fromkeys(["mono", "tri1", "tri1_pmce"], "fourth")


def test_models_that_the_recipe_did_not_train_stop_a_first_run(run):
    (RECIPE / "exp/tri1_mpe").mkdir(parents=True)
    (RECIPE / "exp/tri1_mpe/final.mdl").write_text("mine")
    before = contents()
    assert "exp/tri1_mpe" in run("first", "--corpus", "a", "--replace", "true", status=1)
    assert contents() == before


def test_a_failed_run_leaves_nothing_that_it_outdated(run):
    run("first", "--corpus", "a")
    run("second", "--stage", "4", "--methods", "mmi")
    assert models() == {"mono": "first", "tri1": "first", "tri1_pmce": "first", "tri1_mmi": "second"}
    (RECIPE / "RESULTS").write_text("edited")
    output = run("third", "--stage", "2", status=1, STOP_AT="train-deltas exp/tri1", STOP_BY="./run.sh --stage 2")
    assert "Another run is working" in output and (RECIPE / "RESULTS.1").read_text() == "edited"
    assert models() == {"mono": "third"} and not (RECIPE / "RESULTS").exists()
    assert [len(models(folder)) for folder in sorted(RECIPE.glob(".run/earlier/*"))] == [4]


def test_a_killed_run_is_not_given_the_files_that_came_after_it(run):
    run("first", "--corpus", "a", status=-signal.SIGKILL, STOP_AT="train-deltas exp/tri1", STOP_BY="kill -9 $PPID")
    (RECIPE / "exp/mono/notes").write_text("mine")
    assert "exp/mono/notes" in run("second", "--corpus", "a", status=1)
    (RECIPE / "exp/mono/notes").rename("notes")
    run("third", "--corpus", "a")
    assert set(models().values()) == {"third"}


def test_a_corpus_that_has_grown(run):
    run("first", "--corpus", "a")
    assert "WARNING" not in run("second", "--corpus", "a/", "--stage", "4")
    shutil.copyfile("a/tef1-00.wav", "a/new.wav")
    Path("a/new.txt").write_text("SUN")
    assert "the files of --corpus have changed. --stage 4 ignores" in run("third", "--corpus", "a", "--stage", "4")
    assert "the files of --corpus have changed" in run("fourth", "--corpus", "a", status=1)
    run("fourth", "--corpus", "a", "--replace", "true")
    assert "new" in text_table(RECIPE / "data/all/text")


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
