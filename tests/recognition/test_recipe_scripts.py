"""The recipe's own scripts: `path.sh`, `local/score.sh` and the filters of transcripts."""

from pathlib import Path

import pytest

import kaldi_dt

SCORING = ("data/test", "exp/tri1/graph", "exp/tri1/decode_test")
ONE_WEIGHT = {"min_lmwt": 10, "max_lmwt": 10, "word_ins_penalty": "0.0"}


def write_script(name, body):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(f"#!/bin/sh\n{body}\n")
    Path(name).chmod(0o755)


@pytest.fixture
def typed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in (("data/text", "a x um y\n"), ("ours/hyp.txt", "a er x y\n"), ("base/hyp.txt", "a x y er\n")):
        Path(name).parent.mkdir()
        Path(name).write_text(text)


def test_a_filter_for_one_side_takes_the_place_of_that_for_both(typed):
    assert kaldi_dt.score("data", "data", "ours")["errors"] == 2
    write_script("local/wer_output_filter", "sed 's/ um//; s/ er//'")
    assert kaldi_dt.score("data", "data", "ours")["errors"] == 0
    write_script("local/wer_hyp_filter", "cat")
    assert kaldi_dt.score("data", "data", "ours")["insertions"] == 1
    write_script("local/wer_ref_filter", "sed 's/ x um/ er x/'")
    results = kaldi_dt.score("data", "data", "ours")
    assert results["errors"] == 0 and results["filters"] == ["local/wer_hyp_filter", "local/wer_ref_filter"]


@pytest.mark.parametrize("scored_with_filter", [False, True])
def test_a_baseline_passes_through_the_filter_once(typed, scored_with_filter):
    write_script("local/wer_output_filter", "sed 's/ um//; s/ er//; s/ x/ x x/'")
    kaldi_dt.score("data", "data", "base", no_pipes=not scored_with_filter)
    assert kaldi_dt.score("data", "data", "ours", baseline="base")["baseline"]["difference"] == 0


@pytest.mark.parametrize(("body", "cause"), [("echo broken >&2; exit 3", "status 3 (broken)"), ("true", "nothing")])
def test_a_filter_that_fails_leaves_the_earlier_scores(typed, command, body, cause):
    kaldi_dt.score("data", "data", "ours")
    write_script("local/wer_output_filter", body)
    command("score data data ours").refused("local/wer_output_filter", cause)
    assert Path("ours/wer_hyp").exists()


def test_lattices_and_dev_are_scored_through_the_filters(recipe):
    write_script("local/wer_hyp_filter", "cut -d ' ' -f 1")
    assert kaldi_dt.score(*SCORING, **ONE_WEIGHT)["wer"] == 100
    dev = {"dev_data": "data/test", "dev_graph": "exp/tri1/graph", "num_iters": 0}
    results = kaldi_dt.train_mmi("data/train", "data/lang", "exp/tri1_ali", "exp/tri1_denlats", "exp/new", **dev)
    assert [entry["wer"] for entry in results["dev"]] == [100]


@pytest.mark.parametrize(("stage", "system"), [("decode", "tri1"), ("decode_fmllr", "tri3")])
def test_no_pipes_runs_none_of_them(recipe, stage, system):
    write_script("path.sh", "touch ran.path")
    write_script("local/score.sh", "touch ran.score")
    write_script("local/wer_output_filter", "touch ran.filter; cat")
    arguments = (f"exp/{system}/graph", "data/test", f"exp/{system}/new")
    decode = getattr(kaldi_dt, stage)
    assert "score" in decode(*arguments, local_score=True, no_pipes=True, scoring_opts="--max-lmwt 1")
    assert not list(Path().glob("ran.*"))
    decode(*arguments, local_score=True, stage=5)
    decode(*arguments, stage=5, scoring_opts="--max-lmwt 1")
    assert {path.name for path in Path().glob("ran.*")} == {"ran.path", "ran.score", "ran.filter"}
