"""The parts of the semi-continuous systems against NumPy, SciPy and naive references."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, log_softmax, logsumexp, softmax
from scipy.stats import entropy, multivariate_normal

import kaldi_dt
from kaldi_dt.acoustic.scorer import dense_scores
from kaldi_dt.acoustic.tree import NO_NODE, ContextTree, Leaf, Split, Table
from kaldi_dt.io.models import schmm_dir
from kaldi_dt.numeric.arrays import offsets_of
from kaldi_dt.search.chains import phone_hmms
from kaldi_dt.search.trellis import state_occupancies
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.trees.polynomial import clustering, shrinking
from kaldi_dt.trees.polynomial.baum_welch import Stream, reestimate
from kaldi_dt.trees.polynomial.classifier import LEAST_ESTIMATE, MAX_LOGIT, PolynomialTree, TreePruning
from kaldi_dt.trees.polynomial.emissions import EmissionVectors
from kaldi_dt.trees.polynomial.fitting import fit_tree
from kaldi_dt.trees.polynomial.gaussians import Codebook, class_codebook, class_moments
from kaldi_dt.trees.polynomial.hierarchy import Hierarchy
from kaldi_dt.trees.polynomial.joint import cross_entropy
from kaldi_dt.trees.polynomial.model import Schmm
from kaldi_dt.trees.polynomial.quadratic import expand
from kaldi_dt.trees.polynomial.samples import ClassFrames
from tests.naive import random_context_model, string_loglike
from tests.tiny import ROOT


def serially(function, items, title):
    return map(function, items)


def terms_of(feats):
    u = np.column_stack([np.ones(len(feats)), feats])
    return np.column_stack([u[:, i] * u[:, j] for i in range(u.shape[1]) for j in range(i, u.shape[1])])


def random_hierarchy(random, num_classes):
    alive, merges = list(range(num_classes)), []
    while len(alive) > 1:
        absorbed = alive.pop(random.integers(1, len(alive)))
        merges.append((alive[random.integers(len(alive))], absorbed))
    return Hierarchy.from_merges(merges)


def random_samples(random, sizes, dim, even=True, change=lambda feats: feats):
    parts = [random.normal(0, 1, dim) + random.normal(0, 1, (n, dim)) * random.uniform(0.6, 1.4, dim) for n in sizes]
    feats, weights = change(np.vstack(parts).astype("f4")), np.ones(len(sizes)) if even else np.array(sizes)
    moments = class_moments(feats, np.repeat(np.arange(len(sizes)), sizes), len(sizes))
    return ClassFrames(offsets_of(sizes), feats, moments, weights / weights.sum())


def random_model(random, num_classes=30, dim=11, **fields):
    """Its least-squares estimates often leave [0, 1]."""
    coefficients = random.normal(0, 0.2 if fields["logistic"] else 0.07, (num_classes - 1, (dim + 1) * (dim + 2) // 2))
    coefficients[:, 0] = 0.5
    priors = random.dirichlet(np.full(num_classes, 5))
    tree = PolynomialTree(random_hierarchy(random, num_classes), coefficients.astype("f4"), priors, **fields)
    return Schmm(tree, EmissionVectors.from_counts(random.gamma(0.1, 50, (70, num_classes))), 1.5)


def frames_under(samples, tree, node):
    """Terms, whether each frame belongs to the left branch, and its weight."""
    left, right = (tree.hierarchy.classes[child] for child in tree.hierarchy.children[node])
    labels = np.repeat(np.arange(len(samples.priors)), np.diff(samples.offsets))
    own, weights = np.isin(labels, left + right), (samples.priors / np.bincount(labels))[labels] * len(labels)
    return terms_of(samples.feats[own]), np.isin(labels[own], left), weights[own]


@pytest.mark.parametrize("dim", [1, 5, 15, 16, 32, 33])
def test_the_expansion_is_the_complete_quadratic(dim):
    feats = np.random.default_rng(dim).normal(size=(7, dim))
    np.testing.assert_allclose(expand(feats), terms_of(feats), atol=1e-5)


@pytest.mark.parametrize("even", [False, True], ids=["wei1", "wei2"])
def test_nodes_are_the_least_squares_solutions(even):
    random = np.random.default_rng(1)
    samples = random_samples(random, random.integers(30, 200, 24), 4, even)
    tree = fit_tree(random_hierarchy(random, 24), samples, False, 0.0, 0, serially).tree
    for node, polynomial in enumerate(tree.coefficients):
        terms, left, weights = frames_under(samples, tree, node)
        expected = np.linalg.lstsq(terms * np.sqrt(weights)[:, None], left * np.sqrt(weights), rcond=None)[0]
        np.testing.assert_allclose(polynomial, expected, atol=2e-5)


def test_a_heavy_ridge_spares_the_linear_terms_longest():
    samples = random_samples(np.random.default_rng(2), [400, 400], 3)
    free, penalised = (
        fit_tree(Hierarchy.from_merges([(0, 1)]), samples, False, r, 0, serially).tree for r in (0, 2000)
    )
    linear, quadratic = (
        abs(penalised.coefficients[0, own]).sum() / abs(free.coefficients[0, own]).sum()
        for own in (slice(1, 4), slice(4, None))
    )
    assert quadratic < 0.25 and linear > 0.4


def test_newton_steps_reach_the_logistic_optimum():
    random = np.random.default_rng(3)
    samples = random_samples(random, [300, 500, 400, 350], 2)
    tree = fit_tree(random_hierarchy(random, 4), samples, True, 0.0, 0, serially).tree
    for node, polynomial in enumerate(tree.coefficients):
        terms, left, weights = frames_under(samples, tree, node)
        signed = terms * np.where(left, -1, 1)[:, None]

        def loss(c, signed=signed, weights=weights):
            return weights @ np.logaddexp(0, signed @ c)

        assert loss(polynomial) == pytest.approx(minimize(loss, np.zeros(6)).fun, rel=5e-3)


def test_joint_nodes_reach_the_softmax_optimum():
    random = np.random.default_rng(4)
    samples = random_samples(random, [300] * 4, 2)
    tree = fit_tree(random_hierarchy(random, 4), samples, True, 0.0, 3, serially).tree
    terms, own = terms_of(samples.feats), (np.arange(1200), np.repeat(np.arange(4), 300))

    def loss(c):
        return -log_softmax(terms @ c.reshape(4, 6).T, axis=1)[own].sum()

    assert -np.log(tree.posteriors(samples.feats)[own]).sum() == pytest.approx(
        minimize(loss, np.zeros(24)).fun, rel=1e-3
    )
    scores = random.normal(0, 0.3, 24)
    value, gradient = cross_entropy(samples.grouped([[0], [1], [2], [3]]), scores.reshape(4, 6).astype("f4"), 0, 1200)
    slopes = [(loss(scores + step) - loss(scores - step)) / 2e-5 for step in 1e-5 * np.eye(24)]
    np.testing.assert_allclose([value, *gradient.ravel()], [loss(scores), *slopes], rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize(("logistic", "num_joint"), [(False, 0), (True, 0), (True, 2)])
@pytest.mark.parametrize("ridge", [0.0, 800.0])
def test_singular_moments_and_classes_of_a_frame_or_two_give_a_usable_model(logistic, num_joint, ridge):
    def degenerate(feats):
        feats[:, 0], feats[:, 1], feats[:200, 3], feats[200:400, 3] = 0, feats[:, 2], 5, -5
        return feats

    random = np.random.default_rng(5)
    samples, hierarchy = random_samples(random, [200, 200, 1, 2, 3], 8, False, degenerate), random_hierarchy(random, 5)
    tree, boundaries = fit_tree(hierarchy, samples, logistic, ridge, num_joint, serially)
    small = shrinking.quantised(shrinking.with_fewer_terms(tree, boundaries, 20, serially), boundaries, 8)
    for classifier in (tree, small, class_codebook(samples.moments, hierarchy, ridge)):
        loglikes = Schmm(classifier, EmissionVectors.from_counts(10 * np.eye(5))).score(samples.feats).dense
        assert np.isfinite(loglikes).all()
        assert (loglikes[:400, :2].argmax(axis=1) == np.repeat([0, 1], 200)).mean() > 0.97


def naive_posteriors(tree, terms):
    """Each class's probability on one frame, and the nodes evaluated."""
    classes, (branch, by_path, reach) = tree.hierarchy.classes, tree.pruning
    posteriors, evaluated, count = np.zeros(len(tree.priors)), list(range(tree.num_joint)), tree.hierarchy.num_nodes

    def visit(vertex, probability, alive):
        if alive and vertex < count:
            evaluated.append(vertex)
            value = tree.coefficients[vertex] @ terms
            if tree.logistic or -reach <= value <= 1 + reach:
                left = (
                    expit(np.clip(value, -MAX_LOGIT, MAX_LOGIT))
                    if tree.logistic
                    else np.clip(value, LEAST_ESTIMATE, 1 - LEAST_ESTIMATE)
                )
                for child, own in zip(tree.hierarchy.children[vertex], (left, 1 - left), strict=True):
                    visit(child, probability * own, (probability * own if by_path else own) >= 1 - branch)
                return
            probability *= LEAST_ESTIMATE
        posteriors[classes[vertex]] = probability * tree.priors[classes[vertex]] / tree.priors[classes[vertex]].sum()

    scores = {0: 0.0}
    for node in range(tree.num_joint):
        (left, right), score, value = tree.hierarchy.children[node], scores.pop(node), tree.coefficients[node] @ terms
        share = tree.priors[classes[left]].sum() / tree.priors[classes[node]].sum()
        scores |= {left: score + np.log(share) + (1 - share) * value, right: score + np.log(1 - share) - share * value}
    for top, probability in zip(scores, softmax(list(scores.values())), strict=True):
        visit(top, probability, probability >= 1 - branch)
    return posteriors, len(evaluated)


