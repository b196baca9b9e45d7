import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.trainers import ml_schedule as ml_training
from tests.jobs.test_launchers import LAUNCHER
from tests.stages.ml.test_ml_training import alignments
from tests.tiny import TINY, text_table

SHORT = {"num_iters": 6, "max_iter_inc": 3, "realign_iters": "2 4", "fmllr_iters": "2 3 5"}


def transforms(folder):
    return {key: each for path in sorted(Path(folder).glob("trans.*")) for key, each in kaldi_dt.read_features(path)}


def outputs(folder):
    """The bytes of the files that later stages read."""
    return {
        path.name: path.read_bytes()
        for path in Path(folder).glob("[a-z]*")
        if path.is_file() and path.suffix != ".json"
    }


def aligned_loglike(folder, model_name, transform_dir):
    """The log-likelihood of an unadapted frame under the folder's own alignments."""
    model = kaldi_dt.read_model(f"{folder}/{model_name}")
    aligned = alignments(folder)
    matrices = transforms(folder)
    each = []
    for key, feats in kaldi_dt.read_model_features("data/train", folder, transform_dir):
        jacobian = np.linalg.slogdet(matrices[key.split("-")[0]][:, :-1])[1] if transform_dir else 0
        pdfs = model.transitions.ids.pdf[aligned[key]]
        each.append(model.gmms.loglikes(feats)[np.arange(len(feats)), pdfs] + jacobian)
    return np.concatenate(each).mean()


@pytest.fixture(scope="module")
def tri3(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tri3")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(TINY)
        kaldi_dt.train_sat(80, 200, "data/train", "data/lang", "exp/tri2_ali", folder)
    return folder


def test_align_fmllr_gives_kaldis_transforms_and_alignments(tmp_path):
    results = kaldi_dt.align_fmllr("data/train", "data/lang", "exp/tri3", tmp_path, nj=2)
    assert results["unadapted_speakers"] == [] and results["speakers"] == 4
    for name in ("trans.1", "trans.2"):
        ours, theirs = (dict(kaldi_dt.read_features(Path(folder, name))) for folder in (tmp_path, "exp/tri3_ali"))
        assert list(ours) == list(theirs)
        np.testing.assert_allclose(list(ours.values()), list(theirs.values()), atol=1e-3)
    ours, theirs = alignments(tmp_path), alignments("exp/tri3_ali")
    assert list(ours) == list(theirs) and np.mean(np.concatenate([ours[key] == theirs[key] for key in ours])) > 0.999
    assert outputs("exp/tri3_ali").keys() <= outputs(tmp_path).keys()


def test_both_models_of_train_sat_fit_as_well_as_kaldis(tri3):
    adapted = aligned_loglike(tri3, "final.mdl", tri3)
    assert adapted > aligned_loglike("exp/tri3_ali", "final.mdl", "exp/tri3_ali") - 0.3
    assert aligned_loglike(tri3, "final.alimdl", None) > aligned_loglike("exp/tri3_ali", "final.alimdl", None) - 0.3
    reported = json.loads((tri3 / "results.json").read_text())["iterations"][-1]["loglike"]
    assert reported == pytest.approx(adapted, abs=0.05)


def test_the_alignment_model_has_the_unadapted_means_under_the_adapted_posteriors(tri3):
    model, alignment_model = (kaldi_dt.read_model(tri3 / name) for name in ("final.mdl", "final.alimdl"))
    gmms = model.gmms
    assert np.array_equal(alignment_model.gmms.offsets, gmms.offsets)
    plain, adapted = (
        np.concatenate([feats for _, feats in kaldi_dt.read_model_features("data/train", tri3, transform_dir)])
        for transform_dir in (None, tri3)
    )
    pdfs = model.transitions.ids.pdf[np.concatenate(list(alignments(tri3).values()))]
    for pdf in range(gmms.num_pdfs):
        own = slice(*gmms.offsets[pdf : pdf + 2])
        distances = (adapted[pdfs == pdf, None] - gmms.means[own]) ** 2 / gmms.variances[own]
        logs = np.log(gmms.weights[own]) - (distances + np.log(gmms.variances[own])).sum(axis=2) / 2
        shares = np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))
        counts = shares.sum(axis=0)[:, None]
        expected = np.where(counts > 10, shares.T @ plain[pdfs == pdf] / counts, gmms.means[own])
        np.testing.assert_allclose(alignment_model.gmms.means[own], expected, atol=2e-3)


def test_train_sat_starts_from_the_transforms_of_the_alignments(tmp_path):
    kaldi_dt.train_sat(80, 200, "data/train", "data/lang", "exp/tri3_ali", tmp_path, num_iters=2, train_tree=False)
    for name in ("trans.1", "trans.2", "final.mat"):
        assert (tmp_path / name).read_bytes() == Path("exp/tri3_ali", name).read_bytes()
    assert kaldi_dt.read_tree(tmp_path / "tree").num_pdfs == kaldi_dt.read_tree("exp/tri3/tree").num_pdfs


