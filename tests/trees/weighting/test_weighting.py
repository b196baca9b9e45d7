"""The tree's parts on the tiny triphone system, against finite differences and plain loops."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.search.segments import class_hmms, class_scores
from kaldi_dt.trees.weighting.criteria import mce, mmi
from kaldi_dt.trees.weighting.curve import errors_at
from kaldi_dt.trees.weighting.gradient import feature_gradient
from kaldi_dt.trees.weighting.growing import TreeGrower
from kaldi_dt.trees.weighting.samples import PhoneSamples
from kaldi_dt.trees.weighting.training import FeatureScales, NodeObjective, NodeSettings
from kaldi_dt.trees.weighting.tree import Classifier, Node, WeightTree
from kaldi_dt.trees.weighting.weighting import LEAST_WEIGHT, Weighting
from tests.naive import pdf_loglikes, random_gmms
from tests.tiny import TINY

SETTINGS = NodeSettings(True, True, "mmi", slope=0.1, margin=5.0, noise=0.0, step=0.1, epochs=3)


@pytest.fixture(scope="module")
def classifier(tri1):
    hmms, _ = class_hmms(tri1.tree, tri1.model.transitions, LangDir(TINY / "data/lang").phone_set)
    return Classifier(tri1.model.gmms, hmms)


@pytest.fixture(scope="module")
def samples(tri1, classifier):
    """With noise, since the model makes few errors on what it was trained on."""
    random, parts = np.random.default_rng(0), []
    for key, alignment in tri1.alignments.items():
        feats, spans = tri1.feats[key], classifier.hmms.spans(tri1.model.transitions.segments(alignment))
        noisy = feats + random.normal(0, 0.6 * feats.std(axis=0), feats.shape).astype(np.float32)
        parts.append(PhoneSamples(noisy, spans, classifier.hmms.labels(spans)))
    return PhoneSamples.concatenate(parts)


def grow(classifier, samples, split="balanced", threshold=0.0, **changes):
    grower = TreeGrower(classifier, replace(SETTINGS, split=split, confused_share=0.9, **changes), threshold)
    return grower.grow(samples, lambda function, items, _: map(function, items), lambda _, work: work())


@pytest.fixture(scope="module")
def root(classifier, samples):
    return grow(classifier, samples)


def errors_of(classifier, root, samples):
    return (classifier.classify(root, samples.feats, samples.spans) != samples.labels).sum()


def test_feature_gradient_against_finite_differences():
    random = np.random.default_rng(0)
    gmms, feats = random_gmms(random, 5, 3), random.normal(size=(21, 3))
    frames, pdfs, weights = random.integers(21, size=60), random.integers(5, size=60), random.normal(size=60)

    def total(feats):
        return pdf_loglikes(gmms, feats)[frames, pdfs] @ weights

    steps = 1e-5 * np.eye(feats.size).reshape(-1, *feats.shape)
    expected = [(total(feats + step) - total(feats - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(feature_gradient(gmms.score(feats), frames, pdfs, weights).ravel(), expected, atol=1e-3)


def test_losses_in_closed_form():
    scores = np.log([[1, 3, 2], [1, 1, 1e-300]])
    scores[1, 2] = -np.inf
    np.testing.assert_allclose(mce(scores)[0], [3 / 4, 1 / 2])
    np.testing.assert_allclose(mmi(scores)[0], np.log([6, 2]))


@pytest.mark.parametrize("criterion", ["mce", "mmi"])
@pytest.mark.parametrize("affine, phone_offsets", [(False, False), (False, True), (True, True)])
def test_node_gradient_against_finite_differences(classifier, samples, criterion, affine, phone_offsets):
    random, rows = np.random.default_rng(1), np.arange(100)
    settings = replace(SETTINGS, affine=affine, phone_offsets=phone_offsets, criterion=criterion, slope=0.05)
    candidates = (samples.labels[rows, None] + np.arange(4)) % 8
    node, scales = Node(np.arange(8), Weighting.unit(39, 8)), FeatureScales.of(classifier.gmms, samples.feats)
    objective = NodeObjective(classifier, node, samples.take(rows), candidates, scales, settings)
    at = random.normal(0, 0.02, objective.size)
    gradient = objective(at, rows)[1]
    last = np.arange(objective.size) >= objective.size - 24  # The offsets, if there are any.
    for direction in (gradient * last, gradient * ~last, gradient * random.random(objective.size) ** 4):
        step = 2e-3 * direction / np.linalg.norm(direction)
        change = objective(at + step, rows)[0] - objective(at - step, rows)[0]
        assert change / 2 == pytest.approx(gradient @ step, rel=0.02)
    if not affine:
        lowest = objective.weighting(objective.project(np.full(objective.size, -100.0)))
        np.testing.assert_allclose(lowest.weights, LEAST_WEIGHT, rtol=1e-4)


def truncated(node, levels):
    return replace(node, children=tuple(truncated(child, levels - 1) for child in node.children if levels > 1))


@pytest.mark.parametrize(
    "split, changes", [("balanced", {}), ("mincut", {"criterion": "mce"}), ("mincut", {"step": 9})]
)
def test_equation_10(classifier, samples, split, changes):
    """No split adds training errors, not even when GPD's step is far too long."""
    root = grow(classifier, samples, split, **changes)
    for node in (node for node in root.walk() if node.children):
        own = samples.take(np.flatnonzero(np.isin(samples.labels, node.classes)))
        predicted = node.classes[classifier.scores(node, own.feats, own.spans).argmax(axis=1)]
        assert (node.segments, node.errors) == (len(predicted), (predicted != own.labels).sum())
        assert sorted(np.concatenate([child.classes for child in node.children])) == node.classes.tolist()
    plain = errors_of(classifier, Node(root.classes, Weighting.unit(39, 8)), samples)
    errors = [plain, *(errors_of(classifier, truncated(root, levels + 1), samples) for levels in range(root.depth))]
    assert root.depth > 2 and errors == sorted(errors, reverse=True)
    assert errors[-1] < errors[1] < plain or "step" in changes


