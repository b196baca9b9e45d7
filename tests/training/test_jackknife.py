"""The twin that has not seen the held-out speakers, and the update that similar Gaussians share."""

import numpy as np
import pytest

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.jackknife import Jackknife, has_overtrained
from kaldi_dt.training.sharing import shared_sums
from kaldi_dt.training.statistics import Statistics
from tests.training.test_criteria import ListCorpus


def test_the_twin_is_the_model_of_the_other_speakers():
    random = np.random.default_rng(0)
    others = random.normal(0, 1, (8000, 2)).astype(np.float32)
    held_out = random.normal(3, 2, (2000, 2)).astype(np.float32)
    both = np.vstack([others, held_out])
    gmms = DiagGmms.from_moments([0, 1], [1], [both.mean(axis=0)], [both.var(axis=0)])
    corpus = ListCorpus(Utterance(key, x, np.ones(len(x), np.int32)) for key, x in (("a", others), ("b", held_out)))
    twin = Jackknife(frozenset("b"), None, []).first_twin(gmms, np.zeros(2, np.int32), corpus)
    np.testing.assert_allclose(twin.means[0], others.mean(axis=0), atol=2e-3)
    np.testing.assert_allclose(twin.variances[0], others.var(axis=0), rtol=5e-3)


@pytest.mark.parametrize(
    ("losses", "expected"),
    [([100, 90], False), ([100, 104], False), ([100, 106], True), ([200, 100, 124], False), ([200, 100, 126], True)],
)
def test_overtraining_is_giving_back_a_quarter_of_the_gain_and_more_than_chance(losses, expected):
    assert has_overtrained(losses) == expected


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