@pytest.mark.parametrize(
    "fields",
    [
        {"logistic": False},
        {"logistic": True},
        {"logistic": True, "num_joint": 6},
        {"logistic": True, "num_joint": 29},
        {"logistic": False, "pruning": TreePruning(0.75)},
        {"logistic": False, "pruning": TreePruning(1.0, False, 0.2)},
        {"logistic": False, "pruning": TreePruning(0.95, True, 0.4)},
        {"logistic": True, "num_joint": 6, "pruning": TreePruning(0.97, True)},
    ],
    ids=str,
)
def test_scores_and_nodes_evaluated_against_a_naive_descent(fields):
    random = np.random.default_rng(6)
    model, feats = random_model(random, **fields), random.normal(size=(261, 11)).astype("f4")
    expected, evaluated = map(np.array, zip(*(naive_posteriors(model.tree, w) for w in terms_of(feats)), strict=True))
    posteriors = model.tree.posteriors(feats)
    scores, node_share = model.score_counting_nodes(feats)
    np.testing.assert_allclose(posteriors, expected, atol=2e-5)
    np.testing.assert_allclose(
        scores.dense, 1.5 * np.log(expected / model.tree.priors @ model.emissions.vectors().T), atol=5e-3
    )
    assert node_share == pytest.approx(evaluated.mean() / 29)
    assert (node_share < 0.9) == ("pruning" in fields)
    if model.tree.pruning.range_threshold == np.inf:
        np.testing.assert_allclose(posteriors.sum(axis=1), 1, atol=1e-5)


