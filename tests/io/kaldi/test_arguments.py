"""The writers take lists and other dtypes, or say what they need and leave no file."""

import dataclasses

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt import Accumulators, InputError

ACCUMULATORS = Accumulators(2, [0, 3], [0, 1], [3], [[1, 2]], [[4, 5]])


@pytest.mark.parametrize("flags", ["ark", "ark,t"])
@pytest.mark.parametrize("dtype", [None, "i8", "f2", ">f8"])
@pytest.mark.parametrize(
    ("kind", "value"),
    [("features", [[1, 2]]), ("vectors", [1, 2]), ("alignments", [1, 2]), ("posteriors", [[(1, 2)], [(3, 4)]])],
)
def test_tables_of_any_type(tmp_path, kind, value, dtype, flags):
    getattr(kaldi_dt, f"write_{kind}")(
        f"{flags}:{tmp_path}/a", {"u": value if dtype is None else np.array(value, dtype)}
    )
    np.testing.assert_array_equal(dict(getattr(kaldi_dt, f"read_{kind}")(tmp_path / "a"))["u"], value)


@pytest.mark.parametrize(
    ("kind", "value", "message"),
    [
        ("features", {"u": [1, 2]}, "key u: expected an array of 2 dimensions"),
        ("features", {"u": [[1j]]}, "key u: expected real numbers"),
        ("features", np.ones((3, 2)), "from a dict"),
        ("vectors", {1: [1]}, "strings as keys"),
        ("alignments", {"u": [1.5]}, "key u: an alignment must be"),
        ("alignments", {"u": ["a"]}, "key u: an alignment must be"),
        ("posteriors", {"u": [(1, 0.5)]}, "key u: a posterior must have"),
        ("posteriors", {"u": [[(0.5, 1)]]}, "key u: a posterior must have"),
        ("lattices", {"u": None}, "key u: expected a Lattice"),
        ("matrix", [1, 2], "2 dimensions"),
        ("model", "final.mdl", "expected a Model"),
        ("tree", "tree", "expected a ContextTree"),
        ("accumulators", dataclasses.replace(ACCUMULATORS, offsets=[0, 2]), "differ in size"),
        ("accumulators", dataclasses.replace(ACCUMULATORS, dim=3), "differ in size"),
    ],
)
def test_wrong_objects(tmp_path, kind, value, message):
    with pytest.raises((InputError, ValueError), match=message):
        getattr(kaldi_dt, f"write_{kind}")(tmp_path / "a", value)
    assert not list(tmp_path.iterdir())


def test_accumulators_from_lists(tmp_path):
    kaldi_dt.write_accumulators(tmp_path / "a", ACCUMULATORS)
    read = kaldi_dt.read_accumulators(tmp_path / "a")
    assert (read.sum_x.tolist(), read.sum_x2.tolist()) == ([[1, 2]], [[4, 5]])
    assert repr(read) == "Accumulators(1 pdfs, 1 Gaussians, dim 2)"
