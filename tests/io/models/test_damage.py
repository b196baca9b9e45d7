"""Damage inside our own files, of the kinds that tools/fuzz.py found."""

import json

import numpy as np
import pytest

from kaldi_dt import InputError
from kaldi_dt.io.dirs.results import read_results
from kaldi_dt.io.models import vfr_models
from tests.tiny import TINY

FORMATS = TINY.parent / "formats"
READERS = {
    "box": vfr_models.read_box,
    "selectors": vfr_models.read_selectors,
    "attributes": vfr_models.read_detectors,
    "crf": vfr_models.read_crf,
}


@pytest.mark.parametrize(
    ("name", "array", "value"),
    [
        ("box", "transform", 3e38),
        ("box", "transform", "nan"),
        ("box", "transform", 1j),
        ("selectors", "mean_shift", 1e300),
        ("attributes", "hidden", 1e30),
        ("attributes", "membership", -1.0),
        ("attributes", "names", "two\nlines"),
        ("crf", "weights", 1e300),
        ("crf", "phones", ""),
        ("crf", "insertion_penalty", "inf"),
    ],
)
def test_values_that_would_spoil_the_output(tmp_path, name, array, value):
    arrays = dict(np.load(FORMATS / f"{name}.v1.npz"))
    np.savez(tmp_path / f"{name}.npz", **arrays)
    READERS[name](tmp_path)
    np.savez(tmp_path / f"{name}.npz", **arrays | {array: np.full(arrays[array].shape, value)})
    with pytest.raises(InputError, match=f"{name}.npz: it is damaged"):
        READERS[name](tmp_path)


def test_another_of_our_files_is_named(tmp_path):
    (tmp_path / "crf.npz").write_bytes((FORMATS / "box.v1.npz").read_bytes())
    with pytest.raises(InputError, match="a 'box' file"):
        vfr_models.read_crf(tmp_path)


@pytest.mark.parametrize(
    ("damage", "key"),
    [
        ({"score": 7}, "score"),
        ({"inputs": {"data": 7}}, "inputs"),
        ({"score": {"options": {"baseline": []}}}, "score.options.baseline"),
        ({"score": {"rejection": [{}]}}, "score.rejection"),
        ({"stage": None}, "stage"),
        ({"fingerprint": "", "finished": False, "iterations": [3]}, "iterations"),
        ({"tree": ["\ud800"]}, "tree"),
        ({"frames": 10**400}, "frames"),
    ],
)
def test_results_of_the_wrong_type(tmp_path, damage, key):
    (tmp_path / "results.json").write_text(json.dumps({"format_version": 1} | damage))
    with pytest.raises(InputError, match=f"its {key} is not"):
        read_results(tmp_path)
