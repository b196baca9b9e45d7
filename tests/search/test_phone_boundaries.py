import numpy as np

from kaldi_dt.features.timing import even_edges
from kaldi_dt.search.phone_boundaries import PhoneBoundaries

TWO_PHONES = PhoneBoundaries(np.array([7, 4]), np.array([0, 1, 3, 4, 5]))


def test_at_twice_the_rate_every_label_is_repeated():
    parts, phones = TWO_PHONES.retimed(even_edges(5), even_edges(10, 0.005)).frame_labels()
    assert parts.tolist() == [0, 0, 1, 1, 1, 1, 0, 0, 1, 1]
    assert phones.tolist() == [7] * 6 + [4] * 4


def test_every_part_needs_a_frame():
    assert TWO_PHONES.retimed(even_edges(5), even_edges(4, 0.0125)).bounds.tolist() == [0, 1, 2, 3, 4]
    assert TWO_PHONES.retimed(even_edges(5), even_edges(3, 0.05 / 3)) is None
