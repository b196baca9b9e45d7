"""A model's methods take lists, other dtypes and single frames, or say what they need."""

import dataclasses

import numpy as np
import pytest
from scipy.stats import norm

from kaldi_dt import InputError, Model
from kaldi_dt.acoustic.gmm import DiagGmms
from tests.tiny import text_table

GMMS = DiagGmms.from_moments([0, 1, 2], [1, 1], [[0, 0], [1, 2]], [[1, 1], [4, 9]])
FRAMES = [[1, 2], [3, -1], [0, 0]]
LOGLIKES = np.column_stack([norm.logpdf(FRAMES).sum(axis=1), norm.logpdf(FRAMES, [1, 2], [2, 3]).sum(axis=1)])


@pytest.mark.parametrize("dtype", [None, "i2", "f2", "f8", ">f4", object])
def test_features_of_any_type(dtype):
    feats = FRAMES if dtype is None else np.array(FRAMES, dtype, order="F")
    np.testing.assert_allclose(GMMS.loglikes(feats), LOGLIKES, rtol=1e-5)


def test_one_frame_and_none():
    assert GMMS.loglikes(FRAMES[1]).tolist() == pytest.approx(LOGLIKES[1].tolist(), rel=1e-5)
    assert GMMS.score(FRAMES[1]).num_frames == 1
    assert GMMS.loglikes(np.empty((0, 2))).shape == (0, 2)


@pytest.mark.parametrize(
    ("feats", "message"),
    [
        ([1, 2, 3], "dimension 3, but the model takes 2"),
        ([FRAMES], r"shape \(1, 3, 2\)"),
        ([[1, 2], [3]], "equal length"),
        ([1j, 2], "real numbers"),
        ([np.nan, 1], "NaN"),
        ("feats.scp", "real numbers"),
        ({"key": FRAMES}, "array of numbers"),
    ],
)
def test_wrong_features(feats, message):
    with pytest.raises(InputError, match=message):
        GMMS.loglikes(feats)


@pytest.mark.parametrize(
    "change", [{"offsets": [0, 1, 3]}, {"offsets": [0, 0, 2]}, {"weights": [1]}, {"inv_vars": [1, 1]}]
)
def test_mixtures_whose_parts_do_not_fit(change):
    with pytest.raises(InputError, match="Gaussians"):
        dataclasses.replace(GMMS, **change)


@pytest.mark.parametrize("dtype", [None, "u2", "i8", "f8"])
def test_alignments_of_any_type(tri1, dtype):
    key, alignment = next(iter(tri1.alignments.items()))
    alignment = alignment.tolist() if dtype is None else alignment.astype(dtype)
    tri1.model.transitions.check_paths(alignment, [0, len(alignment)])
    phones = tri1.model.transitions.segments(alignment).phones
    assert phones.tolist() == list(map(int, text_table("expected/ali_phones.txt")[key][::3]))


def test_alignments_of_one_frame_and_none(tri1):
    assert tri1.model.transitions.segments(1).bounds.tolist() == [0, 1]
    assert tri1.model.transitions.segments([]).bounds.tolist() == [0]


@pytest.mark.parametrize("alignment", [[0], [-1], [10**6], [2**32 + 1], [1.5], [np.nan], [[1, 2]], ["a"], [True]])
def test_wrong_transition_ids(tri1, alignment):
    transitions = tri1.model.transitions
    for method in (transitions.segments, transitions.check_ids, transitions.check_paths):
        with pytest.raises(InputError):
            method(alignment)
    with pytest.raises(InputError):
        transitions.check_successions([1], alignment)


def test_new_transition_probabilities(tri1):
    transitions = tri1.model.transitions
    assert transitions.with_log_probs([-1] * (transitions.num_ids + 1)).log_probs[5] == -1
    with pytest.raises(InputError, match="one for each transition-id"):
        transitions.with_log_probs([-1] * transitions.num_ids)


def test_the_tree_takes_any_sequence(tri1):
    key, alignment = next(iter(tri1.alignments.items()))
    first, second = tri1.model.transitions.segments(alignment).phones[:2]
    for kind in (list, tuple, np.float64):
        assert tri1.tree.pdf(kind([0, first, second]), 0) == int(text_table("expected/ali_pdfs.txt")[key][0])


@pytest.mark.parametrize(("window", "pdf_class"), [([1], 0), ([1, 1, 1, 1], 0), ([1, -1, 1], 0), ([1, 1, 1], -1)])
def test_wrong_windows(tri1, window, pdf_class):
    with pytest.raises(InputError, match="Give 3 phone ids"):
        tri1.tree.pdf(window, pdf_class)


def test_a_models_parts_in_the_wrong_order(tri1):
    with pytest.raises(InputError, match="expected a TransitionModel"):
        Model(tri1.model.gmms, tri1.model.transitions)


def test_reprs_are_short(tri1):
    assert repr(GMMS) == "DiagGmms(2 pdfs, 2 Gaussians, dim 2)"
    assert repr(tri1.model) == f"Model({tri1.tree.num_pdfs} pdfs, {tri1.model.gmms.offsets[-1]} Gaussians, dim 39)"
    transitions = tri1.model.transitions
    for value in (transitions, transitions.ids, transitions.topology, transitions.segments([1] * 99), tri1.tree):
        assert len(repr(value)) < 80
