import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from kaldi_dt.numeric.arrays import row_of_each
from kaldi_dt.training.packed_blocks import aligned_statistics, pair_loglikes, pair_statistics
from kaldi_dt.training.statistics import Posteriors
from tests.naive import gaussian_loglikes, random_gmms


@pytest.mark.parametrize("num_frames", [1, 200])
def test_statistics_equal_sums_over_frames_and_gaussians(num_frames):
    random = np.random.default_rng(num_frames)
    gmms = random_gmms(random, 7, 5)
    feats, summed = random.standard_normal((2, num_frames, 5)).astype(np.float32)
    pdfs = random.integers(1, 6, num_frames).astype(np.int32)
    stats = aligned_statistics(gmms, feats, pdfs, summed)

    loglikes = np.where(row_of_each(gmms.offsets) == pdfs[:, None], gaussian_loglikes(gmms, feats), -np.inf)
    posteriors = softmax(loglikes, axis=1)
    assert stats.loglike == pytest.approx(logsumexp(loglikes, axis=1).sum(), rel=1e-5)
    np.testing.assert_allclose(stats.numerator, posteriors.sum(axis=0), atol=1e-4)
    np.testing.assert_allclose(stats.sum_x, posteriors.T @ summed, atol=1e-4)
    np.testing.assert_allclose(stats.sum_x2, posteriors.T @ summed**2, atol=1e-4)


@pytest.mark.parametrize("dim", [3, 16, 39])
def test_signed_pairs_in_any_order_give_their_likelihoods_and_sums(dim):
    random = np.random.default_rng(dim)
    gmms = random_gmms(random, 7, dim)
    feats = random.standard_normal((50, dim)).astype(np.float32)
    frames, pdfs = random.integers(50, size=300), random.integers(1, 7, 300)
    weights = random.standard_normal(300) * (random.random(300) < 0.8)

    loglikes = np.where(row_of_each(gmms.offsets) == pdfs[:, None], gaussian_loglikes(gmms, feats[frames]), -np.inf)
    np.testing.assert_allclose(pair_loglikes(gmms, feats, frames, pdfs), logsumexp(loglikes, axis=1), rtol=1e-5)
    stats = pair_statistics(gmms, feats, Posteriors(frames, pdfs, weights))
    shares = softmax(loglikes, axis=1).T
    np.testing.assert_allclose(stats.numerator, shares @ weights.clip(0), atol=1e-3)
    np.testing.assert_allclose(stats.denominator, shares @ (-weights).clip(0), atol=1e-3)
    np.testing.assert_allclose(stats.sum_x, shares * weights @ feats[frames], atol=1e-3)
    np.testing.assert_allclose(stats.sum_x2, shares * weights @ feats[frames] ** 2, atol=1e-3)
