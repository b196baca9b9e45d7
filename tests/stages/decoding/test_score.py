import shutil
from pathlib import Path

import pytest

import kaldi_dt
from kaldi_dt.io.dirs.results import read_results
from tests.tiny import TINY, text_table


@pytest.fixture
def typed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder, name, text in (
        ("data", "text", "a sil x y z\nb x x\nc y\n"),
        ("ours", "hyp.txt", "a x q z sil w\nb x x\n"),
        ("base", "hyp.txt", "a x\nb\nc y\n"),
    ):
        Path(folder).mkdir()
        Path(folder, name).write_text(text)


def test_counts_from_a_hyp_file(typed, command):
    ended = command("score --ignore-words sil data data ours")
    assert "%WER 50.00 [ 3 / 6, 1 ins, 1 del, 1 sub ]" in ended.out and "no hypothesis (c)" in ended.out
    assert Path("ours/wer_hyp").read_text().splitlines()[1] == "%SER 66.67 [ 2 / 3 ]"
    header, *rows = (line.split("\t") for line in Path("ours/scoring_kaldi/confusions.tsv").read_text().splitlines())
    counts = {(row[0], word): int(n) for row in rows for word, n in zip(header[1:], row[1:], strict=True) if n != "0"}
    assert counts == {("x", "x"): 3, ("z", "z"): 1, ("y", "q"): 1, ("y", "***"): 1, ("***", "w"): 1}


def test_a_phone_map_folds_both_sides(typed):
    Path("map").write_text("q y\nw\nsil\n")
    assert kaldi_dt.score("data", "data", "ours", phone_map="map")["errors"] == 1


def test_a_baseline(typed):
    compared = kaldi_dt.score("data", "data", "ours", ignore_words=["sil"], baseline="base")["baseline"]
    assert compared["difference"] == pytest.approx(100 * (3 - 4) / 6) and compared["low"] < 0 < compared["high"]


def test_the_wrong_data_is_refused(typed, command):
    command("score", TINY / "data/test", "data", "ours").refused("no hypothesis")


def test_the_sweep_over_kaldis_lattices(tmp_path):
    results = kaldi_dt.score(
        "data/test", "exp/tri1/graph", "exp/tri1/decode_test", out_dir=tmp_path, min_lmwt=7, max_lmwt=17
    )
    assert text_table(tmp_path / "scoring_kaldi/penalty_0.0/10.txt") == text_table("expected/test_best_words_tri1.txt")
    rates = [float(path.read_text().split()[1]) for path in tmp_path.glob("wer_*")]
    best = (tmp_path / "scoring_kaldi/best_wer").read_text().split()
    assert len(rates) == 33 and float(best[1]) == min(rates) == round(results["wer"], 2)
    assert best[-1] == f"{tmp_path}/wer_{results['lmwt']}_{results['word_ins_penalty']}"


def test_a_large_penalty_removes_words(tmp_path):
    kaldi_dt.score(
        "data/train",
        "data/lang",
        "exp/mono_denlats",
        out_dir=tmp_path,
        max_lmwt=1,
        word_ins_penalty="-999,999",
    )
    many, few = (len((tmp_path / f"scoring_kaldi/penalty_{p}/1.txt").read_text().split()) for p in (-999, 999))
    assert few < many


def test_tuning_on_dev(recipe):
    shutil.copytree("exp/tri2/decode_test", "dev")
    arguments = "data/test", "data/lang", "exp/tri1/decode_test"
    with pytest.raises(kaldi_dt.InputError, match="not been scored"):
        kaldi_dt.score(*arguments, tune_on="dev")
    kaldi_dt.score(*arguments)
    kaldi_dt.score("data/test", "data/lang", "dev", min_lmwt=19, max_lmwt=19, word_ins_penalty=0.5)
    assert kaldi_dt.score(*arguments, tune_on="dev")["lmwt"] == 19
    assert [path.name for path in Path("exp/tri1/decode_test").glob("wer_*")] == ["wer_19_0.5"]
    assert kaldi_dt.score(*arguments, tune_on="dev", min_lmwt=3, max_lmwt=3)["lmwt"] == 3
    Path("dev/results.json").unlink()  # Now it is as Kaldi leaves it.
    assert kaldi_dt.score(*arguments, tune_on="dev", min_lmwt=3)["lmwt"] == 19


