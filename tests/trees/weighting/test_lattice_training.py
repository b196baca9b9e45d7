"""The lattice weights against the enumeration of paths, and their gradient against finite differences."""

import numpy as np
import pytest

from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.models.weight_tree import read_weight_tree, write_weight_tree
from kaldi_dt.lattice.paths import best_path
from kaldi_dt.lattice.phones import phone_lattice
from kaldi_dt.search.segments import class_hmms
from kaldi_dt.trees.weighting import lattice_training
from kaldi_dt.trees.weighting.lattice_training import LatticeObjective, lattice_example
from kaldi_dt.trees.weighting.lattice_weights import index_lattice
from kaldi_dt.trees.weighting.training import FeatureScales
from kaldi_dt.trees.weighting.tree import Node, WeightTree
from kaldi_dt.trees.weighting.weighting import Weighting
from tests.tiny import ROOT


@pytest.fixture
def hmms(tri1):
    return class_hmms(tri1.tree, tri1.model.transitions, LangDir("data/lang").phone_set)


def small_tree(dim):
    def node(classes, *children):
        return Node(np.array(classes), Weighting.unit(dim, len(classes)), children=children)

    return node(range(8), node([0, 2, 5], node([2]), node([0, 5])), node([1, 3, 4, 6, 7]))


def objective_for(tri1):
    gmms = tri1.model.gmms
    scales = FeatureScales.of(gmms, np.vstack(list(tri1.feats.values())))
    return LatticeObjective(gmms, small_tree(gmms.dim), scales, 0.02)


def test_a_path_gains_what_its_phones_do_under_their_leaves(tri1, hmms):
    transitions, gmms = tri1.model.transitions, tri1.model.gmms
    class_of = hmms[0].class_of
    objective = objective_for(tri1)
    weights = objective.weights(np.random.default_rng(0).normal(0, 0.03, objective.size))
    for key in list(tri1.lattices)[:5]:
        feats = tri1.feats[key]
        indexed = index_lattice(
            phone_lattice(tri1.rescored(key), transitions), transitions, class_of, weights.leaf_of_class
        )
        gains = indexed.gains(weights, gmms, feats)
        lattice = indexed.lattice
        path = best_path(lattice._replace(acoustic_costs=(lattice.acoustic_costs - gains).astype("f4")), 0.1)

        expected = 0.0
        phones, bounds = transitions.segments(path.transition_ids)
        for phone, start, end in zip(phones, bounds[:-1], bounds[1:], strict=True):
            matrix = weights.transforms[weights.leaf_of_class[class_of[phone]]]
            loglikes = gmms.loglikes(feats[start:end] @ matrix[:, :-1].T + matrix[:, -1])
            x = 2 * np.log((end - start) / 8)
            expected += loglikes[np.arange(end - start), transitions.ids.pdf[path.transition_ids[start:end]]].sum()
            expected += weights.offsets[class_of[phone]] @ [1, x, (x * x - 1) / 2]
        assert -path.acoustic_cost == pytest.approx(expected, rel=1e-4)


def test_the_gradient(tri1, hmms, monkeypatch):
    monkeypatch.setattr(lattice_training, "_LEAST_SLOPE", 0.0)
    root = small_tree(tri1.model.gmms.dim)
    examples = [
        lattice_example(tri1.feats[key], tri1.alignments[key], lattice, tri1.model.transitions, hmms[0].class_of, root)
        for key, lattice in tri1.lattices.items()
    ]
    objective = objective_for(tri1)
    random = np.random.default_rng(0)
    change = random.normal(0, 0.01, objective.size)
    gradient = objective(change, examples)[1]
    for direction in (
        gradient / np.linalg.norm(gradient),
        np.sign(gradient) * (np.arange(objective.size) >= objective.size - 24),
    ):
        up, down = (objective(change + step * direction, examples)[0] for step in (3e-3, -3e-3))
        assert gradient @ direction == pytest.approx((up - down) / 6e-3, rel=0.02)


def test_the_weights_come_back_from_the_file(tri1, hmms, tmp_path):
    objective = objective_for(tri1)
    weights = objective.weights(np.random.default_rng(0).normal(0, 0.03, objective.size))
    write_weight_tree(tmp_path / "tree.json", WeightTree(small_tree(39), 0.1, weights), hmms[1])
    for found, written in zip(
        read_weight_tree(tmp_path / "tree.json", hmms[1], 39).lattice_weights, weights, strict=True
    ):
        assert np.array_equal(found, written)


def test_a_file_of_version_2_opens():
    weights = read_weight_tree(ROOT / "tests/data/formats/weight_tree.v2.json", ["a", "b"], 1).lattice_weights
    assert weights.leaf_of_class.tolist() == [1, 0]
    assert weights.transforms.tolist() == [[[2, 0.5]], [[0.5, -1]]]
    assert weights.offsets.tolist() == [[4, 5, 6], [1, 2, 3]]
