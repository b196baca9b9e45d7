"""train-pmce --discriminate. The errors that it reports are counted again by the classify stage."""

import json
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.corpus.in_memory import MemoryCorpus
from kaldi_dt.gdt.limits import CheckedLimit
from kaldi_dt.pmce.competitors import competitors
from kaldi_dt.stages.discriminative import train_pmce
from kaldi_dt.trainers import guided as guided_trainer
from kaldi_dt.trainers import stores
from kaldi_dt.trainers.inputs import Inputs
from kaldi_dt.training.criterion import Utterance

INPUTS = ("data/train", "data/lang", "exp/mono_ali")


def pair_errors(data, ali, model, out, first, second):
    confusions = kaldi_dt.classify(data, "data/lang", ali, model, out)["confusions"]
    return confusions[first].get(second, 0) + confusions[second].get(first, 0)


@pytest.mark.parametrize("system", ["mono", "tri3"])
def test_the_guarantee_is_about_the_final_model_on_dev(tmp_path, system):
    exp = tmp_path / "exp"
    results = kaldi_dt.train_pmce(*INPUTS[:2], f"exp/{system}_ali", exp, discriminate="M:N", dev_data="data/test")
    counted = results["counted_guarantee"]
    errors = [pair_errors("data/test", exp / "ali_dev", m, tmp_path / "c", "M", "N") for m in (f"exp/{system}", exp)]
    assert [counted["before"], counted["after"]] == errors and errors[0] > 0
    assert counted["after"] == min(model["after"] for model in counted["models"] if not model["broken"])
    assert f"from {errors[0]} to {errors[1]}" in (exp / "guarantee.txt").read_text()


def test_the_weight_multiplies_the_chosen_pairs_statistics_alone(monkeypatch):
    monkeypatch.setattr("kaldi_dt.pmce.criterion._MIN_WEIGHT", 0.0)
    inputs = Inputs(*INPUTS, None)
    method = train_pmce._method(train_pmce.TrainPmceOptions.build({"discriminate": "M:N"}), inputs)
    alignments = dict(kaldi_dt.read_alignments("ark:gunzip -c exp/mono_ali/ali.*.gz|"))
    feats = kaldi_dt.read_model_features("data/train", "exp/mono_ali")
    corpus = MemoryCorpus(
        [[Utterance(key, own, alignments[key]) for key, own in feats]], lambda f, items: map(f, items)
    )
    method.criterion.prepare(corpus, inputs.system.scorer)
    names = inputs.lang.phone_set.base_names
    chosen = method.guide.spec.chosen_confusions(len(names))
    assert {(names[a], names[b]) for a, b in np.argwhere(chosen)} == {("M", "N"), ("N", "M")}

    def gradient(weights):
        criterion = method.guide.weighted(np.float32(weights))
        outcomes = [criterion(each, inputs.system.scorer.score(each.feats)).posteriors for each in corpus.batches[0]]
        return sum(np.bincount(pdfs, values, inputs.system.scorer.num_pdfs) for _, pdfs, values in outcomes)

    plain, of_pair = gradient(np.ones(chosen.shape)), gradient(chosen)
    assert np.abs(of_pair).max() > 5 and np.abs(plain - of_pair).max() > 5
    np.testing.assert_allclose(gradient(np.where(chosen, 10, 1)), plain + 9 * of_pair, atol=0.01)


def test_each_competitor_is_weighted_by_the_first_phones_that_differ():
    edits = competitors(first=[0, 1, 1, 3], end=[1, 3, 1, 3], lengths=[2, 0, 1, 1], phones=[4, 5, 5, 4])
    replaced, brought = edits.first_bases(np.array([1, 2, 3]), bases=10 * np.arange(6))
    assert replaced.tolist() == [10, 20, 0, 0] and brought.tolist() == [40, 0, 50, 40]


def test_a_model_over_a_limit_is_never_the_final_one(tmp_path, monkeypatch, command):
    def break_limits(*verdicts):
        left = list(verdicts)
        monkeypatch.setattr(
            guided_trainer, "check_limits", lambda *_: [CheckedLimit("pair", "F:V", 1, 1, 0.5, left.pop(0))]
        )

    break_limits(False, True, True)
    assert kaldi_dt.train_pmce(*INPUTS, tmp_path / "a", discriminate="M", num_iters=2)["final_iteration"] == 0
    break_limits(True, True)
    ended = command("train-pmce --discriminate M --num-iters 1 --baseline exp/tri1_ali", *INPUTS, tmp_path / "b")
    ended.refused("F:V", "--delta")
    assert not (tmp_path / "b/final.mdl").exists()


def test_a_stopped_run_goes_on_with_the_same_multipliers(recipe, command, monkeypatch):
    line = "train-pmce --discriminate M --delta 1 --num-iters 4 data/train data/lang exp/mono_ali"
    write_scorer = stores.write_scorer

    def stop_in_the_third(path, *model):
        if path.name == "3.mdl":
            raise KeyboardInterrupt
        write_scorer(path, *model)

    command(line, "whole")
    with monkeypatch.context() as patch:
        patch.setattr(stores, "write_scorer", stop_in_the_third)
        assert command(line, "out").status == 130
    assert "Resuming from 2.mdl" in command(line, "out").out
    assert Path("out/4.mdl").read_bytes() == Path("whole/4.mdl").read_bytes()
    whole, resumed = (json.loads(Path(name, "results.json").read_text()) for name in ("whole", "out"))
    assert resumed["counted_guarantee"] == whole["counted_guarantee"]


def test_bad_options(command, tmp_path):
    assert command("train-pmce --discriminate M --delta 1.5", *INPUTS, tmp_path).status == 2
    command("train-pmce --discriminate M:Q", *INPUTS, tmp_path).refused("'Q'")
    assert "--delta has no effect" in command("train-pmce --delta 0.8 --num-iters 0", *INPUTS, tmp_path).out
