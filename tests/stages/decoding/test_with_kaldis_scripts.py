"""Kaldi's scripts take over from the decoding stages, and the reverse. These need KALDI_ROOT."""

import shutil
from pathlib import Path

import pytest

import kaldi_dt
from tests.stages.decoding.test_decode_fmllr import (
    ARGUMENTS,
    OURS,
    assert_same_best_paths,
    decode_fmllr,
    transform_distance,
)
from tests.test_with_kaldi import kaldi, pytestmark  # noqa: F401

DECODING = "--nj 2 --acwt 0.1 --skip-scoring true " + " ".join(ARGUMENTS)
# What each value of --stage must make anew.
OUTPUTS_FROM_STAGE = {1: "pre_trans.*", 2: "lat.tmp.*", 3: "trans.*", 4: "lat.?.gz"}


def remove_outputs_from(stage):
    for number, pattern in OUTPUTS_FROM_STAGE.items():
        for path in OURS.glob(pattern) if number >= stage else ():
            path.unlink()


def files_in(folder):
    names = (path.relative_to(folder) for path in Path(folder).rglob("*") if path.is_file())
    return {str(name) for name in names if "log" not in name.parts}


@pytest.mark.parametrize("stage", OUTPUTS_FROM_STAGE)
def test_kaldi_goes_on_from_our_adapted_decoding(kaldi, stage):  # noqa: F811
    decode_fmllr(cleanup=False)
    remove_outputs_from(stage)
    kaldi(f"steps/decode_fmllr.sh --stage {stage} {DECODING}")
    assert transform_distance(OURS) < 1e-3
    assert_same_best_paths(OURS)


def test_we_go_on_from_kaldis_adapted_decoding(kaldi, caplog):  # noqa: F811
    caplog.set_level("INFO", "kaldi_dt")
    # An rm that does nothing keeps the files that an interrupted script would have left.
    kaldi(f"mkdir bin; ln -s $(type -P true) bin/rm; echo 'PATH={Path.cwd()}/bin:$PATH' >> path.sh")
    kaldi(f"steps/decode_fmllr.sh {DECODING}")
    shutil.move(OURS, "theirs")
    for stage in OUTPUTS_FROM_STAGE:
        shutil.copytree("theirs", OURS, dirs_exist_ok=True)
        remove_outputs_from(stage)
        decode_fmllr(stage=stage)
        assert transform_distance(OURS) < 1e-3 and "runs again" not in caplog.text
        assert_same_best_paths(OURS)


@pytest.mark.parametrize("criterion", ["mmi", "mpe"])
def test_what_kaldi_trains_on_an_adapted_system_is_decoded_with_transforms(kaldi, criterion):  # noqa: F811
    kaldi(f"steps/train_{criterion}.sh --num-iters 1 data/train data/lang exp/tri3_ali exp/tri3_denlats far/away")
    kaldi_dt.decode("exp/tri3/graph", "data/test", "far/away/decode", acwt=0.1, skip_scoring=True)
    assert transform_distance("far/away/decode") < 1e-3


@pytest.mark.parametrize("system", ["mono", "tri1"])
def test_a_graph_dir_has_kaldis_files(kaldi, system):  # noqa: F811
    kaldi(f"utils/mkgraph.sh data/lang_test exp/{system} theirs")
    kaldi_dt.mkgraph("data/lang_test", f"exp/{system}", "ours")
    for name in files_in("theirs") - {"HCLG.fst"}:
        assert Path("ours", name).read_text() == Path("theirs", name).read_text(), name


def test_scores_have_kaldis_files_after_the_same_filter(kaldi):  # noqa: F811
    Path("local").mkdir()
    Path("local/wer_output_filter").write_text("#!/bin/sh\nsed 's/ MINE/ NINE/g'\n")
    Path("local/wer_output_filter").chmod(0o755)
    shutil.copytree("exp/tri1/decode_test", "theirs")
    kaldi("steps/score_kaldi.sh --min-lmwt 10 --max-lmwt 10 data/test exp/tri1/graph theirs")
    kaldi_dt.score("data/test", "exp/tri1/graph", "exp/tri1/decode_test", min_lmwt=10, max_lmwt=10)
    assert files_in("theirs") <= files_in("exp/tri1/decode_test")
    for name in ("test_filt.txt", "penalty_0.0/10.txt", "wer_details/per_spk"):
        ours, theirs = (
            Path(folder, "scoring_kaldi", name).read_text() for folder in ("exp/tri1/decode_test", "theirs")
        )
        assert ours.split() == theirs.split(), name