def test_a_resumed_run_with_other_threads_and_little_memory_writes_the_same(tmp_path, monkeypatch):
    inputs = (60, 120, "data/train", "data/lang", "exp/tri1_ali")
    kaldi_dt.train_sat(*inputs, tmp_path / "whole", num_threads=1, **SHORT)
    reestimate = ml_training.reestimate

    def fail_late(model, corpus, title):
        if title == "Iteration 5":
            raise RuntimeError
        return reestimate(model, corpus, title)

    with monkeypatch.context() as patch, pytest.raises(RuntimeError):
        patch.setattr(ml_training, "reestimate", fail_late)
        kaldi_dt.train_sat(*inputs, tmp_path / "resumed", num_threads=3, **SHORT)
    kaldi_dt.train_sat(*inputs, tmp_path / "resumed", max_memory=1, **SHORT)
    assert "Resuming" in (tmp_path / "resumed/log/train-sat.log").read_text()
    assert outputs(tmp_path / "whole") == outputs(tmp_path / "resumed")
    assert transforms(tmp_path / "whole")["trf2"].shape == (39, 40)


@pytest.mark.parametrize("line", ["align-fmllr --nj 2", "train-sat --num-iters 3 80 200"])
def test_speakers_with_little_or_no_usable_speech_are_named(recipe, command, line):
    text = {key: words for key, words in text_table("data/train/text").items() if not key.startswith("trf2")}
    text = {key: words for key, words in text.items() if not key.startswith("trf4") or key == "trf4-00"}
    Path("data/train/text").write_text("".join(f"{key} {' '.join(words)}\n" for key, words in text.items()))
    line += " --min-success 0.5"
    assert "identity transform: trf2, trf4" in command(line, "data/train", "data/lang", "exp/tri2_ali", "out").out
    assert json.loads(Path("out/results.json").read_text())["unadapted_speakers"] == ["trf2", "trf4"]
    is_identity = [np.array_equal(matrix, np.eye(20, 21)) for matrix in transforms("out").values()]
    assert is_identity == [True, True, False, False]
    assert (
        kaldi_dt.train_sat(80, 200, "data/train", "data/lang", "out", "next", num_iters=3, min_success=0.5)["used"]
        == 25
    )


def test_transforms_of_other_speakers_are_estimated_anew(recipe, command):
    shutil.copy("exp/tri3/decode_test/trans.1", "exp/tri3_ali")
    ended = command("train-sat --num-iters 2 80 200 data/train data/lang exp/tri3_ali out")
    assert "no transforms for the speakers trf2, trf4" in ended.out + ended.err
    assert not np.allclose(transforms("out")["trf2"], np.eye(20, 21), atol=0.01)


def test_unfit_transforms_and_alignment_models_are_refused(recipe, command):
    kaldi_dt.write_features("exp/tri3_ali/trans.1", dict.fromkeys(["trf2", "trf4"], np.zeros((20, 21))))
    command("train-sat 80 200 data/train data/lang exp/tri3_ali out").refused("tri3_ali", "trf2", "invertible")
    shutil.copy("exp/tri2/final.mdl", "exp/tri3/final.alimdl")
    command("align-fmllr data/train data/lang exp/tri3 out").refused("final.alimdl", "Gaussians do not correspond")


@pytest.mark.parametrize("option", ["--phone-map map", "--exit-stage 0", "--tree-stats-opts=--var-floor=1"])
def test_options_that_need_kaldi_are_refused_before_any_work(tmp_path, command, option):
    ended = command(f"train-sat {option} 80 200 data/train data/lang exp/tri2_ali", tmp_path / "out")
    assert ended.status == 2 and "train_sat.sh" in ended.err and not (tmp_path / "out").exists()


@pytest.mark.parametrize("line", ["align", "train-deltas --num-iters 2 80 200"])
def test_stages_without_adaptation_leave_none_of_its_files(tmp_path, command, line):
    kaldi_dt.align_fmllr("data/train", "data/lang", "exp/tri3", tmp_path)
    assert command(line, "data/train", "data/lang", "exp/tri3_ali", tmp_path).status == 0
    assert not transforms(tmp_path) and not (tmp_path / "final.alimdl").exists()


@pytest.mark.parametrize("stage", [kaldi_dt.align, kaldi_dt.align_fmllr])
def test_use_graphs_aligns_to_the_stored_graphs_and_not_to_the_text(recipe, tri3, stage):
    stage("data/train", "data/lang", tri3, "compiled")
    Path("data/train/text").write_text("".join(f"{key} NINE\n" for key in text_table("data/train/text")))
    stage("data/train", "data/lang", tri3, "stored", use_graphs=True)
    compiled, stored = alignments("compiled"), alignments("stored")
    assert len(stored) == 48 and all(np.array_equal(compiled[key], stored[key]) for key in stored)


def test_use_graphs_compiles_what_is_missing_and_refuses_another_models(recipe, tri3, command):
    ended = command("align --use-graphs true data/train data/lang exp/tri1 out")
    assert "has no graphs" in ended.out + ended.err and len(alignments("out")) == 48
    shutil.copy(tri3 / "fsts.1.gz", "exp/mono")
    command("align --use-graphs true data/train data/lang exp/mono out").refused("fsts.1.gz")


def test_jobs_give_the_transforms_that_threads_give(recipe, tri3, monkeypatch):
    monkeypatch.setenv("LAUNCHED", os.devnull)
    for name, cmd in (("threads", "local"), ("jobs", LAUNCHER)):
        kaldi_dt.align_fmllr("data/train", "data/lang", tri3, f"{name}_ali", use_graphs=True, cmd=cmd, nj=1)
        kaldi_dt.train_sat(
            80, 200, "data/train", "data/lang", f"{name}_ali", name, num_iters=2, fmllr_iters="1", cmd=cmd
        )
    assert outputs("threads_ali") == outputs("jobs_ali") and outputs("threads") == outputs("jobs")
