import json
from collections import Counter
from pathlib import Path

import pytest

import kaldi_dt
from tests.tiny import text_table

INPUTS = "data/train", "data/lang", "exp/tri1_ali"


def rows_in(folder):
    return [line.split() for line in Path(folder, "predictions.txt").read_text().splitlines()]


@pytest.mark.parametrize("model", ["mono", "tri1", "tri2"])
def test_segments_are_kaldis_whatever_the_models_tree_and_features(tmp_path, model):
    kaldi_dt.classify(*INPUTS, f"exp/{model}", tmp_path)
    names = {number: name.partition("_")[0] for name, (number,) in text_table("data/lang/phones.txt").items()}
    expected = []
    for key, words in text_table("expected/ali_phones.txt").items():
        lengths = list(map(int, words[1::3]))
        expected += [[key, str(sum(lengths[:i])), str(lengths[i]), names[p]] for i, p in enumerate(words[::3])]
    rows = rows_in(tmp_path)
    assert [row[:4] for row in rows] == expected

    results, pairs = json.loads((tmp_path / "results.json").read_text()), Counter(tuple(row[3:]) for row in rows)
    right = sum(row[3] == row[4] for row in rows)
    assert (results["segments"], results["correct"], results["errors"]) == (len(rows), right, len(rows) - right)
    assert 60 < results["accuracy"] == pytest.approx(100 * right / len(rows))
    assert {(a, b): count for a, row in results["confusions"].items() for b, count in row.items()} == pairs
    assert results["per_phone"]["F"]["accuracy"] == pytest.approx(
        100 * pairs["F", "F"] / sum(r[3] == "F" for r in rows)
    )


def test_folding_changes_the_count_and_not_the_decisions(tmp_path):
    (tmp_path / "map").write_text("M N\nV\n")
    kaldi_dt.classify(*INPUTS, "exp/mono", tmp_path / "all")
    kaldi_dt.classify(*INPUTS, "exp/mono", tmp_path / "some", phone_map=tmp_path / "map", ignore_phones="SIL,S")
    kept = [row for row in rows_in(tmp_path / "all") if row[3] not in ("SIL", "S", "V")]
    assert rows_in(tmp_path / "some") == [["N" if word == "M" else word for word in row] for row in kept]


def test_comparison_with_a_baseline(tmp_path, command):
    mono = kaldi_dt.classify(*INPUTS, "exp/mono", tmp_path / "mono")
    tri1 = kaldi_dt.classify(*INPUTS, "exp/tri1", tmp_path / "tri1", baseline=tmp_path / "mono")
    test = tri1["baseline"]
    assert test["low"] < test["difference"] == pytest.approx(mono["accuracy"] - tri1["accuracy"])
    ended = command(
        "classify --ignore-phones SIL --baseline", tmp_path / "mono", *INPUTS, "exp/tri1", tmp_path / "tri1"
    )
    ended.refused("other segments")


def test_an_adapted_model_takes_the_alignments_transforms(tmp_path):
    inputs = "data/train", "data/lang", "exp/tri3_ali", "exp/tri3"
    kaldi_dt.classify(*inputs, tmp_path / "found")
    kaldi_dt.classify(*inputs, tmp_path / "given", transform_dir="exp/tri3_ali")
    assert rows_in(tmp_path / "found") == rows_in(tmp_path / "given")


@pytest.mark.parametrize(
    "arguments, mention",
    [
        ("data/test data/lang exp/tri1_ali exp/tri1", "no alignment"),
        ("data/train data/lang exp/tri1 exp/tri1", "not an alignment dir"),
        ("--ignore-phones sil data/train data/lang exp/tri1_ali exp/tri1", "no phone 'sil'"),
        ("--ignore-phones SIL,AH,AY,F,M,N,S,V data/train data/lang exp/tri1_ali exp/tri1", "no segment is left"),
        ("--phone-map data/train/utt2spk data/train data/lang exp/tri1_ali exp/tri1", "none of the phones"),
    ],
)
def test_bad_input(tmp_path, command, arguments, mention):
    command(f"classify {arguments}", tmp_path).refused(mention)
    assert not (tmp_path / "predictions.txt").exists()