def test_gaussian_scores_against_scipy():
    random = np.random.default_rng(7)
    samples = random_samples(random, [40] * 5, 6)
    emissions = EmissionVectors.from_counts(random.gamma(0.3, 20, (9, 5)))
    model = Schmm(class_codebook(samples.moments, random_hierarchy(random, 5), tau=0), emissions)
    gaussians = [
        multivariate_normal(own.mean(axis=0), np.cov(own.T, bias=True) + 1e-4 * np.eye(6))
        for own in map(samples.of, range(5))
    ]
    densities = np.array([gaussian.pdf(samples.feats) for gaussian in gaussians])
    np.testing.assert_allclose(emissions.vectors().sum(axis=1), 1, atol=1e-6)
    np.testing.assert_allclose(model.score(samples.feats).dense, np.log(emissions.vectors() @ densities).T, atol=1e-3)


def naive_merges(items, distance, allowed=lambda a, b: True):
    """The sets that merging the nearest pair makes, in order."""
    sets, made = [[item] for item in range(items)], []
    while len(sets) > 1:
        pairs = list(combinations(sets, 2))
        a, b = min([pair for pair in pairs if allowed(*pair)] or pairs, key=lambda pair: distance(*pair))
        sets = [own for own in sets if own not in (a, b)] + [a + b]
        made.append(sorted(a + b))
    return made


def merged_sets(hierarchy):
    return [sorted(own) for own in hierarchy.classes[hierarchy.num_nodes - 1 :: -1]]


