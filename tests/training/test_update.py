import numpy as np
import pytest

from kaldi_dt.arrays import row_of_each
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.statistics import Posteriors, Statistics
from tests.tiny import dense
from tests.twins import gaussian_loglikes, pdf_loglikes, random_gmms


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
    new, d, count = (
        Ebw(e=2.0).update(gmms, stats, damping),
        200,
        (stats.numerator - stats.denominator)[:, None],
    )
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
