import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from kaldi_dt.gdt.bound import Bhattacharyya
from kaldi_dt.gdt.counted import SegmentErrors
from kaldi_dt.gdt.gaussians import Gaussians
from kaldi_dt.gdt.groups import all_pairs
from kaldi_dt.gdt.transform import Layout
from kaldi_dt.numeric.moments import class_moment_sums

LAYOUTS = [Layout(6, 0, 2, 3), Layout(6, 5, 3, 2), Layout(5, None, 2, 2)]


def random_phones(seed, dim, num_phones=4, each=60):
    """Overlapping clouds, each with a covariance of its own."""
    random = np.random.default_rng(seed)
    shapes = np.eye(dim) + 0.3 * random.standard_normal((num_phones, dim, dim)) / np.sqrt(dim)
    clouds = random.standard_normal((num_phones, each, dim)) @ shapes + 0.4 * random.standard_normal(
        (num_phones, 1, dim)
    )
    vectors, phones = clouds.reshape(-1, dim), np.repeat(np.arange(num_phones), each)
    return Gaussians.estimate(class_moment_sums(vectors, phones, num_phones), 1), all_pairs(num_phones), vectors, phones


def bound_of(means, covariances):
    gaussians = Gaussians(np.ones(2), np.array(means, float), np.array(covariances, float), np.zeros(2))
    return np.exp(Bhattacharyya(gaussians, all_pairs(2))(np.eye(len(means[0]))))[0]


@pytest.mark.parametrize("layout", [layout.cepstra_only() for layout in LAYOUTS])
def test_gradients_match_finite_differences(layout):
    errors = Bhattacharyya(*random_phones(1, layout.inputs)[:2])
    a = np.random.default_rng(2).standard_normal(layout.start().shape)
    values, gradients = errors.with_gradients(layout.lift(a), layout)
    np.testing.assert_allclose(values, errors(layout.lift(a)))
    for band, cepstrum in np.ndindex(a.shape):
        step = np.zeros_like(a)
        step[band, cepstrum] = 1e-6
        slopes = (errors(layout.lift(a + step)) - errors(layout.lift(a - step))) / 2e-6
        np.testing.assert_allclose(gradients[:, band, cepstrum], slopes, atol=2e-6)


def test_the_bound_has_its_closed_forms():
    assert bound_of([[1.0], [1.0]], [[[2.0]], [[2.0]]]) == pytest.approx(0.5)
    assert bound_of([[0, 0], [3, 4]], [np.eye(2)] * 2) == pytest.approx(0.5 * np.exp(-25 / 8))
    assert bound_of([[0], [0]], [[[1]], [[9]]]) == pytest.approx(0.5 * np.sqrt(2 * 3 / (1 + 9)))
    x = np.linspace(-30, 30, 6001)
    overlap = np.sqrt(norm.pdf(x, 0, 1) * norm.pdf(x, 2, 3)).sum() * (x[1] - x[0])
    assert bound_of([[0], [2]], [[[1]], [[9]]]) == pytest.approx(overlap / 2)


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_is_the_sampled_overlap_and_brackets_the_sampled_error(seed):
    gaussians = random_phones(seed, 4, num_phones=2)[0]
    first, second = map(multivariate_normal, gaussians.means, gaussians.covariances)
    leads = [
        other.logpdf(x := own.rvs(40_000, seed)) - own.logpdf(x) for own, other in ((first, second), (second, first))
    ]
    bound, error = bound_of(gaussians.means, gaussians.covariances), np.mean(np.array(leads) > 0)
    assert bound == pytest.approx(np.exp(np.array(leads) / 2).mean() / 2, rel=0.01)
    assert (1 - np.sqrt(1 - 4 * bound**2)) / 2 < error < bound


def test_counted_errors_are_those_of_a_naive_classifier():
    gaussians, pairs, vectors, phones = parts = random_phones(3, 5)
    matrix = np.random.default_rng(4).standard_normal((5, 3))
    x = vectors @ matrix
    scores = [
        multivariate_normal(x[own].mean(0), np.cov(x[own].T, bias=True)).logpdf(x) for own in np.eye(4)[phones].T > 0
    ]
    for (i, j), count in zip(pairs, SegmentErrors(*parts).counts(matrix), strict=True):
        leads = np.concatenate([(scores[j] - scores[i])[phones == i], (scores[i] - scores[j])[phones == j]])
        assert count == (leads > 0).sum() > 0


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_cepstra_are_found_again_after_any_rotation(layout):
    random = np.random.default_rng(5)
    free = layout.free_directions()
    a, gaussians = free @ random.standard_normal((free.shape[1], layout.num_ceps)), random_phones(6, layout.inputs)[0]
    found = layout.cepstra_within(layout.lift(a) @ random.standard_normal((layout.outputs,) * 2))
    direct = Bhattacharyya(gaussians.leading(layout.columns), all_pairs(4))(layout.cepstra_only().lift(a))
    np.testing.assert_allclose(Bhattacharyya(gaussians, all_pairs(4))(found), direct)
    assert layout.cepstra_within(random.standard_normal((layout.inputs, layout.outputs))) is None


def test_a_rare_phone_borrows_the_covariance_that_it_lacks():
    vectors = np.random.default_rng(7).standard_normal((101, 3))
    gaussians = Gaussians.estimate(class_moment_sums(vectors, np.arange(101) // 100, 2), 10)
    own = np.cov(vectors[:100].T, bias=True)
    np.testing.assert_allclose(gaussians.smoothing, [0, 0.9])
    np.testing.assert_allclose(gaussians.covariances, [own, 0.9 * own * 100 / 101], atol=1e-5)
