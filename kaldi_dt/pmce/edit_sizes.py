"""How much of the reference a competitor really changes."""

import numpy as np

from kaldi_dt.compiled.kernels import kernel
from kaldi_dt.numeric.arrays import Array, offsets_of
from kaldi_dt.pmce.competitors import Competitors, competitors


def trimmed(candidates: Competitors, reference: Array) -> Competitors:
    """The same strings, each without the phones at the ends of its edit that it shares with the reference."""
    front, back = _shared_ends(candidates, reference)
    lengths = candidates.lengths - front - back
    starts = candidates.offsets[:-1] + front
    elements = np.repeat(starts - offsets_of(lengths)[:-1], lengths) + np.arange(lengths.sum())
    first, end = candidates.first + front, candidates.end - back
    return competitors(first, end, lengths, candidates.phones[elements], candidates.priors)


@kernel
def _shared_ends(candidates: Competitors, reference: Array) -> tuple[Array, Array]:
    """[competitor]: how many of its new phones are the reference's, at the front and then at the back."""
    front = np.zeros(len(candidates.first), np.int32)
    back = np.zeros(len(front), np.int32)
    for c in range(len(front)):
        first, end = candidates.first[c], candidates.end[c]
        low, high = candidates.offsets[c], candidates.offsets[c + 1]
        most = min(end - first, high - low)
        while front[c] < most and candidates.phones[low + front[c]] == reference[first + front[c]]:
            front[c] += 1
        while front[c] + back[c] < most and candidates.phones[high - 1 - back[c]] == reference[end - 1 - back[c]]:
            back[c] += 1
    return front, back


@kernel
def edit_distances(candidates: Competitors, reference: Array, classes: Array) -> Array:
    """[competitor]: the edit distance between its new phones and the old, by their `classes` [phone]."""
    distances = np.empty(len(candidates.first), np.float32)
    row = np.empty(len(reference) + 1, np.int64)
    for c in range(len(distances)):
        first = candidates.first[c]
        size = candidates.end[c] - first
        for i in range(size + 1):
            row[i] = i
        for new in range(candidates.offsets[c], candidates.offsets[c + 1]):
            diagonal = row[0]
            row[0] += 1
            for i in range(size):
                differs = classes[reference[first + i]] != classes[candidates.phones[new]]
                best = min(diagonal + differs, row[i] + 1, row[i + 1] + 1)
                diagonal = row[i + 1]
                row[i + 1] = best
        distances[c] = row[size]
    return distances
