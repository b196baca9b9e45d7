import shutil
from pathlib import Path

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
        "data/train data/lang exp/mono_ali exp/tri1",
        "exp/tri1_ali exp/tri2_ali",
        "data/test data/train data/lang exp/mono_ali exp/tri3 exp/tri3/decode_test exp/tri3_mmi",
        "data/test data/lang_test exp/tri2 exp/tri2/graph exp/tri2/decode_test",
        "data/train data/test exp/tri3_ali exp/tri3_denlats",
    ],
)
def test_no_false_alarm(command, dirs):
    assert "No problem found" in command(f"check {dirs}").out


def test_all_of_kaldis_directories_at_once(command):
    patterns = ("data/lang*", "data/t*", "data/local/dict", "exp/*", "exp/*/graph", "exp/*/decode*")
    ended = command("check", *(path for pattern in patterns for path in Path().glob(pattern)))
    assert "No problem found" in ended.out and "Note" not in ended.out


@pytest.mark.parametrize(
    ("dirs", "mentions"),
    [
        ("data/test exp/tri1_ali", ["exp/tri1_ali", "12 of 12"]),
        ("exp/tri1_ali exp/mono_denlats", ["mono_denlats/lat.1.gz", "another model", "exp/tri1_ali"]),
        ("exp/mono_ali exp/tri1_denlats", ["tri1_denlats/lat.1.gz", "transition-id"]),
        ("exp/tri1 exp/mono/graph", ["exp/mono/graph", "mkgraph"]),
        ("conf", ["conf", "none of"]),
        ("exp", ["exp/mono"]),
        ("exp/mono/final.mdl", ["a file", "that it is in, exp/mono"]),
        ("nowhere", ["nowhere", "no such directory"]),
    ],
)
def test_directories_that_do_not(command, dirs, mentions):
    command(f"check {dirs}").refused(*mentions)


def edit(path, change):
    Path(path).write_bytes(change(Path(path).read_bytes()))


def test_every_problem_is_listed_and_small_gaps_are_notes(recipe, command):
    edit("data/train/text", lambda data: data.split(b"\n", 1)[1].rstrip() + b" ZEBRA\n")
    Path("data/train/cmvn.scp").unlink()
    Path("exp/tri1_denlats/lat.2.gz").unlink()
    ended = command(f"check {TRAINING}")
    ended.refused("the first of 2 problems")
    assert ended.out.count("Problem: ") == 2 and "lat.2.gz" in ended.out
    assert "Note: data/train/text: 1 of" in ended.out and "ZEBRA" in ended.out
    assert "1 with no transcript (trf2-00)" in ended.out


def test_a_graph_of_another_model_is_noticed_without_num_pdfs(recipe, command):
    Path("exp/mono/graph/num_pdfs").unlink()
    command("decode exp/mono/graph data/test exp/tri1/out").refused("HCLG.fst", "another model")


def test_our_adapted_directories(recipe, command):
    kaldi_dt.train_sat(60, 60, "data/train", "data/lang", "exp/tri2_ali", "exp/sat", num_iters=3, fmllr_iters="1")
    kaldi_dt.align_fmllr("data/train", "data/lang", "exp/sat", "exp/sat_ali", nj=2)
    kaldi_dt.decode_fmllr("exp/tri3/graph", "data/test", "exp/tri3/decode", nj=1, skip_scoring=True)
    ended = command("check data/train data/test data/lang exp/sat exp/sat_ali exp/tri3", *Path().glob("exp/tri3/dec*"))
    assert "No problem found" in ended.out and "Note" not in ended.out
    assert "exp/sat_ali: alignments; 48 utterances in 2 archives, with 4 fMLLR transforms" in ended.out
    assert "exp/tri3/decode.si: lattices" in ended.out


def test_a_dictionary_with_silence_probabilities():
    assert "silence probabilities" in kaldi_dt.check("expected/silprob/dict")["dirs"][0]["summary"]


def test_features_that_were_made_otherwise_than_the_models(recipe):
    Path("other.conf").write_text("--sample-frequency=8000\n--cepstral-lifter=5\n")
    for data, config in (("data/train", "conf/mfcc.conf"), ("data/test", "other.conf")):
        kaldi_dt.make_mfcc(data, mfcc_config=config)
        kaldi_dt.compute_cmvn_stats(data)
    kaldi_dt.train_mono("data/train", "data/lang", "exp/own", num_iters=1)
    assert not kaldi_dt.check("data/train", "exp/own")["notes"]
    with pytest.raises(kaldi_dt.InputError, match="--cepstral-lifter is 5"):
        kaldi_dt.check("data/test", "exp/own")


def test_backups_are_not_taken_for_systems(recipe):
    kaldi_dt.score("data/test", "data/lang", "exp/tri1/decode_test", min_lmwt=10, max_lmwt=10)
    shutil.copytree("exp/tri1/decode_test", "exp/tri1/backup.1/decode_test")
    shutil.copyfile("exp/mono/final.mdl", "exp/tri1/backup.1/final.mdl")
    assert len(kaldi_dt.report("exp/tri1", "report.html")["systems"]) == 1
    assert [each["kind"] for each in kaldi_dt.check("exp/tri1")["dirs"]] == ["model"]
