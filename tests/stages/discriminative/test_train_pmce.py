from dataclasses import replace
from pathlib import Path

import pytest

import kaldi_dt
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.stages.discriminative.train_pmce import TrainPmceOptions, pmce_system, training_words
from kaldi_dt.trainers.inputs import Inputs
from kaldi_dt.trainers.pmce import PmceSettings, pmce_method
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.training.loop import accumulate
from tests.tiny import text_table
from tests.training.test_criteria import ListCorpus


@pytest.mark.parametrize("system", ["mono", "tri1", "tri2", "tri3"])
@pytest.mark.parametrize("options", [{}, {"units": "phones"}, {"preset": "paper"}], ids=str)
@pytest.mark.parametrize("lattices", [True, False])
def test_the_loss_falls_and_the_directory_is_complete(tmp_path, system, options, lattices):
    results = kaldi_dt.train_pmce(
        "data/train",
        "data/lang",
        f"exp/{system}_ali",
        f"exp/{system}_denlats" if lattices else None,
        tmp_path,
        num_iters=2,
        **options,
    )
    first, second = results["iterations"]
    assert second["loss"] < 0.97 * first["loss"]
    assert first["tokens"] > first["token_errors"]
    assert {path.name for path in Path(f"exp/{system}_mmi").iterdir()} <= {path.name for path in tmp_path.iterdir()}


def test_the_loss_and_the_token_errors_fall_on_held_out_data(recipe):
    kaldi_dt.train_pmce("data/train", "data/lang", "exp/mono_ali", "exp/new", num_iters=3)
    kaldi_dt.align("data/test", "data/lang", "exp/mono_ali", "exp/test_ali", nj=1)
    inputs = Inputs("data/test", "data/lang", "exp/test_ali", None)
    alignments = dict(kaldi_dt.read_alignments("exp/test_ali/ali.1.gz"))
    corpus = ListCorpus(
        Utterance(key, feats, alignments[key], inputs.transcripts[key])
        for key, feats in kaldi_dt.read_model_features("data/test", "exp/test_ali")
    )
    criterion = pmce_method(pmce_system(inputs), training_words(inputs), PmceSettings()).criterion
    criterion.prepare(corpus, inputs.system.gmm_model.gmms)
    before, after = (
        accumulate(kaldi_dt.read_model(f"exp/new/{name}.mdl").gmms, criterion, corpus, "").sums
        for name in ("0", "final")
    )
    assert after["loss"] < 0.95 * before["loss"]
    assert after["errors"] < before["errors"]


def test_training_errors_fall(recipe):
    kaldi_dt.train_pmce("data/train", "data/lang", "exp/mono_ali", "exp/new")
    before, after = (
        kaldi_dt.decode("exp/mono/graph", "data/train", f"exp/{name}/d")["score"]["errors"] for name in ("mono", "new")
    )
    assert after < before


def test_default_is_another_name_for_the_best_preset():
    options = TrainPmceOptions
    assert replace(options.build({"preset": "default"}), preset="best") == options.build({})


def test_a_phone_map_for_other_phones_is_refused(tmp_path, command):
    (tmp_path / "map").write_text("ao aa\n")
    command("train-pmce data/train data/lang exp/tri1_ali", tmp_path / "out", "--phone-map", tmp_path / "map").refused(
        "map", "none of the phones"
    )


ARGUMENTS = ("data/train", "data/lang", "exp/tri1_ali")
RECKLESS = {"tau": 0, "variance_tau": 0, "shared_tau": 1, "damping_growth": 1, "mean_loss": 0.6}


def test_training_stops_when_the_held_out_speech_gets_worse_unless_it_is_told_how_long_to_go_on(tmp_path, monkeypatch):
    usual = TrainPmceOptions.pmce.fget
    monkeypatch.setattr(TrainPmceOptions, "pmce", property(lambda options: replace(usual(options), **RECKLESS)))
    results = kaldi_dt.train_pmce(*ARGUMENTS, tmp_path)
    *earlier, last = results["iterations"]
    assert results["final_iteration"] == len(earlier) < 3
    assert last["held_out_loss_after"] > last["held_out_loss"]
    kept = (tmp_path / f"{len(earlier)}.mdl").read_bytes()
    assert (tmp_path / "final.mdl").read_bytes() == kept == (tmp_path / "4.mdl").read_bytes()

    results = kaldi_dt.train_pmce(*ARGUMENTS, tmp_path, num_iters=4)
    assert len(results["iterations"]) == results["final_iteration"] == 4


