import numpy as np
import pytest

from kaldi_dt.gdt.groups import Groups, all_pairs
from kaldi_dt.gdt.guarantee import ErrorComparison
from kaldi_dt.gdt.guidance import PairErrors


def comparison(after):
    """Three pairs with errors 0.4, 0.2 and 0.1. The first two are discriminatory, and the last two constrained."""
    groups = Groups(all_pairs(3), np.array([True, True, False]), np.array([False, True, True]))
    return ErrorComparison(groups, PairErrors(np.log([0.4, 0.2, 0.1]), None), PairErrors(np.log(after), None))


def test_only_constrained_pairs_can_break_the_guarantee():
    compared = comparison([0.8, 0.1, 0.125])
    assert compared.violations(0.8).tolist() == []
    assert compared.violations(0.81).tolist() == [2]
    assert compared.worst_constrained_pair() == 2
    assert compared.discriminatory_change() == pytest.approx(0.9 / 0.6 - 1)


def test_an_error_that_is_not_a_number_breaks_the_guarantee():
    assert comparison([0.4, np.nan, 0.1]).violations(0.5).tolist() == [1]
