import numpy as np

from kaldi_dt.numeric.moments import class_moment_sums, moment_sums

VECTORS = np.random.default_rng(0).normal(100, 1, (30, 3)).astype(np.float32)


def naive_moments(vectors):
    total = np.zeros((4, 4))
    for vector in vectors.tolist():
        total += np.outer([*vector, 1], [*vector, 1])
    return total


def test_moments_are_summed_in_double_precision():
    np.testing.assert_allclose(moment_sums(VECTORS), naive_moments(VECTORS), rtol=1e-13)


def test_each_class_gets_its_own_vectors_and_an_empty_one_zeros():
    labels = np.random.default_rng(1).choice([1, 2, 4], len(VECTORS))
    expected = [naive_moments(VECTORS[labels == label]) for label in range(6)]
    np.testing.assert_allclose(class_moment_sums(VECTORS, labels, 6), expected, rtol=1e-13)
