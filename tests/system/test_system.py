import os
import shutil

import pytest

import kaldi_dt
from kaldi_dt import InputError
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import write_results
from kaldi_dt.io.kaldi.model import read_transitions, write_transitions
from kaldi_dt.system.manifest import ModelKind
from kaldi_dt.system.system import System, TreeSystem, load_model_dir, model_kind
from tests.tiny import TINY

MONO = "data/train", "data/lang", "exp/mono_ali"
FORMATS = TINY.parent / "formats"


@pytest.fixture(scope="module", params=["best", "paper"])
def trained_tree(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tree")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(TINY)
        kaldi_dt.train_weight_tree(*MONO, folder, preset=request.param, num_iters=1, error_threshold=1)
    return folder


@pytest.fixture
def tree(trained_tree, tmp_path):
    return shutil.copytree(trained_tree, tmp_path / "tree")


def loaded(folder):
    return load_model_dir(folder, LangDir("data/lang"))


def add_later(source, folder):
    """Copy a file into `folder`, as a stage would that ran a minute after the last."""
    latest = max(path.stat().st_mtime for path in folder.iterdir())
    target = folder / source.name.replace(".v1", "")
    shutil.copyfile(source, target)
    os.utime(target, (latest + 60, latest + 60))


def test_kaldis_directory_is_a_gmm():
    assert model_kind(TINY / "exp/tri1") is ModelKind.HMM
    assert loaded(TINY / "exp/tri1").scorer.dim == 39


def test_a_tree_is_known_without_its_results(tree):
    (tree / "results.json").unlink()
    model = loaded(tree)
    assert isinstance(model, TreeSystem) and model.system.dir == tree / "source"


def test_a_gmm_trained_over_a_tree_is_a_gmm_with_or_without_results(tree):
    kaldi_dt.train_mmi(*MONO, "exp/mono_denlats", tree, num_iters=0)
    for name in ("weight_tree.json", "source"):  # Release 0.1.0 left these in place.
        (tree / "backup.1" / name).rename(tree / name)
    assert isinstance(loaded(tree), System)
    (tree / "results.json").unlink()
    assert isinstance(loaded(tree), System)


@pytest.mark.parametrize("other", ["mono_mmi", "tri1"])
def test_so_is_one_of_kaldis_which_leaves_the_trees_results(tree, other):
    shutil.copyfile(f"exp/{other}/final.mdl", tree / "final.mdl")
    assert model_kind(tree) is ModelKind.HMM


def test_a_semi_continuous_model_trained_over_a_tree(tree):
    shutil.copyfile(FORMATS / "schmm.v1/schmm.npz", tree / "schmm.npz")
    assert model_kind(tree) is ModelKind.WEIGHTING_TREE
    write_transitions(tree / "final.mdl", read_transitions("exp/mono/final.mdl"))
    assert model_kind(tree) is ModelKind.HMM


@pytest.mark.parametrize(("name", "cause"), [("final.mdl", "did not finish"), ("weight_tree.json", "not a sound")])
def test_a_damaged_tree_is_refused(tree, name, cause):
    if name == "final.mdl":
        (tree / name).unlink()
    else:
        (tree / name).write_text("{")
    with pytest.raises(kaldi_dt.InputError, match=cause):
        loaded(tree)


@pytest.mark.parametrize("stage, kind", [("train-crf", ModelKind.CRF), ("train-mmi", ModelKind.HMM)])
def test_of_a_crf_and_a_gmm_the_one_in_the_results_counts_whatever_their_times(tmp_path, stage, kind):
    write_results(tmp_path, {"stage": stage})
    for _ in range(2):
        for model in (FORMATS / "crf.v1.npz", TINY / "exp/mono/final.mdl"):
            add_later(model, tmp_path)
            if len(list(tmp_path.iterdir())) == 3:
                assert model_kind(tmp_path) is kind


def test_a_crf_beside_a_gmm_is_refused_if_no_record_tells_which_counts(tmp_path, caplog):
    shutil.copyfile(FORMATS / "crf.v1.npz", tmp_path / "crf.npz")
    assert model_kind(tmp_path) is ModelKind.CRF and not caplog.text
    add_later(TINY / "exp/mono/final.mdl", tmp_path)
    with pytest.raises(InputError, match="it holds two models"):
        model_kind(tmp_path)
