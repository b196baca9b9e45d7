import numpy as np
import pytest

from kaldi_dt.acoustic.scorer import dense_scores, loglike_matrix
from kaldi_dt.search.boosting import boost_phones


class OtherScorer:
    """The scores of some GMMs, from a scorer that is not a GMM."""

    def __init__(self, gmms):
        self.gmms = gmms
        self.num_pdfs = gmms.num_pdfs
        self.dim = gmms.dim

    def score(self, feats):
        return dense_scores(self.gmms.loglikes(feats))


@pytest.mark.parametrize("is_gmm", [True, False])
def test_only_the_pdfs_of_the_boosted_phone_gain_the_factor(tri1, is_gmm):
    gmms, transitions = tri1.model.gmms, tri1.model.transitions
    feats = np.random.default_rng(0).normal(size=(5, gmms.dim)).astype(np.float32)
    expected = gmms.loglikes(feats)
    silence_pdfs = sorted({pdf for phone, _, pdf, _ in transitions.tuples.tolist() if phone == 1})
    expected[:, silence_pdfs] += np.log(3)
    boosted = boost_phones(gmms if is_gmm else OtherScorer(gmms), transitions, [1], 3.0)
    np.testing.assert_allclose(loglike_matrix(boosted.score(feats)), expected, atol=1e-3)
