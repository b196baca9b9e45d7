import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt

TRAINING = "data/train data/lang exp/tri1_ali exp/tri1_denlats"


def test_directories_that_belong_together():
    found = kaldi_dt.check(*TRAINING.split(), "data/local/dict", "exp/tri1/graph")["dirs"]
    kinds = ["data", "lang", "model", "alignments", "lattices", "dictionary", "graph"]
    assert [each["kind"] for each in found] == kinds and found[0]["summary"].startswith("48 utterances")


@pytest.mark.parametrize(
    "dirs",
    [
        "data/test data/lang_test exp/tri2 exp/tri2/graph exp/tri2/decode_test",
        "data/train data/test exp/tri3_ali exp/tri3_denlats",
    ],
)
def test_no_false_alarm(command, dirs):
    assert "No problem found" in command(f"check {dirs}").out


@pytest.mark.parametrize(
    ("dirs", "mentions"),
    [
        ("data/test exp/tri1_ali", ["exp/tri1_ali", "12 of the 12"]),
        ("exp/tri1_ali exp/mono_denlats", ["mono_denlats/lat.1.gz", "another model", "exp/tri1_ali"]),
        ("exp/mono_ali exp/tri1_denlats", ["tri1_denlats/lat.1.gz", "transition-id"]),
        ("exp/tri1 exp/mono/graph", ["exp/mono/graph", "mkgraph"]),
        ("conf", ["conf", "none of"]),
        ("nowhere", ["nowhere", "no such directory"]),
    ],
)
def test_directories_that_do_not(command, dirs, mentions):
    command(f"check {dirs}").refused(*mentions)


def change_features(change):
    feats = dict(kaldi_dt.read_features("data/train/feats.scp"))
    kaldi_dt.write_features("ark,scp:changed.ark,data/train/feats.scp", {k: change(v) for k, v in feats.items()})


def edit(path, change):
    Path(path).write_bytes(change(Path(path).read_bytes()))


def cyclic_lattice():
    key = Path("data/train/text").read_text().split()[0]
    Path("exp/tri1_denlats/lat.1.gz").write_bytes(gzip.compress(f"{key}\n0 1 1 0,0,1\n1 0 1 0,0,1\n1\n\n".encode()))


def copy_archives(source, target, pattern):
    for path in Path(source).glob(pattern):
        shutil.copyfile(path, Path(target, path.name))


SPOILED = {
    "NaN": lambda: change_features(lambda feats: feats * np.float32("nan")),
    "length": lambda: change_features(lambda feats: feats[1:]),
    "dimension": lambda: change_features(lambda feats: feats[:, 1:]),
    "cycle": cyclic_lattice,
    "cut short": lambda: edit("exp/tri1_ali/ali.2.gz", lambda data: data[:-20]),
    "empty": lambda: edit("exp/tri1_ali/final.mdl", lambda _: b""),
    "not a GMM": lambda: edit("exp/tri1_ali/final.mdl", lambda data: data.replace(b"<DIMENSION>", b"<Nnet3>")),
    "another model": lambda: copy_archives("exp/mono_ali", "exp/tri1_ali", "ali.*"),
    "of another model": lambda: copy_archives("exp/mono_denlats", "exp/tri1_denlats", "lat.*"),
    "pdfs": lambda: copy_archives("exp/mono", "exp/tri1_ali", "tree"),
    "utt2spk:49": lambda: edit("data/train/utt2spk", lambda data: data + data.splitlines()[0]),
    "cmvn.scp": lambda: Path("data/train/cmvn.scp").unlink(),
}


@pytest.mark.parametrize("mention", SPOILED)
def test_check_and_a_stage_name_the_same_cause(recipe, command, mention):
    SPOILED[mention]()
    command(f"check {TRAINING}").refused(mention)
    command(f"train-mmi {TRAINING} out").refused(mention)


def test_every_problem_is_listed_and_small_gaps_are_notes(recipe, command):
    edit("data/train/text", lambda data: data.split(b"\n", 1)[1].rstrip() + b" ZEBRA\n")
    Path("exp/tri1_denlats/lat.2.gz").unlink()
    ended = command(f"check {TRAINING}")
    ended.refused("the first of 2 problems")
    assert ended.out.count("Problem: ") == 2 and "lat.2.gz" in ended.out
    assert "Note: data/train/text: 1 of" in ended.out and "ZEBRA" in ended.out


def test_a_graph_of_another_model_is_noticed_without_num_pdfs(recipe, command):
    Path("exp/mono/graph/num_pdfs").unlink()
    command("decode exp/mono/graph data/test exp/tri1/out").refused("HCLG.fst", "another model")
