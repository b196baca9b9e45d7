"""The confidence in a lattice's best path, and in each of its words."""

import math

import numpy as np

from kaldi_dt.compiled.kernels import inner, kernel
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.paths import cheapest_arcs
from kaldi_dt.lattice.posteriors import forward_backward
from kaldi_dt.numeric.arrays import Array

_DIGITS = 10  # Beyond these, rounding errors would rank the lattices that have only one path.
_SUBSTITUTE, _INSERT, _DELETE = range(3)
_INSERTION_COST = 1 + 1e-5  # The excess makes an extra word take a gap between two words where there is one.


def confidence(lattice: Lattice, costs: Array) -> float:
    """The posterior of the cheapest path. In a determinised lattice it is that of the path's words."""
    if not lattice.num_states:
        return 0.0
    total = forward_backward(lattice, costs)[1][0]
    log_posterior = -costs[cheapest_arcs(lattice, costs)].sum() - total
    posterior = math.exp(min(log_posterior, 0))
    return float(f"{posterior:.{_DIGITS}g}")


def word_confidences(lattice: Lattice, posteriors: Array, words: Array) -> Array:
    """For each of `words`, the probability that a path has that word in its place. `posteriors` are the arcs'.

    Paths are matched to the words by edit distance, so the lattice's word labels need not be where the words are.
    The recursion is that of Xu, Povey, Mangu and Zhu, "Minimum Bayes risk decoding and system combination based on
    a recursion for edit distance" (2011), with the hypothesis held fixed.
    """
    slots = np.zeros(2 * len(words) + 2, np.int32)  # Slot 0 is the start. Gaps and words take turns after it.
    slots[2::2] = words
    arriving = np.bincount(lattice.dst, posteriors)[lattice.dst]
    shares = np.divide(posteriors, arriving, out=np.zeros(len(arriving)), where=arriving > 0)
    return _slot_posteriors(lattice, shares, slots)[2::2].clip(0, 1)


@kernel
def _slot_posteriors(lattice: Lattice, shares: Array, slots: Array) -> Array:
    """`shares` has each arc's part of the probability that reaches the state which it enters."""
    size = len(slots)
    distances = np.zeros((lattice.num_states + 1, size))  # Expected, between the paths to a state and the first slots.
    row = np.empty(size)
    edits = np.empty(size, np.int8)
    for slot in range(1, size):
        distances[0, slot] = distances[0, slot - 1] + (slots[slot] != 0)
    for arc in range(len(shares)):
        _extend(distances[lattice.src[arc]], lattice.words[arc], slots, row, edits)
        for slot in range(size):
            distances[lattice.dst[arc], slot] += shares[arc] * row[slot]

    # The probability flows back from the end, along the edits that were cheapest.
    flow = np.zeros((lattice.num_states + 1, size))
    flow[lattice.num_states, size - 1] = 1
    matched = np.zeros(size)
    for arc in range(len(shares) - 1, -1, -1):
        src = lattice.src[arc]
        _extend(distances[src], lattice.words[arc], slots, row, edits)
        carried = 0.0
        for slot in range(size - 1, -1, -1):
            carried += shares[arc] * flow[lattice.dst[arc], slot]
            if edits[slot] == _DELETE:
                continue
            if edits[slot] == _INSERT:
                flow[src, slot] += carried
            else:
                flow[src, slot - 1] += carried
                if lattice.words[arc] == slots[slot]:
                    matched[slot] += carried
            carried = 0.0
    return matched


@inner
def _extend(before: Array, word: int, slots: Array, row: Array, edits: Array) -> None:
    """One row of an edit distance table: `row` follows `before` by `word`, and `edits` says how."""
    insertion = _INSERTION_COST if word else 0.0
    row[0] = before[0] + insertion
    edits[0] = _INSERT
    for slot in range(1, len(slots)):
        row[slot] = before[slot - 1] + (word != slots[slot])
        edits[slot] = _SUBSTITUTE
        if before[slot] + insertion < row[slot]:
            row[slot] = before[slot] + insertion
            edits[slot] = _INSERT
        if row[slot - 1] + (slots[slot] != 0) < row[slot]:
            row[slot] = row[slot - 1] + (slots[slot] != 0)
            edits[slot] = _DELETE
