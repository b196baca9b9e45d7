import numpy as np
import pytest
from scipy.special import expit
from sklearn.neural_network import MLPClassifier

from kaldi_dt.vfr.attribute_training import LabelledFrames, train_detectors


def two_gaussians(seed, count):
    """Variance 1 and means 9 and 11, so the posterior of the second is the sigmoid of 2 (x - 10)."""
    random = np.random.default_rng(seed)
    rows = random.integers(2, size=count)
    return LabelledFrames(random.normal(9 + 2 * rows)[:, None].astype(np.float32), rows)


def train(checkpointed=lambda _, work: work()):
    frames = two_gaussians(0, 4000), two_gaussians(1, 1000)
    return train_detectors(*frames, ["a=x", "a=y"], np.eye(2), 32, 4, lambda *_: None, checkpointed)


def test_the_posteriors_approach_those_of_bayes_rule():
    x = np.linspace(8, 12, 9, dtype=np.float32)
    np.testing.assert_allclose(train().row_posteriors(x[:, None])[:, 1], expit(2 * (x - 10)), atol=0.06)


def test_an_interrupt_that_the_library_swallows_is_raised_and_its_epoch_is_not_kept(monkeypatch):
    kept = []
    backprop = MLPClassifier._backprop

    def interrupt_the_second_epoch(*arguments):
        if kept:
            raise KeyboardInterrupt
        return backprop(*arguments)

    def checkpointed(checkpoint, work):
        network = work()
        kept.append(checkpoint)
        return network

    monkeypatch.setattr(MLPClassifier, "_backprop", interrupt_the_second_epoch)
    with pytest.raises(KeyboardInterrupt):
        train(checkpointed)
    assert kept == [("epoch", 1)]
