import math

import pytest

from kaldi_dt import InputError
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.kaldi.matrices import read_matrix
from kaldi_dt.io.kaldi.numbers import parse_integer, parse_real
from kaldi_dt.io.kaldi.text import parse_settings, read_config, read_symbols


@pytest.mark.parametrize(
    ("text", "value"),
    [("+.5", 0.5), ("5.", 5), ("005E-001", 0.5), ("5.e+1", 50), ("-Infinity", -math.inf), ("1.#inf", math.inf)],
)
def test_kaldis_spellings(text, value):
    assert parse_real(text) == value


@pytest.mark.parametrize("parse", [parse_real, parse_integer])
@pytest.mark.parametrize("text", ["1_0", "\u0661", "0x10", "1,5", "1f", ""])
def test_what_kaldi_refuses(parse, text):
    with pytest.raises(ValueError):
        parse(text)


def test_numbers_in_files(tmp_path):
    path = tmp_path / "file"
    path.write_text("--a= +8000\n--b=.5#half\nc=1e1;\n")
    assert parse_settings(read_config(path), {"a": int, "b": float, "c": float}) == {"a": 8000, "b": 0.5, "c": 10}
    path.write_text("<eps> 00\nA +1\n")
    assert read_symbols(path) == {"<eps>": 0, "A": 1}
    path.write_text("[1. -.5; 1E+001 -0]")
    assert read_matrix(path).tolist() == [[1, -0.5], [10, 0]]
    path.write_text("[ 1_0 ]")
    with pytest.raises(InputError, match="underscore"):
        read_matrix(path)


def test_numbers_in_segments(tmp_path):
    (tmp_path / "segments").write_text("a r +.5 2. +1\nb r -0.0 -1e0\nc r 1E-001 010\n")
    assert [segment[1:] for segment in DataDir(tmp_path).segments.values()] == [
        (0.5, 2, 1),
        (0, None, None),
        (0.1, 10, None),
    ]
