import pytest
from praatio import textgrid

from kaldi_dt.io.corpora.textgrid_writing import tiers_as_textgrid


@pytest.mark.parametrize(
    "intervals, expected",
    [
        ([], [(0, 1.23456, "")]),
        ([(0.5, 1.23456, 'сказал "да"')], [(0, 0.5, ""), (0.5, 1.23456, 'сказал "да"')]),
        ([(0.4, 9, "b"), (0.00001, 0.5, "a"), (0.45, 0.46, "c")], [(0, 0.5, "a"), (0.5, 1.23456, "b")]),
    ],
)
def test_a_tier_covers_the_recording_without_overlaps(tmp_path, intervals, expected):
    path = tmp_path / "a.TextGrid"
    path.write_text(tiers_as_textgrid({"words": intervals}, 1.23456), "utf-8")
    grid = textgrid.openTextgrid(str(path), includeEmptyIntervals=True)
    assert [tuple(entry) for entry in grid.getTier("words").entries] == expected
