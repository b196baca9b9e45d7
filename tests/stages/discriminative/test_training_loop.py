"""What all training stages share: bad input, choice on dev, and going on after a stop."""

import fcntl
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.trainers import stores

DIRS = "data/train data/lang exp/tri1_ali exp/tri1_denlats out"


def rewrite(path, kind, change):
    entries = dict(getattr(kaldi_dt, f"read_{kind}")(path))
    change(entries)
    getattr(kaldi_dt, f"write_{kind}")(path, entries)


def results():
    return json.loads(Path("out/results.json").read_text())


def test_unusable_utterances_are_skipped_and_named(recipe, command):
    def spoil_alignments(entries):
        del entries["trf2-00"]
        entries["trf2-01"] = entries["trf2-01"][:-3]

    def spoil_lattices(entries):
        entries["trf2-02"] = entries["trf2-02"].with_arcs(np.arange(0))._replace(num_states=0)
        entries["trf2-03"] = entries["trf2-00"]
        del entries["trf2-04"]

    rewrite("exp/tri1_ali/ali.1.gz", "alignments", spoil_alignments)
    rewrite("exp/tri1_denlats/lat.1.gz", "lattices", spoil_lattices)
    command(f"train-pmce {DIRS}").refused("5 of 48 utterances cannot be used", "--min-success")
    ended = command(f"train-pmce --min-success 0.8 --num-iters 1 {DIRS}")
    assert (ended.status, results()["used"], results()["skipped"]) == (0, 43, 5)
    assert results()["skipped_utterances"] == {
        "trf2-00": "no alignment",
        "trf2-01": "an alignment of the wrong length",
        "trf2-02": "an empty lattice",
        "trf2-03": "a lattice of the wrong length",
        "trf2-04": "no lattice",
    }
    assert all(f"trf2-0{n}" in ended.out for n in range(5))


def cut(path):
    Path(path).write_bytes(Path(path).read_bytes()[:-300])


def replace(path, old, new):
    Path(path).write_text(Path(path).read_text().replace(old, new, 1))


def new_features(change):
    feats = {key: change(matrix) for key, matrix in kaldi_dt.read_features("data/train/feats.scp")}
    kaldi_dt.write_features("ark,scp:new.ark,data/train/feats.scp", feats)


def lose_most():
    Path("exp/tri1_ali/num_jobs").write_text("1")
    rewrite("exp/tri1_ali/ali.1.gz", "alignments", lambda entries: entries.popitem())


@pytest.mark.parametrize(
    ("spoil", "mentions"),
    [
        (lambda: cut("exp/tri1_denlats/lat.2.gz"), ["lat.2.gz", "cut short"]),
        (lambda: cut("exp/tri1_ali/ali.1.gz"), ["ali.1.gz", "cut short"]),
        (lambda: cut("mfcc/raw_mfcc_train.2.ark"), ["raw_mfcc_train.2.ark", "key tr", "cut short"]),
        (lambda: cut("exp/tri1_ali/final.mdl"), ["final.mdl", "cut short"]),
        (
            lambda: replace("data/train/feats.scp", "mfcc/raw_mfcc_train.1.ark:8", "exit 7 |"),
            ["trf2-00", "status 7"],
        ),
        (lambda: replace("data/lang/phones.txt", "N_B", "Q_B"), ["phones.txt", "differ"]),
        (lambda: Path("exp/tri1_ali/delta_opts").write_text("--delta-order=1"), ["feats.scp", "26", "39"]),
        (lambda: new_features(lambda matrix: matrix[:, :12]), ["feats.scp", "dimension 12"]),
        (lambda: new_features(lambda matrix: matrix * np.nan), ["new.ark", "trf2-00", "NaN"]),
        (lambda: Path("exp/tri1_denlats/lat.2.gz").unlink(), ["lat.2.gz", "no such file"]),
        (lambda: shutil.copy("exp/tri3/tree", "exp/tri1_ali"), ["tree", "pdfs"]),
        (
            lambda: rewrite("exp/tri1_ali/ali.1.gz", "alignments", lambda e: e["trf2-05"].fill(9999)),
            ["ali.1.gz", "trf2-05", "9999"],
        ),
        (lose_most, ["25 of 48", "no alignment"]),
    ],
)
def test_bad_input_gives_one_message_and_no_model(recipe, command, spoil, mentions):
    spoil()
    command(f"train-pmce {DIRS}").refused(*mentions)
    assert not list(Path("out").glob("*.mdl"))