def test_the_held_out_speech_is_trained_on_too(tmp_path):
    validated = kaldi_dt.train_pmce(*ARGUMENTS, tmp_path / "validated")
    kaldi_dt.train_pmce(*ARGUMENTS, tmp_path / "plain", num_iters=1)
    assert "held_out_loss" in validated["iterations"][0]
    assert (tmp_path / "validated/1.mdl").read_bytes() == (tmp_path / "plain/1.mdl").read_bytes()


def test_competitors_that_wait_on_disk_give_the_same_model(tmp_path):
    kaldi_dt.train_pmce(*ARGUMENTS, "exp/tri1_denlats", tmp_path / "memory")
    kaldi_dt.train_pmce(*ARGUMENTS, "exp/tri1_denlats", tmp_path / "disk", max_memory=1)
    assert (tmp_path / "disk/final.mdl").read_bytes() == (tmp_path / "memory/final.mdl").read_bytes()


def arrays():
    """The arguments of fit_pmce for tri1."""
    lang = LangDir("data/lang")
    alignments = dict(kaldi_dt.read_alignments("ark:gunzip -c exp/tri1_ali/ali.*.gz|"))
    return {
        "model": kaldi_dt.read_model("exp/tri1_ali/final.mdl"),
        "tree": kaldi_dt.read_tree("exp/tri1_ali/tree"),
        "phones": list(text_table("data/lang/phones.txt")),
        "features": dict(kaldi_dt.read_model_features("data/train", "exp/tri1_ali")),
        "alignments": alignments,
        "silence": lang.silence,
        "lexicon": lang.lexicon,
        "transcripts": {key: lang.word_ids(words) for key, words in text_table("data/train/text").items()},
        "speakers": {key: speaker for key, (speaker,) in text_table("data/train/utt2spk").items()},
    }


@pytest.mark.parametrize("options", [{}, {"units": "phones", "num_iters": 2}, {"preset": "paper"}], ids=str)
def test_arrays_give_the_stages_model(tmp_path, options):
    kaldi_dt.train_pmce(*ARGUMENTS, tmp_path, **options)
    given = arrays()
    given["phones"] = [name for name in given["phones"] if not name.startswith("#")]
    kaldi_dt.write_model(tmp_path / "from_arrays.mdl", kaldi_dt.fit_pmce(**given, **options))
    assert (tmp_path / "from_arrays.mdl").read_bytes() == (tmp_path / "final.mdl").read_bytes()
    assert (tmp_path / "final.mdl").read_bytes() != (tmp_path / "0.mdl").read_bytes()


@pytest.mark.parametrize(
    ("spoil", "mention"),
    [
        (lambda given: given["features"].pop("trf2-00"), "trf2-00: it has no features"),
        (lambda given: given["features"].update({"trf2-00": [[0.0] * 39]}), "trf2-00: its features are not"),
        (lambda given: given["alignments"]["trf2-01"].fill(9999), "trf2-01.*9999"),
        (lambda given: given.update(phones=["<eps>", "SIL"]), "has no name"),
        (lambda given: given.update(lexicon=[(1, [9999])]), "without valid phones"),
        (lambda given: given.update(tree=kaldi_dt.read_tree("exp/tri3/tree")), "pdfs"),
        (lambda given: given.update(mean_los=0.2), "Did you mean mean_loss"),
        (lambda given: given.update(mean_loss=1), "mean_loss cannot be 1"),
        (lambda given: given.update(damping="none"), "damping cannot be"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(spoil, mention):
    given = arrays()
    spoil(given)
    with pytest.raises((kaldi_dt.InputError, kaldi_dt.UsageError), match=mention):
        kaldi_dt.fit_pmce(**given)