def test_results_of_each_format_version_open(tmp_path):
    shutil.copy(TINY.parent / "formats/results.v1.json", tmp_path / "results.json")
    assert [entry["iteration"] for entry in read_results(tmp_path)["iterations"]] == [0]
    (tmp_path / "results.json").write_text('{"format_version": 99}')
    with pytest.raises(kaldi_dt.InputError, match="Upgrade"):
        read_results(tmp_path)


def test_percent_correct_forgives_insertions(tmp_path):
    for name, line in (("data/text", "u a b c d"), ("decode/hyp.txt", "u a x c d e")):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(line + "\n")
    results = kaldi_dt.score(tmp_path / "data", "data/lang", tmp_path / "decode")
    assert (results["accuracy"], results["correct"]) == (50, 75)


def test_details_of_each_utterance_and_speaker(typed):
    Path("data/utt2spk").write_text("a ann\nb ann\nc bob\n")
    kaldi_dt.score("data", "data", "ours", ignore_words="sil")
    details = Path("ours/scoring_kaldi/wer_details")
    assert [line.split() for line in (details / "per_utt").read_text().splitlines()[:4]] == [
        ["a", "ref", "x", "y", "z", "***"],
        ["a", "hyp", "x", "q", "z", "w"],
        ["a", "op", "C", "S", "C", "I"],
        ["a", "#csid", "2", "1", "1", "0"],
    ]
    rows = [" ".join(line.split()) for line in (details / "per_spk").read_text().splitlines()]
    assert rows[1::2] == ["ann raw 2 5 4 1 1 0 2 1", "bob raw 1 1 0 0 0 1 1 1", "SUM raw 3 6 4 1 1 1 3 2"]
    # The errors are 0.5, -1 and 0.5 away from half the words, which gives 196 * sqrt(1.5) / 6 points.
    assert (details / "wer_bootci").read_text() == "Set1: %WER 50.00 95% Conf Interval [ 9.99, 90.01 ]\n"


def test_character_errors_and_a_word_like_a_formula(tmp_path):
    (tmp_path / "text").write_text("a né <UNK> =on\n")
    (tmp_path / "hyp.txt").write_text("a ne\u0301 x =o n\n")
    results = kaldi_dt.score(tmp_path, "data/lang", tmp_path)
    assert (results["character_errors"], results["cer"]) == (1, pytest.approx(100 / 6))
    cells = (tmp_path / "scoring_kaldi/confusions.tsv").read_text().split()
    assert "'=on" in cells and "=on" not in cells


def test_a_recipes_own_scores_stay_and_give_the_weights(recipe):
    folder = Path("exp/tri1/decode_dev")
    shutil.copytree("exp/tri1/decode_test", folder, ignore=shutil.ignore_patterns("wer_*", "scoring_kaldi"))
    for name, rate in (("9_0.0", "10.50"), ("15_1.0", "9.75"), ("16_1.0", "100.00")):
        (folder / f"wer_{name}").write_text(f"compute-wer\n%WER {rate} [ 1 / 2 ]\n")
    exported = kaldi_dt.export_model("exp/tri1", "data/lang", "model", mfcc_config="conf/mfcc.conf")
    assert (exported["lm_weight"], exported["word_penalty"]) == (15, 1)
    theirs = [
        folder / name for name in ("cer_9_0.0", "scoring_kaldi/best_cer", "scoring_kaldi/penalty_0.0/9.chars.txt")
    ]
    for path in theirs:
        path.parent.mkdir(exist_ok=True)
        path.touch()
    kaldi_dt.score("data/test", "exp/tri1/graph", folder)
    assert all(map(Path.exists, theirs))
    kaldi_dt.decode("exp/tri1/graph", "data/test", folder)
    assert not any(map(Path.exists, theirs))