@pytest.mark.parametrize("kind", ["clu1", "clu2", "clu3"])
def test_entropy_clustering_against_a_naive_reference(kind):
    random = np.random.default_rng(8)
    vectors, counts = random.dirichlet(np.full(5, 0.5), (12, 2)), random.lognormal(4, 1.5, 12)
    weights, group_of = counts if kind == "clu1" else np.minimum(counts, counts.mean()), np.arange(12) % 3

    def spread(states):
        return weights[states].sum() * entropy(np.average(vectors[states], 0, weights[states]), base=2, axis=1).sum()

    def allowed(a, b):
        return kind != "clu3" or len(set(group_of[a + b])) == 1

    rows = clustering.entropy_rows(vectors.reshape(12, 10), counts, clipped=kind != "clu1")
    groups = [np.flatnonzero(group_of == group).tolist() for group in range(3)] if kind == "clu3" else None
    hierarchy = Hierarchy.from_merges(clustering.entropy_merges(rows, groups))
    assert merged_sets(hierarchy) == naive_merges(12, lambda a, b: spread(a + b) - spread(a) - spread(b), allowed)


def test_phonetic_groups_part_the_phones_and_then_take_the_best_question_about_context():
    nodes = [Table(1, [NO_NODE, 1, 2]), Split(0, (1,), [3, 4]), Split(2, (1,), [5, 6]), *map(Leaf, range(4))]
    vectors = np.array([[0.5, 0.5], [0.6, 0.4], [0.9, 0.1], [0.1, 0.9]])
    tree, rows = ContextTree(3, 1, tuple(nodes)), clustering.entropy_rows(vectors, np.ones(4), False)
    found = [sorted(map(sorted, clustering.phonetic_groups(tree, np.arange(4), rows, size))) for size in (2, 12, 99)]
    assert found == [[[0, 1], [2, 3]], [[0, 1], [2], [3]], [[0], [1], [2], [3]]]


def test_occupancies_and_new_emission_vectors_are_gradients_of_the_total_likelihood(tri1):
    random = np.random.default_rng(10)
    tree, transitions = random_context_model(random, 3, 1)
    phones, loglikes = np.array([1, 2, 3], "i4"), random.normal(-30, 2, (9, transitions.num_pdfs)).astype("f4")
    hmms, step = phone_hmms(tree, transitions, 1.0), random.normal(0, 1e-4, loglikes.shape)
    baseline, bounds = loglikes.max(axis=1), np.array([0, 3, 6, 9], "i4")
    frames, pdfs, occupancies = state_occupancies(hmms, dense_scores(loglikes), phones, bounds, baseline, 3, 0.0)
    up, down = (string_loglike(tree, transitions, phones.tolist(), loglikes + sign * step) for sign in (1, -1))
    assert occupancies @ step[frames, pdfs] == pytest.approx((up - down) / 2, rel=1e-3)

    key, transitions = next(iter(tri1.feats)), tri1.model.transitions
    feats, states = tri1.feats[key][:, 1:5] / 10, transitions.ids.pdf[tri1.alignments[key]]
    streams, posteriors = [], []
    for columns in ([0, 1], [2, 3]):
        means, emissions = (
            random.normal(size=(3, 2)),
            EmissionVectors.from_counts(random.gamma(2, 1, (transitions.num_pdfs, 3))),
        )
        streams.append(Stream(np.array(columns), Codebook.from_gaussians(means, np.array([np.eye(2)] * 3)), emissions))
        densities = np.array([multivariate_normal(mean).logpdf(feats[:, columns]) for mean in means]).T
        posteriors.append(densities + np.log(emissions.vectors()[states]))

    class One:
        def map(self, function, title, merge):
            return [function([Utterance(key, feats, tri1.alignments[key])])]

    found, loglike, _ = reestimate(One(), transitions, None, streams, "")
    assert loglike == pytest.approx(logsumexp(posteriors, axis=2).sum(axis=0).mean(), rel=1e-4)
    for emissions, own in zip(found, posteriors, strict=True):
        counts = np.eye(transitions.num_pdfs)[states].T @ softmax(own, axis=1)
        np.testing.assert_allclose(emissions.vectors(), EmissionVectors.from_counts(counts).vectors(), atol=1e-4)


