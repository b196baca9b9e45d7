import numpy as np
import pytest

from kaldi_dt.training.ml import mix_up
from tests.naive import random_gmms


def pdf_means(gmms):
    return np.add.reduceat(gmms.weights[:, None] * gmms.means, gmms.offsets[:-1])


def test_mixing_up_follows_the_counts_and_keeps_each_pdfs_mean():
    gmms = random_gmms(np.random.default_rng(0), 4, 3)
    grown = mix_up(gmms, np.array([1e4, 16e4, 0, 210]), 71, power=0.25, seed=0)
    assert np.diff(grown.offsets).tolist() == pytest.approx([20, 42, np.diff(gmms.offsets)[2], 8], abs=1)
    np.testing.assert_allclose(pdf_means(grown), pdf_means(gmms), atol=1e-5)
