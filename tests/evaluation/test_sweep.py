import numpy as np

import kaldi_dt
from kaldi_dt.evaluation.sweep import Weights, errors_of_each, sweep_lattices, sweep_of, with_fewest_errors

# At LM weight w and penalty p, the path `1` costs 1 + 10 / w + p, and the path `2 3` costs 4 + 2 p.
TWO_PATHS = "u\n0 2 1 1,10,1_1\n0 1 2 4,0,1\n1 2 3 0,0,1\n2\n\n"


def test_the_sweep_has_each_distinct_penalty_once():
    assert sweep_of(2, 3, ["0.5", "0", "0.5"]) == [(2, "0.5"), (3, "0.5"), (2, "0"), (3, "0")]


def test_the_weight_divides_the_acoustic_cost_and_each_word_pays_the_penalty(tmp_path):
    (tmp_path / "lat").write_text(TWO_PATHS)
    lattices = kaldi_dt.read_lattices(tmp_path / "lat")
    found = sweep_lattices(lattices, sweep_of(2, 4, ["0", "1"]), lambda ids: list(map(str, ids)))
    shorter_wins = {weights for weights, hypotheses in found.items() if hypotheses == {"u": ["1"]}}
    assert shorter_wins == {(4, "0"), (3, "1"), (4, "1")}
    assert found[Weights(2, "1")] == found[Weights(3, "0")] == {"u": ["2", "3"]}


def test_a_missing_hypothesis_is_deleted_and_the_first_of_equals_wins():
    references = {"a": ["x", "y"], "b": ["z"]}
    candidates = {
        "worse": {"a": ["x", "q"]},
        "first": {"a": ["x", "y"]},
        "second": {"a": ["x", "y"], "b": ["z", "z"]},
    }
    errors = errors_of_each(references, candidates)
    np.testing.assert_array_equal(errors["worse"].counts, [[2, 0, 0, 1], [1, 0, 1, 0]])
    np.testing.assert_array_equal(errors["second"].counts, [[2, 0, 0, 0], [1, 1, 0, 0]])
    assert with_fewest_errors(errors) == "first"
