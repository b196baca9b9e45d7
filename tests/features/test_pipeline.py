import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.features.transforms import add_deltas


def assert_matches(ours, name):
    ours, theirs = dict(ours), dict(kaldi_dt.read_features(f"expected/{name}.ark"))
    assert len(theirs) == 4
    for key in theirs:
        np.testing.assert_allclose(ours[key], theirs[key], atol=5e-5)


@pytest.mark.parametrize(
    ("exp", "transforms", "name"),
    [("tri1", None, "feats_delta"), ("tri2", None, "feats_lda"), ("tri3_ali", "exp/tri3_ali", "feats_fmllr")],
)
def test_pipelines_match_kaldi(exp, transforms, name):
    assert_matches(kaldi_dt.read_model_features("data/train", f"exp/{exp}", transforms), name)


def test_option_files_are_obeyed(tmp_path):
    (tmp_path / "cmvn_opts").write_text("--norm-vars=true\n")
    (tmp_path / "delta_opts").write_text("--delta-order=1 --delta-window=3\n")
    assert_matches(kaldi_dt.read_model_features("data/train", tmp_path), "feats_normvars_order1_window3")


def test_uneven_splicing_and_an_offset_without_cmvn(tmp_path):
    (tmp_path / "cmvn_opts").write_text("--norm-means=false\n")
    (tmp_path / "splice_opts").write_text("--left-context=2 --right-context=0\n")
    kaldi_dt.write_matrix(tmp_path / "final.mat", np.column_stack([np.eye(39)[:13], np.ones(13)]))
    key, raw = next(kaldi_dt.read_features("scp:data/train/feats.scp"))
    ours = dict(kaldi_dt.read_model_features("data/train", tmp_path))[key]
    np.testing.assert_allclose(ours, np.vstack([raw[:1], raw[:1], raw[:-2]]) + 1, atol=1e-5)


def test_an_unknown_option_is_not_ignored(tmp_path):
    (tmp_path / "cmvn_opts").write_text("--reverse=true\n")
    with pytest.raises(kaldi_dt.InputError, match="cmvn_opts:1: --reverse"):
        next(kaldi_dt.read_model_features("data/train", tmp_path))


def test_deltas_of_a_parabola_and_of_one_frame():
    t = np.arange(20.0)
    np.testing.assert_allclose(
        add_deltas(t[:, None] ** 2)[4:-4, 1:], np.column_stack([2 * t, 2 + 0 * t])[4:-4], atol=1e-4
    )
    np.testing.assert_allclose(add_deltas(np.array([[3.0]])), [[3, 0, 0]], atol=1e-6)
