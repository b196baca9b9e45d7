import numpy as np

from kaldi_dt.training.criterion import Utterance
from kaldi_dt.training.projections import estimate_lda, solve_mllt


def test_lda_whitens_the_classes_and_keeps_the_directions_that_separate_them_most():
    random = np.random.default_rng(0)
    classes = random.integers(6, size=3000)
    centres = random.normal(size=(6, 5))
    feats = centres[classes] + random.normal(size=(3000, 5)) @ random.normal(size=(5, 5))

    class TwoBatches:
        def map(self, function, title):
            for part in (slice(1000), slice(1000, None)):
                yield function([Utterance("u", feats[part], classes[part])])

    lda = estimate_lda(TwoBatches(), lambda x: x, np.arange(6), 3)
    class_means = np.array([feats[classes == label].mean(axis=0) for label in range(6)])[classes]
    between = np.cov(class_means.T, bias=True)
    within = np.cov((feats - class_means).T, bias=True)
    ratios = np.sort(np.linalg.eigvals(np.linalg.solve(within, between)).real)[::-1]
    np.testing.assert_allclose(lda @ within @ lda.T, np.eye(3), atol=2e-3)
    np.testing.assert_allclose(lda @ between @ lda.T, np.diag(ratios[:3]), rtol=2e-3, atol=1e-4)


def test_mllt_ends_where_its_gradient_is_zero():
    roots = np.random.default_rng(0).normal(size=(4, 4, 6))
    scatters = roots @ roots.transpose(0, 2, 1)
    matrix = solve_mllt(scatters)
    np.testing.assert_allclose(np.linalg.inv(matrix).T, np.einsum("ijk,ik->ij", scatters, matrix), atol=5e-3)
