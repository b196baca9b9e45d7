import numpy as np
import pytest
from scipy.stats import binomtest

from kaldi_dt.gdt.groups import all_pairs
from kaldi_dt.gdt.limits import Decisions, Multipliers, check_limits, emphasis, limits_of

PHONES = ["<eps>", "a", "b", "c"]
LIMITS = limits_of(1 + all_pairs(3), PHONES, {"ab": np.array([False, True, True, False])})


def decisions(**counts):
    """Each keyword spells a segment's phone and what the two models take it for."""
    rows = [[PHONES.index(letter) for letter in word] for word, count in counts.items() for _ in range(count)]
    return Decisions(*np.array(rows).T)


def by_name(checked):
    return {limit.name: limit for limit in checked}


def test_pairs_count_both_ways_and_phones_and_classes_their_own_errors():
    checked = by_name(check_limits(LIMITS, decisions(aab=3, bab=2, abc=1, caa=4, ccc=9), 0.9))
    counts = {name: (limit.before, limit.after) for name, limit in checked.items()}
    assert counts == {"a:b": (3, 3), "a:c": (4, 5), "a": (1, 4), "b": (2, 0), "c": (4, 4), "ab": (3, 4)}


def test_at_delta_1_the_chance_is_mcnemars():
    checked = by_name(check_limits(LIMITS, decisions(aab=14, aba=5, abb=30), 1.0))
    assert checked["a:b"].chance == pytest.approx(binomtest(14, 19, alternative="greater").pvalue)


@pytest.mark.parametrize(("growth", "least", "most"), [(1 / 0.9, 0.0, 0.06), (2.0, 0.9, 1.0)])
def test_a_rise_to_the_limit_is_seldom_called_broken_and_one_far_beyond_it_is(growth, least, most):
    random = np.random.default_rng(0)
    alarms = []
    for _ in range(300):
        both, gone, new = random.poisson([45, 20, 65 * growth - 45])
        checked = check_limits(LIMITS, decisions(abb=both, aba=gone, aab=new), 0.9)
        alarms.append(any(limit.is_broken for limit in checked))
    assert least <= np.mean(alarms) <= most


def test_a_multiplier_rises_near_its_limit_and_falls_back():
    raised = Multipliers.start(LIMITS, 0.9).after(decisions(caa=20, cca=4, bab=9))
    weights = raised.weights()
    assert weights[3, 1] == weights[1, 3] > 1 and weights[1, 2] == weights[2, 1] == weights[0, 1] == 1
    assert (raised.after(decisions(cac=10, caa=10)).weights() == 1).all()


def test_the_emphasis_leaves_the_mean_errors_weight_at_one():
    chosen = np.zeros((4, 4), bool)
    chosen[1, 2] = True
    weights = emphasis(chosen, 9, decisions(abb=1, cac=3, ccc=50))
    assert weights[1, 2] == 3 and weights[3, 1] == pytest.approx(1 / 3)


@pytest.mark.parametrize(("both", "new", "is_broken"), [(160, 62, False), (160, 63, True), (40, 55, False)])
def test_a_well_measured_limit_gets_no_benefit_of_the_doubt(both, new, is_broken):
    assert by_name(check_limits(LIMITS, decisions(abb=both, aba=40, aab=new), 0.9))["a:b"].is_broken == is_broken