def test_a_cut_tree_scores_as_one_whose_other_nodes_say_nothing():
    random = np.random.default_rng(11)
    model, feats = random_model(random, logistic=True, num_joint=4), random.normal(size=(20, 11)).astype("f4")
    tree, silent = model.tree, model.tree.coefficients.copy()
    for node in range(12, 29):
        left, right = (tree.priors[tree.hierarchy.classes[child]].sum() for child in tree.hierarchy.children[node])
        silent[node], silent[node, 0] = 0, np.log(left / right)
    expected = replace(model, classifier=replace(tree, coefficients=silent)).score(feats).dense
    np.testing.assert_allclose(shrinking.with_fewer_nodes(model, 12).score(feats).dense, expected, atol=1e-4)


def test_terms_are_ranked_as_a_naive_forward_regression_ranks_them():
    random = np.random.default_rng(12)
    mean, root = random.normal(size=3), random.normal(size=(3, 3))
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)  # Exact for the fourth moments of a Gaussian.
    grid = np.array(list(np.ndindex(3, 3, 3)))
    terms, weights, polynomial = (
        terms_of(mean + nodes[grid] @ root.T),
        weights[grid].prod(axis=1),
        random.normal(size=10),
    )
    covariance = shrinking.term_covariance(np.append(1, mean), np.pad(root @ root.T, (1, 0)))
    np.testing.assert_allclose(covariance, np.cov(terms.T, aweights=weights, bias=True), atol=1e-9)
    terms, taken = terms * np.sqrt(weights)[:, None], [0]
    for _ in range(5):
        fits = {
            t: np.linalg.lstsq(terms[:, [*taken, t]], terms @ polynomial, rcond=None)
            for t in range(10)
            if t not in taken
        }
        taken.append(min(fits, key=lambda term: fits[term][1][0]))
    closest = shrinking.best_terms(covariance, polynomial, 5)
    assert np.count_nonzero(closest) == 5
    np.testing.assert_allclose(closest[taken[1:]], fits[taken[-1]][0][1:], rtol=1e-6)


@pytest.mark.parametrize("bits", [2, 5, 8, 16, 32])
def test_a_model_comes_back_from_its_file_as_it_was(bits, tmp_path):
    random = np.random.default_rng(bits)
    model = random_model(random, logistic=False, pruning=TreePruning(0.8, True, 0.3))
    exact, boundaries = model.tree.coefficients, np.array([50 * np.eye(12)] * 29)
    if bits < 32:
        model = replace(model, classifier=shrinking.quantised(model.tree, boundaries, bits))
        assert (
            0
            < np.abs(model.tree.coefficients - exact)[:, 1:].max()
            < np.abs(exact[:, 1:]).max() / (2 ** (bits - 1) - 1)
        )
    schmm_dir.write_schmm(tmp_path / "final.mdl", kaldi_dt.read_model("exp/mono/final.mdl").transitions, model)
    again, feats = schmm_dir.read_schmm(tmp_path / "final.mdl", 70), random.normal(size=(20, 11)).astype("f4")
    assert np.array_equal(again.tree.coefficients, model.tree.coefficients) and again.tree.pruning == (0.8, True, 0.3)
    assert np.array_equal(again.score(feats).dense, model.score(feats).dense)
    assert schmm_dir.model_bytes(model) == (tmp_path / "schmm.npz").stat().st_size


def test_files_of_version_1_open():
    """One node whose logit is z, over two classes that two states own."""
    folder = ROOT / "tests/data/formats/schmm.v1"
    model, feats = schmm_dir.read_schmm(folder / "final.mdl", 2), np.array([[-1], [2]], "f4")
    np.testing.assert_allclose(np.exp(model.score(feats).dense), 2 * expit(feats * [1, -1]), rtol=1e-5)
    assert np.array_equal(schmm_dir.read_boundaries(folder, model.tree), [np.eye(2)])
    assert np.array_equal(schmm_dir.read_first_pass(folder, 2), np.eye(2))


def test_a_file_of_version_2_opens():
    """The same node, on the difference between the next frame and the last."""
    model = schmm_dir.read_schmm(ROOT / "tests/data/formats/schmm.v2/final.mdl", 2)
    differences = np.array([[3], [1], [-2]])
    expected = 2 * expit(differences * [1, -1])
    np.testing.assert_allclose(np.exp(model.score(np.array([[-1], [2], [0]], "f4")).dense), expected, rtol=1e-5)
