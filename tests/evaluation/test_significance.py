import numpy as np
import pytest

from kaldi_dt.evaluation.error_rates import Errors
from kaldi_dt.evaluation.significance import paired_bootstrap


def errors(each):
    return Errors(np.column_stack([np.full(len(each), 20), 0 * each, 0 * each, each]))


def test_the_interval_is_the_normal_one_for_many_utterances():
    random = np.random.default_rng(0)
    baseline = random.integers(2, 15, 900)
    change = random.integers(-2, 2, 900)
    found = paired_bootstrap(errors(baseline + change), errors(baseline))
    centre, radius = 5 * change.mean(), 1.96 * 5 * change.std() / 30
    assert (found["low"], found["high"]) == pytest.approx((centre - radius, centre + radius), abs=0.05 * radius)
    assert found["probability_of_improvement"] == 1
