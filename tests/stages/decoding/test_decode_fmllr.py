"""Right answers are those of Kaldi's decode_fmllr.sh, in exp/tri3/decode_test."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.io.dirs.exp_dir import read_speaker_transforms
from kaldi_dt.lattice import best_path
from kaldi_dt.stages.decoding.decode_fmllr import DecodeFmllrOptions
from tests.tiny import TINY, lattices_in

KALDIS = TINY / "exp/tri3/decode_test"
ARGUMENTS = ("exp/tri3/graph", "data/test", "exp/tri3/ours")
OURS = Path("exp/tri3/ours")


@pytest.fixture(autouse=True)
def with_info(caplog):
    caplog.set_level("INFO", "kaldi_dt")


def decode_fmllr(*arguments, **options):
    return kaldi_dt.decode_fmllr(*(arguments or ARGUMENTS), **{"acwt": 0.1, "nj": 2, "skip_scoring": True, **options})


def transform_distance(folder):
    ours = read_speaker_transforms(Path(folder))
    theirs = read_speaker_transforms(KALDIS)
    assert ours.keys() == theirs.keys()
    return max(np.abs(ours[speaker] - theirs[speaker]).max() for speaker in theirs)


def assert_same_best_paths(folder, reference=KALDIS):
    ours = lattices_in(folder)
    theirs = lattices_in(reference)
    assert ours.keys() == theirs.keys()
    for key in theirs:
        found = best_path(ours[key], 0.1)
        expected = best_path(theirs[key], 0.1)
        assert found.words.tolist() == expected.words.tolist()
        cost = expected.graph_cost + 0.1 * expected.acoustic_cost
        assert found.graph_cost + 0.1 * found.acoustic_cost == pytest.approx(cost, abs=0.02)


def test_transforms_lattices_and_files_are_kaldis(recipe, caplog):
    results = decode_fmllr(skip_scoring=False, scoring_opts="--min-lmwt 10 --max-lmwt 10")
    assert transform_distance(OURS) < 1e-3
    assert_same_best_paths(OURS)
    for job in ("trans.1", "trans.2"):
        assert dict(kaldi_dt.read_features(OURS / job)).keys() == dict(kaldi_dt.read_features(KALDIS / job)).keys()
    assert results["unadapted_speakers"] == ["tem2"] and "identity transform: tem2" in caplog.text
    assert not [*OURS.glob("pre_trans*"), *OURS.glob("lat.tmp*")]
    assert (OURS / "wer_10_0.0").exists() and Path("exp/tri3/ours.si/wer_10_0.0").exists()

    first = {"model": "exp/tri3/final.alimdl", "acwt": 0.1, "beam": 10, "max_active": 2000, "skip_scoring": True}
    kaldi_dt.decode("exp/tri3/graph", "data/test", "exp/tri3/si", **first)
    assert_same_best_paths("exp/tri3/ours.si", "exp/tri3/si")


@pytest.mark.parametrize(
    ("stage", "unneeded"),
    [(1, ["pre_trans.*", "lat.tmp.*", "trans.*"]), (2, ["lat.tmp.*", "trans.*"]), (3, ["trans.*"]), (4, ["pre_*"])],
)
def test_a_stage_starts_from_the_files_of_the_one_before(recipe, stage, unneeded):
    decode_fmllr(cleanup=False)
    if stage > 1:
        shutil.rmtree("exp/tri3/ours.si")
    for pattern in [*unneeded, "lat.?.gz"]:
        for path in OURS.glob(pattern):
            path.unlink()
    # With beams this narrow, any search that ran again would show.
    narrow = {"beam": 0.01, "max_active": 2} if stage > 2 else {}
    decode_fmllr(stage=stage, first_beam=0.01, first_max_active=2, **narrow)
    assert transform_distance(OURS) < 1e-3
    assert_same_best_paths(OURS)
    assert Path("exp/tri3/ours.si").exists() == (stage == 1)


def test_a_stage_whose_files_are_gone_runs_again(recipe, caplog):
    decode_fmllr(stage=4)
    assert "stage 3 runs again" in caplog.text
    assert_same_best_paths(OURS)


def test_the_three_models_and_a_first_pass_from_elsewhere(recipe):
    decode_fmllr()
    models = {"alignment_model": "exp/tri3/final.alimdl", "adapt_model": "exp/tri3/final.mdl"}
    decode_fmllr("exp/tri3/graph", "data/test", "exp/tri3_mmi/a", si_dir="exp/tri3/ours.si", nj=1, **models)
    decode_fmllr("exp/tri3/graph", "data/test", "exp/tri3/b", final_model="exp/tri3_mmi/final.mdl")
    kaldi_dt.rescore_lattices("data/test", "data/lang", "exp/tri3_mmi", "exp/tri3/b", "exp/c", transform_dir=KALDIS)
    assert not Path("exp/tri3_mmi/a.si").exists()
    for folder in ("exp/tri3_mmi/a", "exp/tri3/b"):
        assert transform_distance(folder) < 1e-3
        assert_same_best_paths(folder, "exp/c")


def test_update_types_and_the_silence_weight(recipe):
    decode_fmllr(fmllr_update_type="diag", silence_weight=1)
    for transform in read_speaker_transforms(OURS).values():  # With silence, both have enough frames.
        linear = transform[:, :-1]
        assert np.array_equal(linear, np.diag(np.diag(linear))) and not np.allclose(np.diag(linear), 1)


def test_inputs_that_do_not_belong_together_are_refused(recipe, command):
    line = "decode-fmllr exp/tri3/graph data/test exp/tri3/d"
    command(line, "--alignment-model", "exp/tri2/final.mdl").refused("exp/tri2/final.mdl", "do not correspond")
    command(line, "--final-model", "exp/tri1/final.mdl").refused("exp/tri1/final.mdl")
    command(line, "--si-dir", "exp/tri3_denlats").refused("no lattice")
    assert not list(Path("exp/tri3/d").glob("lat.*"))


def test_decode_estimates_the_transforms_of_an_adapted_model(recipe, caplog):
    kaldi_dt.decode(*ARGUMENTS, acwt=0.1, skip_scoring=True)
    assert "Estimating fMLLR transforms" in caplog.text
    assert transform_distance(OURS) < 1e-3
    assert_same_best_paths(OURS)
    assert not Path("exp/tri3/ours.si").exists()


def test_a_discriminative_model_is_decoded_with_the_transforms_of_its_start(recipe):
    options = {"acwt": 0.1, "skip_scoring": True}
    kaldi_dt.decode("exp/tri3/graph", "data/test", "exp/tri3_mmi/estimated", **options)
    kaldi_dt.decode("exp/tri3/graph", "data/test", "exp/tri3_mmi/given", transform_dir=KALDIS, **options)
    assert transform_distance("exp/tri3_mmi/estimated") < 1e-3
    assert_same_best_paths("exp/tri3_mmi/estimated", "exp/tri3_mmi/given")


def test_lattices_that_wait_on_disk_give_the_same(recipe):
    decode_fmllr(max_memory=1)
    assert_same_best_paths(OURS)


def test_the_defaults_are_those_of_kaldis_script():
    theirs = {"first_beam": 10, "first_max_active": 2000, "acwt": 0.083333, "max_active": 7000, "beam": 13}
    theirs |= {"lattice_beam": 6, "nj": 4, "silence_weight": 0.01, "fmllr_update_type": "full", "stage": 0}
    assert {name: getattr(DecodeFmllrOptions(), name) for name in theirs} == theirs
