"""The twin that has not seen the held-out speakers, and the update that similar Gaussians share."""

import numpy as np
import pytest

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.jackknife import Jackknife, has_overtrained
from kaldi_dt.training.sharing import VariancePooling, shared_sums
from kaldi_dt.training.statistics import Statistics
from tests.training.test_criteria import ListCorpus


def test_the_twin_is_the_model_of_the_other_speakers():
    random = np.random.default_rng(0)
    others = random.normal(0, 1, (8000, 2)).astype(np.float32)
    held_out = random.normal(3, 2, (2000, 2)).astype(np.float32)
    both = np.vstack([others, held_out])
    gmms = DiagGmms.from_moments([0, 1], [1], [both.mean(axis=0)], [both.var(axis=0)])
    corpus = ListCorpus(Utterance(key, x, np.ones(len(x), np.int32)) for key, x in (("a", others), ("b", held_out)))
    twin = Jackknife(frozenset("b")).first_twin(gmms, np.zeros(2, np.int32), corpus)
    np.testing.assert_allclose(twin.means[0], others.mean(axis=0), atol=2e-3)
    np.testing.assert_allclose(twin.variances[0], others.var(axis=0), rtol=5e-3)


@pytest.mark.parametrize(
    ("losses", "expected"),
    [
        ([100, 90], False),
        ([1, 2.5], False),
        ([100, 111], True),
        ([200, 100, 109], False),
        ([200, 100, 105, 111], True),
        ([451.7, 458.2, 456.9, 459.6, 462.1], False),  # Of a run on LibriSpeech that saved 4% of dev's errors.
    ],
)
def test_overtraining_is_a_rise_from_the_least_that_is_beyond_chance(losses, expected):
    assert has_overtrained(losses) == expected


def test_variances_are_pooled_within_a_group_by_their_counts():
    gmms = DiagGmms.from_moments([0, 2, 3, 4], [0.25, 0.75, 1, 1], np.full((4, 1), 5.0), [[1.0], [2.0], [6.0], [9.0]])
    pooled = VariancePooling(20.0, np.array([7, 7, 3]))(gmms, np.array([40, 60, 0]))
    mean = (10 * 1 + 30 * 2 + 60 * 6) / 100
    expected = [(10 * 1 + 20 * mean) / 30, (30 * 2 + 20 * mean) / 50, (60 * 6 + 20 * mean) / 80, 9]
    np.testing.assert_allclose(pooled.variances[:, 0], expected, rtol=1e-5)
    np.testing.assert_allclose(pooled.means, 5, rtol=1e-5)


def test_a_gaussian_with_few_counts_follows_its_neighbours_and_no_other_state():
    """Three pdfs of one Gaussian each, in one place. The first asks for a step, and the last is another state's."""
    gmms = DiagGmms.from_moments([0, 1, 2, 3], [1, 1, 1], np.full((3, 1), 5.0), np.full((3, 1), 4.0))
    stats = Statistics.zeros(gmms)
    stats.counts[:] = [[200, 200], [1e-6, 1e-6], [1e-6, 1e-6]]
    stats.sums[0, :2] = [50, 2 * 5 * 50]  # The numerator's frames lie 0.25 above the denominator's.
    groups = np.array([0, 0, 1])
    shared = shared_sums(gmms, stats, groups)
    steps = Ebw(shared_tau=1e7, groups=groups).update(gmms, stats, shared=shared).means[:, 0] - 5
    pooled = 50 / (400 + 100)  # Over both counts, and the pool's idle frames.
    np.testing.assert_allclose(steps, [pooled, pooled / 2, 0], atol=1e-4)