def test_the_curve_is_that_of_trees_grown_with_each_threshold(classifier, samples, root):
    thresholds = [0.0, 0.5 * root.errors / root.segments, 1.0]
    grown = [grow(classifier, samples, threshold=threshold) for threshold in thresholds]
    sizes = [len(list(tree.walk())) for tree in grown]
    assert sizes == [len(list(root.pruned(threshold).walk())) for threshold in thresholds]
    assert sizes[0] > sizes[1] > sizes[2] == 1
    plain = Node(root.classes, Weighting.unit(39, 8))
    expected = [errors_of(classifier, tree, samples) for tree in (*grown, plain)]
    assert errors_at(classifier, root, thresholds, samples).tolist() == expected


def test_descent_and_posteriors_against_a_loop(classifier, samples, root):
    feats, spans, labels = samples.take(np.arange(60)).packed()
    scores = {node: classifier.scores(node, feats, spans) for node in root.walk()}
    plain = 0.1 * class_scores(classifier.hmms, classifier.gmms.score(feats), spans)

    def decide(node, row):
        winner = node.classes[scores[node][row].argmax()]
        return next((decide(child, row) for child in node.children if winner in child.classes), winner)

    def posterior(node, row):
        probabilities = dict(zip(node.classes, softmax(0.1 * scores[node][row]), strict=True))
        for child in (child for child in node.children if labels[row] in child.classes):
            return sum(probabilities[member] for member in child.classes) * posterior(child, row)
        return probabilities[labels[row]]

    assert classifier.classify(root, feats, spans).tolist() == [decide(root, row) for row in range(60)]
    expected = [np.log(posterior(root, row)) - plain[row, labels[row]] + logsumexp(plain[row]) for row in range(60)]
    np.testing.assert_allclose(0.1 * classifier.gains(WeightTree(root, 0.1), feats, spans), expected, atol=1e-3)


@pytest.mark.parametrize("split", ["balanced", "mincut"])
@pytest.mark.parametrize("common", [(0, 1, 2, 4, 5), (0,), ()])
def test_phones_with_one_example_or_none(classifier, samples, split, common):
    rows = np.append(np.flatnonzero(np.isin(samples.labels, common)), np.flatnonzero(samples.labels == 3)[0])
    root = grow(classifier, samples.take(rows), split)
    leaves = [node for node in root.walk() if not node.children]
    assert sorted(np.concatenate([leaf.classes for leaf in leaves])) == list(range(8))
    assert all(np.isfinite(part).all() for node in root.walk() for part in node.weighting)
    # Each segment is counted in exactly one leaf, and eq. (10) holds however few there are.
    assert [leaf.segments for leaf in leaves] == [np.isin(samples.labels[rows], leaf.classes).sum() for leaf in leaves]
    plain = Node(root.classes, Weighting.unit(39, 8))
    assert errors_of(classifier, root, samples.take(rows)) <= errors_of(classifier, plain, samples.take(rows))
    for node in root.walk():
        for child in node.children:
            if child.segments == 0:  # With nothing to learn from, it keeps what it inherited.
                assert not child.children
                assert np.array_equal(child.weighting.transform, node.weighting.transform)
