import numpy as np
import pytest

from kaldi_dt.vfr import selector_training as training
from kaldi_dt.vfr.selector import BANDS, Selector
from kaldi_dt.vfr.selector_training import NO_LABEL, SelectorSpace


@pytest.fixture
def samples():
    """The label follows the change in the lowest five bands, with noise."""
    random = np.random.default_rng(0)
    changes = random.normal(-1.5, 0.7, (1500, BANDS)) + random.normal(0, 0.4, (1500, 1))
    labels = np.searchsorted([-1.7, -1.2], changes[:, :5].mean(axis=1) + random.normal(0, 0.25, 1500))
    return changes, labels, training.equal_costs(labels)


def test_the_equations_by_hand():
    selector = Selector(np.array([0.5, 0.5]), b=-2.0, d=-1.0)
    changes = np.log([[0.5, 2.0], [0.01, 0.01], [4.0, 9.0]])
    assert np.allclose(selector.distance(changes), [1, 0.01, 6])
    assert np.allclose(selector.rate_of_speech(changes), [7.5, 5 + 5 / (1 + np.exp(-1.98)), 5 + 5 / (1 + np.exp(10))])
    assert selector.choose(changes).tolist() == [1, 0, 2]
    measure = 1 - ((1.5**-4 + 4**-4) / 2) ** -0.25
    assert training.classification_loss(np.array([9.0]), np.array([0]))[0] == pytest.approx(
        1 / (1 + np.exp(-2 * measure))
    )


@pytest.mark.parametrize("loss", [training.squared_error, training.classification_loss])
def test_gradients_against_finite_differences(samples, loss):
    space, free = SelectorSpace.around(samples[0]), np.random.default_rng(1).normal(size=BANDS + 2)
    rises = [
        space.gradient(free + step, loss, *samples)[0] - space.gradient(free - step, loss, *samples)[0]
        for step in 1e-7 * np.eye(len(free))
    ]
    assert np.allclose(space.gradient(free, loss, *samples)[1], np.array(rises) / 2e-7, atol=1e-6)


def test_any_free_parameters_keep_the_constraints():
    space, extremes = SelectorSpace(0.05, 0.8), np.log(np.repeat([[0.049], [0.81]], BANDS, axis=1))
    for free in np.random.default_rng(2).normal(0, 5, (200, BANDS + 2)):
        selector = space.selector(free)
        assert selector.weights.min() > 0 and selector.weights.sum() == pytest.approx(1) and selector.b < 0
        assert selector.choose(extremes).tolist() == [0, 2]


def test_ml_finds_the_bands_and_mce_makes_fewer_errors(samples):
    changes, labels, costs = samples
    space = SelectorSpace.around(changes)
    ml = training.fit_ml(space, *samples)
    mce, losses = training.fit_mce(space, ml, *samples, epochs=5)
    assert space.selector(ml).weights[:5].sum() > 0.75
    errors = [np.mean(costs * (space.selector(free).choose(changes) != labels)) for free in (ml, mce)]
    smoothed = [space.gradient(free, training.classification_loss, *samples)[0] for free in (ml, mce)]
    assert errors[1] < errors[0] < 0.45 and smoothed[1] < smoothed[0] and np.shape(losses) == (2, 5)


def test_labels_and_their_costs():
    right = np.array([[3, 3, 3], [0, 0, 0], [1, 2, 2], [0, 1, 3], [2, 1, 2]])
    assert training.best_rates(right).tolist() == [0, NO_LABEL, 1, 2, 0]
    assert np.allclose(training.equal_costs(np.array([0, 0, 0, 2])), [2 / 3, 2 / 3, 2 / 3, 2])


def test_the_papers_labels_are_every_rate_that_gets_most_frames_right():
    segments, rates = training.every_right_rate(np.array([[3, 2, 1], [1, 1, 0], [0, 0, 2]]))
    assert list(zip(segments, rates, strict=True)) == [(0, 0), (0, 1), (2, 2)]
