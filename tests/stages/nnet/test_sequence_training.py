import shutil

import pytest

import kaldi_dt
from kaldi_dt.io.kaldi.nnet3 import read_network_model
from kaldi_dt.io.models.nnet_dir import read_held_out
from kaldi_dt.nnet.augmentation import Augmentation
from kaldi_dt.nnet.schedule import Schedule
from kaldi_dt.trainers import network, pmce
from tests.tiny import TINY

INPUTS = ("data/train", "data/lang")


@pytest.fixture(scope="module")
def ali(adapted, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exp") / "ali"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(TINY)
        kaldi_dt.align(*INPUTS, adapted[0], folder)
    return folder


@pytest.mark.parametrize(
    ("stage", "options"),
    [("train_mmi", {"boost": 0.1}), ("train_mpe", {"criterion": "smbr"}), ("train_pmce", {})],
)
def test_each_criterion_raises_its_objective_and_leaves_a_directory_that_decodes(
    ali, tmp_path, monkeypatch, stage, options
):
    monkeypatch.setattr(network, "_XENT_WEIGHT", 0)
    monkeypatch.setattr(network, "Augmentation", lambda: Augmentation(0, 0, 0, 0))
    monkeypatch.setattr(pmce, "_FOR_NETWORK_WORDS", pmce._FOR_NETWORK_WORDS._replace(margin=2))
    dev = {"dev_data": "data/train", "dev_graph": "exp/tri3/graph", "dev_transform_dir": "exp/tri3_ali"}
    options = options | dev | {"num_epochs": 3, "learning_rate": 0.02, "num_threads": 1}
    results = getattr(kaldi_dt, stage)(*INPUTS, ali, tmp_path, **options)
    errors = [model["errors"] for model in results["dev"]]
    assert len(errors) == 4 and errors[results["final_iteration"]] == min(errors)
    assert results["iterations"][-1]["objective"] > results["iterations"][0]["objective"]
    assert all(epoch["utterances"] <= 48 - len(read_held_out(ali)) for epoch in results["iterations"])
    for name in ("final.alimdl", "final.adaptmdl", "final.mat", "tree", "valid_uttlist"):
        assert (tmp_path / name).read_bytes() == (ali / name).read_bytes()
    given = {"transform_dir": "exp/tri3_ali", "acwt": 0.1, "skip_scoring": True}
    kaldi_dt.decode("exp/tri3/graph", "data/train", tmp_path / "decode", **given)
    assert kaldi_dt.score("data/train", "exp/tri3/graph", tmp_path / "decode", min_lmwt=5)["errors"] == min(errors)


def test_a_model_that_is_worse_on_the_held_out_speech_is_not_kept(ali, tmp_path, command):
    options = "--num-epochs 1 --learning-rate 1 --tau 5 --num-threads 1"
    done = command(f"train-mmi {options} data/train data/lang", ali, "exp/tri1_denlats", tmp_path)
    assert done.status == 0 and "final.mdl is 0.mdl, the latest that the held-out speech" in done.out
    assert "--tau has no effect" in done.out and "tri1_denlats are not read" in done.out
    assert (tmp_path / "final.mdl").read_bytes() == (ali / "final.mdl").read_bytes()


def test_a_killed_run_resumes_and_without_held_out_speech_keeps_its_last_model(ali, tmp_path, monkeypatch):
    ali = shutil.copytree(ali, tmp_path / "ali")
    (ali / "valid_uttlist").unlink()
    with pytest.raises(kaldi_dt.InputError, match="held out no speech"):
        kaldi_dt.train_pmce(*INPUTS, ali, tmp_path / "whole")
    options = {"num_epochs": 2, "num_threads": 1}
    kaldi_dt.train_pmce(*INPUTS, ali, tmp_path / "whole", **options)
    rate = Schedule.rate
    epochs_run = []

    def rate_that_kills_once(schedule, share):
        epochs_run.append(schedule.epochs_done + 1)
        if epochs_run.count(2) == 2:
            raise KeyboardInterrupt
        return rate(schedule, share)

    monkeypatch.setattr(Schedule, "rate", rate_that_kills_once)
    with pytest.raises(KeyboardInterrupt):
        kaldi_dt.train_pmce(*INPUTS, ali, tmp_path / "killed", **options)
    assert not (tmp_path / "killed/final.mdl").exists()
    results = kaldi_dt.train_pmce(*INPUTS, ali, tmp_path / "killed", **options, max_memory=1)
    assert epochs_run == sorted(epochs_run) and results["final_iteration"] == 2
    assert (tmp_path / "killed/final.mdl").read_bytes() == (tmp_path / "whole/final.mdl").read_bytes()
    start, final = (read_network_model(folder / "final.mdl").network for folder in (ali, tmp_path / "whole"))
    assert (start.layers[0].weights != final.layers[0].weights).any()


def test_gaussians_still_need_lattices_and_are_told_of_a_networks_options(tmp_path, command):
    done = command("train-mpe data/train data/lang exp/tri1_ali", tmp_path / "mpe")
    assert done.status == 2 and "Only a network needs no denlats" in done.err
    done = command("train-mmi --num-iters 0 --seed 1 data/train data/lang exp/tri1_ali exp/tri1_denlats", tmp_path)
    assert done.status == 0 and "--seed has no effect" in done.out
