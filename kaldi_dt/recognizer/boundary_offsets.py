"""A correction for each kind of boundary, learnt from those that a user has marked."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from kaldi_dt.evaluation.boundaries import BoundaryError, distinct
from kaldi_dt.numeric.arrays import Array

BoundaryOffsets = Mapping[str, Mapping[str, float]]  # Seconds to add, by the phones to the left and to the right.
_LARGEST_ERROR = 0.03  # Seconds. A larger one is no habit of the aligner's.
# The prior's variances, beside that of a pair of phones: of one phone's part, and of a single boundary.
_OF_ONE_SIDE = 0.3
_OF_ONE_BOUNDARY = 5.0
_UNSHARED = 0.2  # The part of a phone's habit that similar phones lack.
_MOST_OF_PHONE = 0.45  # No phone loses more of its length at either end.


def corrected(times: Array, labels: Sequence[str], offsets: BoundaryOffsets) -> Array:
    """`times` [phone + 1] with their offsets. The first and the last stay."""
    if not offsets:
        return times
    shifts = [offsets.get(left, {}).get(right, 0.0) for left, right in pairwise(labels)]
    room = _MOST_OF_PHONE * np.diff(times)
    return times + np.pad(np.clip(shifts, -room[:-1], room[1:]), 1)


def learnt_offsets(
    errors: Sequence[BoundaryError], means: Mapping[str, Array], earlier: BoundaryOffsets
) -> dict[str, dict[str, float]]:
    """An offset for every pair of phones, given the `errors` that remain with the `earlier` ones.

    It is the mean of a Gaussian process, so that phones whose `means` are alike share what is known of them.
    """
    names = list(means)
    places = {name: place for place, name in enumerate(names)}
    by_pair = defaultdict(list)
    for left, right, error, _ in distinct(errors):
        if left in places and right in places:
            by_pair[places[left], places[right]].append(error)
    points = np.array(list(means.values()))
    distances = ((points[:, None] - points) ** 2).sum(axis=2)
    likeness = (
        _OF_ONE_SIDE + (1 - _UNSHARED) * np.exp(-distances / np.median(distances)) + _UNSHARED * np.eye(len(names))
    )
    lefts, rights = np.array(list(by_pair), int).reshape(-1, 2).T
    typical = np.clip([np.median(own) for own in by_pair.values()], -_LARGEST_ERROR, _LARGEST_ERROR)
    noise = np.diag([_OF_ONE_BOUNDARY / len(own) for own in by_pair.values()])
    weights = np.linalg.solve(likeness[lefts][:, lefts] * likeness[rights][:, rights] + noise, typical)
    usual = (likeness[:, lefts] * weights @ likeness[rights]).tolist()
    return {
        left: {
            right: round(earlier.get(left, {}).get(right, 0.0) - error, 4)
            for right, error in zip(names, row, strict=True)
        }
        for left, row in zip(names, usual, strict=True)
    }
