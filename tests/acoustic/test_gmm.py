import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.acoustic.scorer import dense_scores, score_pairs
from tests.naive import pdf_loglikes, random_gmms


def test_loglikes_match_kaldi(tri1):
    for key, theirs in kaldi_dt.read_features("expected/loglikes.ark"):
        np.testing.assert_allclose(tri1.model.gmms.loglikes(tri1.feats[key]), theirs, atol=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_loglikes_match_the_closed_form(seed):
    random = np.random.default_rng(seed)
    gmms = random_gmms(random, 7, dim=random.integers(1, 45))
    feats = (random.normal(size=(random.integers(1, 50), gmms.dim)) * random.choice([1, 30])).astype("f4")
    expected = pdf_loglikes(gmms, feats)
    np.testing.assert_allclose(gmms.loglikes(feats), expected, rtol=1e-5, atol=1e-5)
    frames, pdfs = (random.integers(size, size=40, dtype="i4") for size in expected.shape)
    for scores in (gmms.score(feats), dense_scores(expected)):
        np.testing.assert_allclose(score_pairs(scores, frames, pdfs), expected[frames, pdfs], rtol=1e-5, atol=1e-5)


def test_the_wrong_dimension_never_reaches_a_kernel(tri1):
    with pytest.raises(kaldi_dt.InputError, match="dimension 13, but the model takes 39"):
        tri1.model.gmms.score(np.zeros((5, 13)))