def test_bad_input_leaves_an_earlier_model_alone(recipe, command):
    command(f"train-mmi --num-iters 1 {DIRS}")
    before = Path("out/final.mdl").read_bytes()
    cut("exp/tri1_denlats/lat.2.gz")
    command(f"train-mmi {DIRS}").refused()
    assert Path("out/final.mdl").read_bytes() == before


def test_nothing_of_an_earlier_system_is_left(recipe, command):
    command(f"train-mmi {DIRS.replace('tri1', 'tri2')}")
    command(f"train-mmi --num-iters 1 {DIRS}")
    assert sorted(path.name for path in Path("out").iterdir() if path.suffix in (".mdl", ".mat", ".log")) == [
        "0.mdl",
        "1.mdl",
        "final.mdl",
        "objf.0.log",
    ]


def test_an_input_as_output_and_a_second_run_are_refused(recipe, command):
    command(f"train-mmi {DIRS.replace('out', 'exp/tri1_ali')}").refused("also the input ali")
    Path("out/log").mkdir(parents=True)
    with open("out/log/.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        command(f"train-mmi {DIRS}").refused("another run")


@pytest.mark.parametrize("stage", ["train-pmce", "train-mmi --tau 5"])
def test_the_model_that_is_best_on_dev_is_final(recipe, command, stage):
    assert command(f"{stage} --num-iters 3 --dev-data data/test --dev-graph exp/tri1/graph {DIRS}").status == 0
    errors = [
        kaldi_dt.decode("exp/tri1/graph", "data/test", "out/decode", iter=n, acwt=0.1)["score"]["hyp_txt"]["errors"]
        for n in range(4)
    ]
    assert [entry["errors"] for entry in results()["dev"]] == errors
    assert Path("out/final.mdl").read_bytes() == Path(f"out/{np.argmin(errors)}.mdl").read_bytes()


def test_the_starting_model_wins_if_training_only_harms_dev(recipe, command):
    start = kaldi_dt.decode("exp/tri1/graph", "data/test", "exp/tri1/decode", acwt=0.1)
    shutil.copy("exp/tri1/decode/hyp.txt", "data/test/text")
    command(f"train-mmi --tau 5 --dev-data data/test --dev-graph exp/tri1/graph {DIRS}")
    assert start["used"] == 12 and results()["dev"][0]["errors"] == 0 < results()["dev"][-1]["errors"]
    assert Path("out/final.mdl").read_bytes() == Path("exp/tri1_ali/final.mdl").read_bytes()


@pytest.mark.parametrize("stage", ["train-pmce", "train-mce"])
def test_a_stopped_run_goes_on_to_the_same_model(recipe, command, monkeypatch, stage):
    line, write_scorer = f"{stage} --num-iters 4 {DIRS}", stores.write_scorer
    command(line + "_whole")

    def stop_in_the_third(path, *model):
        if path.name == "3.mdl":
            raise KeyboardInterrupt
        write_scorer(path, *model)

    with monkeypatch.context() as patch:
        patch.setattr(stores, "write_scorer", stop_in_the_third)
        assert command(line).status == 130 and not Path("out/final.mdl").exists()
    for more, first in (("", 2), (" --stage 1", 1)):
        assert f"Resuming from {first}.mdl" in command(line + more).out
        assert Path("out/final.mdl").read_bytes() == Path("out_whole/final.mdl").read_bytes()
        assert [entry["iteration"] for entry in results()["iterations"]] == [0, 1, 2, 3]
    command(line + " --stage 2 --tau 7").refused("changed")
