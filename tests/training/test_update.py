import numpy as np
import pytest

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.numeric.arrays import row_of_each
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.statistics import Posteriors, Statistics
from tests.naive import gaussian_loglikes, pdf_loglikes, random_gmms
from tests.tiny import dense


def random_statistics(seed):
    random = np.random.default_rng(seed)
    gmms = random_gmms(random, 5, dim=random.integers(1, 30))
    feats = random.normal(size=(37, gmms.dim)).astype("f4")
    posteriors = Posteriors(
        random.integers(37, size=99, dtype="i4"),
        random.integers(4, size=99, dtype="i4"),
        random.normal(size=99),
    )
    stats = Statistics.zeros(gmms)
    stats.accumulate(gmms, gmms.score(feats), posteriors)
    return gmms, feats, posteriors, stats


@pytest.mark.parametrize("seed", range(10))
def test_statistics_match_their_definition(seed):
    gmms, feats, (frames, pdfs, weights), stats = random_statistics(seed)
    owner = row_of_each(gmms.offsets)
    shares = np.exp(gaussian_loglikes(gmms, feats) - pdf_loglikes(gmms, feats)[:, owner])
    plus, minus = (shares * dense(frames, pdfs, side.clip(0), (37, 5))[:, owner] for side in (weights, -weights))
    np.testing.assert_allclose(stats.counts, np.column_stack([plus.sum(0), minus.sum(0)]), atol=2e-4)
    np.testing.assert_allclose(stats.sum_x, (plus - minus).T @ feats, atol=5e-4)
    np.testing.assert_allclose(stats.sum_x2, (plus - minus).T @ feats**2, atol=1e-3)


def test_the_update_is_equations_5_and_6():
    gmms, _, _, stats = random_statistics(0)
    damping = np.full(len(gmms.weights), 100.0)
    new = Ebw(e=2.0).update(gmms, stats, damping)
    d = 200
    count = (stats.numerator - stats.denominator)[:, None]
    means = (stats.sum_x + d * gmms.means) / (count + d)
    scatter = stats.sum_x2 - 2 * means * stats.sum_x + count * means**2
    np.testing.assert_allclose(new.means, means, atol=1e-5)
    np.testing.assert_allclose(
        new.variances, (scatter + d * gmms.variances + d * (means - gmms.means) ** 2) / (count + d), rtol=1e-5
    )
    np.testing.assert_array_equal(new.weights, gmms.weights)


@pytest.mark.parametrize("seed", range(10))
def test_without_smoothing_the_model_stays_valid_and_unseen_pdfs_stay(seed):
    gmms, _, _, stats = random_statistics(seed)
    new, unseen = Ebw(e=0.0, weight_tau=0.0).update(gmms, stats), slice(gmms.offsets[4], None)
    assert np.isfinite(new.gconsts).all() and new.inv_vars.min() > 0
    np.testing.assert_allclose(np.add.reduceat(new.weights, new.offsets[:-1]), 1, rtol=1e-5)
    np.testing.assert_allclose(new.means[unseen], gmms.means[unseen], rtol=1e-5)
    np.testing.assert_allclose(new.weights[unseen], gmms.weights[unseen])


def one_gaussian(count, mean, variance):
    """A standard normal in one dimension, and numerator statistics with these moments."""
    gmms = DiagGmms.from_moments(np.array([0, 1]), np.ones(1), np.zeros((1, 1)), np.ones((1, 1)))
    stats = Statistics.zeros(gmms)
    stats.numerator[:] = count
    stats.sum_x[:] = count * mean
    stats.sum_x2[:] = count * (variance + mean**2)
    return gmms, stats


@pytest.mark.parametrize(("variance_tau", "variance"), [(0, 16), (100, 8), (300, 4), (900, 2)])
def test_variance_tau_takes_a_share_of_the_variances_step_in_the_log(variance_tau, variance):
    # Without D the update is maximum likelihood, and 300 frames take 1, 3/4, 1/2 and 1/4 of the way from 1 to 16.
    new = Ebw(variance_tau=variance_tau).update(*one_gaussian(300, mean=3, variance=16))
    assert new.variances.item() == pytest.approx(variance, rel=1e-5)
    assert new.means.item() == pytest.approx(3, rel=1e-5)


def test_variance_tau_counts_the_denominator_too():
    gmms, stats = one_gaussian(100, mean=0, variance=16)
    stats.counts += 100  # The difference stays at 100 frames, and the sum is 300.
    assert Ebw(e=0, variance_tau=300).update(gmms, stats).variances.item() == pytest.approx(4, rel=1e-5)


@pytest.mark.parametrize(("iteration", "d"), [(0, 100), (1, 200), (3, 800), (5000, 1e8)])
def test_growth_multiplies_d_in_each_iteration_up_to_a_limit(iteration, d):
    gmms, stats = one_gaussian(100, mean=1, variance=1)
    new = Ebw(tau=60, e=2, growth=2).update(gmms, stats, damping=np.array([20.0]), iteration=iteration)
    assert new.means.item() == pytest.approx(100 / (100 + d), rel=1e-5)
