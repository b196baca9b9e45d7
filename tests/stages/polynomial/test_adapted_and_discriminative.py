"""Semi-continuous HMMs over a speaker-adapted system, and under the discriminative criteria."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.io.dirs.exp_dir import read_speaker_transforms
from kaldi_dt.system.system import load_system
from kaldi_dt.trainers import stores
from tests.stages.polynomial.test_semi_continuous import SMALL, naive_loglikes
from tests.tiny import TINY, text_table

TRAINING = ("data/train", "data/lang")


@pytest.fixture(scope="module")
def exp(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exp")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(TINY)
        kaldi_dt.train_schmm(*TRAINING, "exp/tri3_ali", folder / "schmm", **SMALL)
        dev = {
            "dev_data": "data/test",
            "dev_graph": "exp/tri3/graph",
            "splice_opts": "--left-context=1 --right-context=2",
        }
        kaldi_dt.train_tpc(*TRAINING, "exp/tri3_ali", folder / "tpc", schmm_dir=folder / "schmm", **SMALL, **dev)
        for name in ("schmm", "tpc"):
            kaldi_dt.align(*TRAINING, folder / name, folder / f"{name}_ali")
    return folder


@pytest.mark.parametrize(("name", "offsets"), [("schmm", [0]), ("tpc", [-1, 0, 1, 2])])
def test_it_scores_the_features_that_kaldis_transforms_adapt(exp, tmp_path, name, offsets):
    transforms = "exp/tri3/decode_test"
    key, feats = next(kaldi_dt.read_model_features("data/test", "exp/tri3", transforms))
    model = load_system(exp / name).scorer
    spliced = feats.take(np.arange(len(feats))[:, None] + offsets, axis=0, mode="clip").reshape(len(feats), -1)
    matrix = model.projection.matrix
    kaldi_dt.compute_loglikes(exp / name, "data/test", f"ark:{tmp_path}/out.ark", transform_dir=transforms)
    expected = naive_loglikes(model, spliced @ matrix[:, :-1].T + matrix[:, -1])
    np.testing.assert_allclose(dict(kaldi_dt.read_features(f"{tmp_path}/out.ark"))[key], expected, atol=0.05)


@pytest.mark.parametrize("decode", [kaldi_dt.decode, kaldi_dt.decode_fmllr])
def test_decoding_estimates_kaldis_transforms_also_after_shrinking(exp, tmp_path, decode):
    kaldi_dt.shrink_tpc(exp / "tpc", tmp_path, max_nodes=15)
    decode("exp/tri3/graph", "data/test", tmp_path / "decode", acwt=0.1, skip_scoring=True)
    ours = read_speaker_transforms(tmp_path / "decode")
    for speaker, theirs in read_speaker_transforms(Path("exp/tri3/decode_test")).items():
        np.testing.assert_allclose(ours[speaker], theirs, atol=1e-3)


@pytest.mark.parametrize("name", ["schmm", "tpc"])
@pytest.mark.parametrize("stage", ["train_pmce", "train_mmi", "train_mpe", "train_mce"])
def test_every_criterion_improves_its_objective(exp, tmp_path, stage, name):
    results = getattr(kaldi_dt, stage)(*TRAINING, exp / f"{name}_ali", "exp/tri3_denlats", tmp_path, num_iters=2)
    first, second = results["iterations"]
    assert second["objective"] > first["objective"] and results["adapted"]
    start, final = (load_system(folder).scorer for folder in (exp / name, tmp_path))
    assert not np.array_equal(start.emissions.weights, final.emissions.weights)
    assert np.array_equal(start.classifier.coefficients, final.classifier.coefficients) == (name == "tpc")


def test_each_iteration_is_a_model_and_a_stopped_run_goes_on(exp, tmp_path, monkeypatch):
    def train(out, **options):
        kaldi_dt.train_pmce(*TRAINING, exp / "schmm_ali", tmp_path / out, num_iters=3, **options)

    def decoded(folder, **options):
        transforms = "exp/tri3/decode_test"
        kaldi_dt.decode("exp/tri3/graph", "data/test", folder / "d", transform_dir=transforms, **options)
        return text_table(folder / "d/confidence.txt")

    def stop_at_the_second(path, *arguments, write=stores.write_scorer):
        if path.name == "2.mdl":
            raise KeyboardInterrupt
        write(path, *arguments)

    train("whole", num_threads=2)
    start = shutil.copytree(exp / "schmm", tmp_path / "start")
    assert decoded(start) == decoded(tmp_path / "whole", iter=0) != decoded(tmp_path / "whole")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(stores, "write_scorer", stop_at_the_second)
        train("stopped", num_threads=1)
    train("stopped", num_threads=1)
    assert (tmp_path / "stopped/schmm.npz").read_bytes() == (tmp_path / "whole/schmm.npz").read_bytes()


def test_a_start_that_was_kept_aligns_adapted_features_as_the_new_model_would_have(tmp_path):
    results = kaldi_dt.train_schmm(*TRAINING, "exp/tri3_ali", tmp_path / "kept", dim=1, num_classes=2, codebook_size=16)
    assert results["kept_start"]
    kaldi_dt.align(*TRAINING, tmp_path / "kept", tmp_path / "ali")
    assert (tmp_path / "ali/trans.1").exists()
    aligner, start = (kaldi_dt.read_model(f"{folder}/final.mdl").gmms for folder in (tmp_path / "ali", "exp/tri3_ali"))
    np.testing.assert_allclose(aligner.means, start.means, rtol=1e-5)
