import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from kaldi_dt.arrays import row_of_each
from kaldi_dt.training.aligned_statistics import aligned_statistics
from tests.twins import gaussian_loglikes, random_gmms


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
