import numpy as np

from kaldi_dt.search.ngram import dense_bigram


def test_a_dense_bigram_worked_out_by_hand():
    # The unigram is (3.5, 1.5) / 5. The first history has 4 counts and 2 + 1 successors; the second was never seen.
    probabilities = np.exp(dense_bigram(np.array([[3.0, 1.0], [0.0, 0.0]])))
    np.testing.assert_allclose(probabilities, [[5.1 / 7, 1.9 / 7], [0.7, 0.3]])
