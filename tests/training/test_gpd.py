import numpy as np
import pytest

from kaldi_dt.training.gpd import Gpd

POINTS = np.random.default_rng(0).normal([3.0, -2.0], 1.0, (101, 2))


def squared_distance(centre, batch):
    return 0.5 * ((centre - POINTS[batch]) ** 2).sum(axis=1).mean(), centre - POINTS[batch].mean(axis=0)


@pytest.mark.parametrize("batch_size", [1, 10, 500])
def test_it_finds_the_mean(batch_size):
    centre, losses = Gpd(0.5, 40, batch_size).minimise(np.zeros(2), squared_distance, len(POINTS))
    np.testing.assert_allclose(centre, POINTS.mean(axis=0), atol=0.03)
    assert len(losses) == 40 and losses[-1] == pytest.approx(0.5 * POINTS.var(axis=0).sum(), rel=0.02)


def test_projection_gives_the_constrained_optimum():
    centre, _ = Gpd(0.2, 40, 10).minimise(np.zeros(2), squared_distance, len(POINTS), lambda x: x.clip(0))
    np.testing.assert_allclose(centre, [POINTS[:, 0].mean(), 0], atol=0.03)


def test_the_step_falls_to_zero_and_the_order_is_seeded():
    def walk(seed):
        met = []

        def constant(x, batch):
            met.append((x[0], batch[0]))
            return 0.0, np.ones(1)

        Gpd(1.0, 2, seed=seed).minimise(np.zeros(1), constant, 5)
        return np.array(met).T

    places, order = walk(0)
    np.testing.assert_allclose(-np.diff(places), 1 - np.arange(9) / 10)
    assert sorted(order[:5]) == sorted(order[5:]) == list(range(5))
    assert (walk(0)[1] == order).all() and (walk(1)[1] != order).any()


def test_no_samples_leave_the_start():
    centre, losses = Gpd(1.0, 3).minimise(np.ones(2), squared_distance, 0)
    assert centre.tolist() == [1, 1] and losses == []
