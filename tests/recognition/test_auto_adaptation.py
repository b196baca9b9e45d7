"""Stages on an adapted system without --transform-dir. Right answers are Kaldi's transforms in the tiny system."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.io.dirs.exp_dir import read_speaker_transforms
from tests.tiny import lattices_in

TRAINING = ("data/train", "data/lang", "exp/tri3_ali")
TEST_TRANSFORMS = "exp/tri3/decode_test"


@pytest.fixture(autouse=True)
def in_recipe(recipe, caplog):
    caplog.set_level("INFO", "kaldi_dt")


def distance(folder, reference):
    ours = read_speaker_transforms(Path(folder))
    theirs = read_speaker_transforms(Path(reference))
    assert ours.keys() == theirs.keys()
    return max(np.abs(ours[speaker] - theirs[speaker]).max() for speaker in theirs)


def same_bytes(first, second):
    return Path(first).read_bytes() == Path(second).read_bytes()


@pytest.mark.parametrize("stage", ["train_mmi", "train_mpe", "train_mce", "train_pmce"])
def test_a_criterion_adapts_dev_and_leaves_what_decoding_needs(stage):
    train = getattr(kaldi_dt, stage)
    options = {"num_iters": 1, "dev_data": "data/test", "dev_graph": "exp/tri3/graph"}
    estimated = train(*TRAINING, "exp/tri3_denlats", "elsewhere/a", **options)
    given = train(*TRAINING, "exp/tri3_denlats", "elsewhere/b", dev_transform_dir=TEST_TRANSFORMS, **options)
    assert estimated["dev"] == given["dev"]
    assert same_bytes("elsewhere/a/final.alimdl", "exp/tri3/final.alimdl")
    assert same_bytes("elsewhere/a/final.adaptmdl", "exp/tri3/final.mdl")


def test_the_ml_model_is_handed_down_and_an_unadapted_system_removes_it():
    kaldi_dt.train_mmi(*TRAINING, "exp/tri3_denlats", "new/first", num_iters=1, tau=20)
    kaldi_dt.align_fmllr("data/train", "data/lang", "new/first", "new/ali")
    kaldi_dt.train_mpe("data/train", "data/lang", "new/ali", "exp/tri3_denlats", "new/second", num_iters=1)
    for decode in (kaldi_dt.decode, kaldi_dt.decode_fmllr):
        decode("exp/tri3/graph", "data/test", "new/second/d", acwt=0.1, skip_scoring=True)
        assert distance("new/second/d", TEST_TRANSFORMS) < 1e-3
    kaldi_dt.train_mpe("data/train", "data/lang", "exp/tri2_ali", "exp/tri2_denlats", "new/second", num_iters=0)
    assert not list(Path("new/second").glob("final.a*"))


def test_a_weighting_tree_adapts_dev_and_is_decoded_with_the_transforms_of_its_source():
    results = kaldi_dt.train_weight_tree(*TRAINING, "new/tree", dev_data="data/test", num_iters=1)
    assert results["dev_segments"] > 0
    kaldi_dt.decode("exp/tri3/graph", "data/test", "new/tree/d", acwt=0.1, skip_scoring=True)
    assert distance("new/tree/d", TEST_TRANSFORMS) < 1e-3


def test_denlats_take_the_transforms_of_src_or_estimate_those_of_align_fmllr(caplog):
    narrow = {"beam": 6, "lattice_beam": 1}
    kaldi_dt.make_denlats("data/train", "data/lang", "exp/tri3_ali", "exp/found", **narrow)
    assert "Using the fMLLR transforms in exp/tri3_ali" in caplog.text and not Path("exp/found/trans.1").exists()
    kaldi_dt.make_denlats("data/train", "data/lang", "exp/tri3", "exp/estimated", **narrow)
    assert distance("exp/estimated", "exp/tri3_ali") < 1e-2


def test_transforms_of_other_utterances_are_not_taken_for_the_speakers_names(caplog):
    for name in ("ali.1.gz", "ali.2.gz"):
        alignments = list(kaldi_dt.read_alignments(f"exp/tri3_ali/{name}"))
        kaldi_dt.write_alignments(f"exp/tri3_ali/{name}", [(f"other-{key}", ids) for key, ids in alignments])
    kaldi_dt.make_denlats("data/train", "data/lang", "exp/tri3_ali", "exp/d", beam=6, lattice_beam=1)
    assert "Estimating fMLLR transforms" in caplog.text


def test_classify_passes_over_the_transforms_of_another_system():
    for name in ("trans.1", "trans.2"):
        transforms = {key: 2 * matrix for key, matrix in kaldi_dt.read_features(f"exp/tri3_ali/{name}")}
        kaldi_dt.write_features(f"exp/tri1_ali/{name}", transforms)
    inputs = ("data/train", "data/lang", "exp/tri1_ali", "exp/tri3")
    estimated = kaldi_dt.classify(*inputs, "exp/estimated")
    given = kaldi_dt.classify(*inputs, "exp/given", transform_dir="exp/tri3_ali")
    assert estimated["errors"] == pytest.approx(given["errors"], abs=1)


def test_rescoring_takes_the_lattices_transforms_or_estimates_from_the_lattices():
    inputs = ("data/test", "data/lang", "exp/tri3_mmi")
    kaldi_dt.rescore_lattices(*inputs, TEST_TRANSFORMS, "exp/given", transform_dir=TEST_TRANSFORMS)
    kaldi_dt.rescore_lattices(*inputs, TEST_TRANSFORMS, "exp/found")
    kaldi_dt.rescore_lattices(*inputs, "exp/given", "exp/recorded")
    for folder in ("exp/found", "exp/recorded"):
        for key, lattice in lattices_in(folder).items():
            assert np.array_equal(lattice.acoustic_costs, lattices_in("exp/given")[key].acoustic_costs)

    shutil.copytree(TEST_TRANSFORMS, "exp/bare", ignore=shutil.ignore_patterns("trans.*"))
    kaldi_dt.rescore_lattices(*inputs, "exp/bare", "exp/estimated")
    identity = np.eye(20, 21)
    theirs = read_speaker_transforms(Path(TEST_TRANSFORMS))["tef1"]
    ours = read_speaker_transforms(Path("exp/estimated"))["tef1"]
    assert np.linalg.norm(ours - theirs) < 0.5 * np.linalg.norm(identity - theirs)


def test_loglikes_are_those_with_the_transforms_of_a_decode():
    kaldi_dt.decode("exp/tri3/graph", "data/test", "exp/tri3/d", skip_scoring=True)
    kaldi_dt.compute_loglikes("exp/tri3_mmi", "data/test", "ark:given.ark", transform_dir="exp/tri3/d")
    kaldi_dt.compute_loglikes("exp/tri3_mmi", "data/test", "ark:estimated.ark")
    assert same_bytes("given.ark", "estimated.ark")
    shutil.rmtree("exp/tri3/graph")
    with pytest.raises(kaldi_dt.InputError, match="Give --graph"):
        kaldi_dt.compute_loglikes("exp/tri3", "data/test", "ark:none.ark")


def test_transforms_of_another_system_are_refused(command):
    line = "compute-loglikes {} data/test ark:a.ark --transform-dir {}"
    command(line.format("exp/tri2", TEST_TRANSFORMS)).refused("which exp/tri2/final.mdl is not")
    shutil.copytree(TEST_TRANSFORMS, "exp/tri1/d")
    command(line.format("exp/tri3", "exp/tri1/d")).refused("another final.mat")


def test_an_adapted_model_is_not_trained_without_transforms(command):
    for path in Path("exp/tri3_ali").glob("trans.*"):
        path.unlink()
    command("train-pmce data/train data/lang exp/tri3_ali exp/out").refused("no trans.1", "align-fmllr")
