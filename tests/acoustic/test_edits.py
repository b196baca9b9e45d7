"""An edit of a public object is either written or refused."""

import copy
import dataclasses
import pickle
from operator import attrgetter

import numpy as np
import pytest
from scipy.stats import norm

import kaldi_dt
from kaldi_dt.acoustic.gmm import DiagGmms

LOCKED = [
    *(f"gmms.{name}" for name in ("offsets", "weights", "means", "variances", "means_invvars", "inv_vars", "gconsts")),
    *(f"transitions.ids.{name}" for name in ("state", "phone", "pdf", "target", "is_self_loop", "is_final")),
    *(f"transitions.{name}" for name in ("tuples", "first_id", "topology.entry_table", "topology.entry_of_phone")),
]


@pytest.fixture
def model():
    return kaldi_dt.read_model("exp/mono/final.mdl")


@pytest.mark.parametrize("copied", [lambda x: x, copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_what_other_values_depend_on_is_locked(model, copied):
    attrgetter(*LOCKED)(model)  # This fills the caches.
    for part in attrgetter(*LOCKED)(copied(model)):
        with pytest.raises((ValueError, TypeError)):
            part[1] = 0
    with pytest.raises(AttributeError):
        copied(model).gmms.means = 0


def test_scores_follow_every_way_of_changing_mixtures():
    weights = np.ones(1, np.float32)
    gmms = DiagGmms.from_moments([0, 1], weights, [[0.0]], [[1.0]])
    weights[0] = 0.5  # The caller's array is neither locked nor shared.
    assert gmms.loglikes([1.0]) == pytest.approx(norm.logpdf(1), abs=1e-5) and gmms.weights[0] == 1
    assert gmms.with_parameters(means=[[3]]).loglikes([1.0]) == pytest.approx(norm.logpdf(1, 3), abs=1e-5)
    assert gmms.with_parameters(variances=[[4]]).loglikes([1.0]) == pytest.approx(norm.logpdf(1, 0, 2), abs=1e-5)
    assert dataclasses.replace(gmms, inv_vars=[[0.25]]).loglikes([1.0]) == pytest.approx(norm.logpdf(1, 0, 2), abs=1e-5)
    with pytest.raises(kaldi_dt.InputError, match="variance"):
        gmms.with_parameters(variances=[[0]])


def test_edited_transitions_and_trees_are_written(model, tmp_path):
    before = model.transitions.scaled_log_probs(1, 1)
    model.transitions.log_probs[1:] -= 1
    np.testing.assert_allclose(model.transitions.scaled_log_probs(1, 1)[1:], before[1:] - 1, atol=1e-5)
    kaldi_dt.write_model(tmp_path / "model", model)
    assert (kaldi_dt.read_model(tmp_path / "model").transitions.log_probs == model.transitions.log_probs).all()

    tree = kaldi_dt.read_tree("exp/mono/tree")
    phones = model.transitions.topology.phones
    old_pdfs = [tree.pdf([phone], 0) for phone in phones]
    tree.nodes[0].children.reverse()
    kaldi_dt.write_tree(tmp_path / "tree", tree)
    written = kaldi_dt.read_tree(tmp_path / "tree")
    assert [written.pdf([phone], 0) for phone in phones] == [tree.pdf([phone], 0) for phone in phones] != old_pdfs


def test_edited_lattices_and_accumulators_are_written(tmp_path):
    key, lattice = next(iter(kaldi_dt.read_lattices("exp/tri1_denlats/lat.1.gz")))
    lattice.graph_costs[:] += 1
    lattice.acoustic_costs[:] *= 2
    lattice.words[lattice.words > 0] = 7
    lattice.transition_ids[:] = 3
    kaldi_dt.write_lattices(tmp_path / "lat", {key: lattice})
    for written, edited in zip(dict(kaldi_dt.read_lattices(tmp_path / "lat"))[key], lattice, strict=True):
        np.testing.assert_array_equal(written, edited)

    accumulators = kaldi_dt.read_accumulators("expected/mmi_num.acc")
    arrays = attrgetter("transition_counts", "occupancy", "sum_x", "sum_x2")
    for array in arrays(accumulators):
        array[:] = 2
    kaldi_dt.write_accumulators(tmp_path / "acc", accumulators)
    assert all((array == 2).all() for array in arrays(kaldi_dt.read_accumulators(tmp_path / "acc")))
