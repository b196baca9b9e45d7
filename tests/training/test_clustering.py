import itertools

import numpy as np
import pytest

from kaldi_dt.training.clustering import agglomerate, diagonal_moments, loglike


def naive_loglike(*parts):
    frames = np.vstack(parts)
    return -0.5 * len(frames) * np.log(frames.var(axis=0)).sum()


def test_merging_matches_a_naive_reference():
    random = np.random.default_rng(0)
    sets = {row: random.normal(random.normal(size=3), 1, (random.integers(5, 50), 3)) for row in range(9)}
    stats = np.array([diagonal_moments(frames).sum(axis=0) for frames in sets.values()])
    assert loglike(stats[0]) == pytest.approx(naive_loglike(sets[0]))

    def loss(pair):
        first, second = sets[pair[0]], sets[pair[1]]
        return naive_loglike(first) + naive_loglike(second) - naive_loglike(first, second)

    merges = agglomerate(stats)
    assert len(merges) == 8
    for kept, absorbed in merges:
        assert (kept, absorbed) == min(itertools.combinations(sets, 2), key=loss)
        sets[kept] = np.vstack([sets[kept], sets.pop(absorbed)])
