"""The phones of a lattice, with their times."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionIds, TransitionModel, begins_phone
from kaldi_dt.compiled.kernels import grown, inner, kernel
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.posteriors import arc_posteriors
from kaldi_dt.numeric.arrays import Array

# A copy of a state is a row of numbers: these four, then its latest phones, then where the last of those began.
_STATE, _NEXT, _LAST_ID, _ENDED, _PHONES = range(5)


class PhoneSegments(NamedTuple):
    """The distinct phone segments of a lattice, sorted by time.

    Attributes
    ----------
    starts, ends : array of int32, shape (num_segments,)
        A segment covers the frames from its start up to, but not including, its end.
    phones : array of int32, shape (num_segments,)
        The phone ids.
    posteriors : array of float64, shape (num_segments,)
        The total posterior of the paths that have the segment.
    """

    starts: Array
    ends: Array
    phones: Array
    posteriors: Array

    def __repr__(self) -> str:
        return f"PhoneSegments({len(self.phones)} segments)"


class PhoneLattice(NamedTuple):
    """A lattice in which each phone of each path is emitted, with its times and context, by exactly one arc.

    Arc `arcs[i]` emits segment `segments[i]`. The segments are distinct, and sorted by time.
    """

    lattice: Lattice
    arcs: Array
    segments: Array
    starts: Array
    ends: Array
    windows: Array  # [segment, left + 1 + right]: phone 0 stands beyond the utterance's ends.

    def arc_sums(self, values: Array) -> Array:
        """From a value for each segment to one for each arc, so that every path adds up its phones' values."""
        return np.bincount(self.arcs, values[self.segments], self.lattice.num_arcs)


def phone_segments(lattice: Lattice, transitions: TransitionModel, acwt: float = 0.1) -> PhoneSegments:
    """Every distinct (start, end, phone) on any path, also where a phone spans several arcs."""
    split = phone_lattice(lattice, transitions)
    of_arcs = arc_posteriors(split.lattice, acwt)[0]
    posteriors = np.bincount(split.segments, of_arcs[split.arcs], len(split.starts))
    return PhoneSegments(split.starts, split.ends, split.windows[:, 0], posteriors)


def phone_lattice(lattice: Lattice, transitions: TransitionModel, left: int = 0, right: int = 0) -> PhoneLattice:
    """The same paths and costs, with a copy of a state for each phone history with which it is reached.

    `left` and `right` are the numbers of context phones that each segment gets.
    """
    transitions.check_ids(lattice.transition_ids)
    states, arcs, emitted = _split_states(lattice, lattice.state_times(), transitions.ids, left, max(right, 1))
    number = np.argsort(np.argsort(states, kind="stable")).astype(np.int32)
    order = np.argsort(number[arcs[:, 1]], kind="stable")
    old, src, dst = arcs[order].T
    split = lattice.with_arcs(old)._replace(num_states=len(states) - 1, src=number[src], dst=number[dst])
    keys, segments = np.unique(emitted[:, 1 : 4 + left + right], axis=0, return_inverse=True)
    return PhoneLattice(split, np.argsort(order)[emitted[:, 0]], segments.ravel(), keys[:, 0], keys[:, 1], keys[:, 2:])


@kernel
def _split_states(
    lattice: Lattice, times: Array, ids: TransitionIds, left: int, ahead: int
) -> tuple[Array, Array, Array]:
    """Each copy's state; rows (old arc, source copy, target copy); and rows (new arc, start, end, phones...).

    A phone is emitted when the one `ahead` places after it begins.
    """
    starts = _PHONES + left + ahead
    width = starts + ahead
    emitted_width = 4 + left + ahead
    copies = np.zeros(width, np.int32)
    arcs = np.zeros(0, np.int32)
    emitted = np.zeros(0, np.int32)
    row = np.zeros(width, np.int32)
    latest = np.zeros(lattice.num_states + 1, np.int32)  # A list of each state's copies, counted from 1.
    latest[0] = 1
    num_copies = 1
    num_arcs = 0
    num_emitted = 0
    for arc in range(len(lattice.src)):
        src, dst = lattice.src[arc], lattice.dst[arc]
        length = times[dst] - times[src]
        is_last = dst == lattice.num_states
        copy = latest[src] - 1
        while copy >= 0:
            if (num_copies + 1) * width > len(copies):
                copies = grown(copies, (num_copies + 1) * width)
            if 3 * num_arcs + 3 > len(arcs):
                arcs = grown(arcs, 3 * num_arcs + 3)
            if (num_emitted + length + ahead) * emitted_width > len(emitted):
                emitted = grown(emitted, (num_emitted + length + ahead) * emitted_width)
            for i in range(width):
                row[i] = copies[copy * width + i]
            # Steps past the end of the utterance flush the phones that still wait for their right context.
            num_steps = length + ahead if is_last else length
            for step in range(num_steps):
                transition = lattice.transition_ids[lattice.offsets[arc] + step] if step < length else 0
                if step >= length or begins_phone(ids, row[_LAST_ID], transition, row[_ENDED] != 0):
                    time = times[src] + min(step, length)
                    at = num_emitted * emitted_width
                    emitted[at] = num_arcs
                    emitted[at + 1] = row[starts]
                    emitted[at + 2] = row[starts + 1] if ahead > 1 else time
                    for i in range(left + ahead):
                        emitted[at + 3 + i] = row[_PHONES + i]
                    emitted[at + emitted_width - 1] = ids.phone[transition]
                    if row[_PHONES + left] != 0:
                        num_emitted += 1
                    for i in range(_PHONES, width - 1):
                        row[i] = row[i + 1]
                    row[starts - 1] = ids.phone[transition]
                    row[width - 1] = time
                    row[_ENDED] = 0
                row[_LAST_ID] = transition
                row[_ENDED] |= ids.is_final[transition]
            same = latest[dst] - 1
            while same >= 0 and not is_last and not _is_copy(copies, same, row):
                same = copies[same * width + _NEXT] - 1
            if same < 0:
                same = num_copies
                num_copies = num_copies + 1
                row[_STATE] = dst
                row[_NEXT] = latest[dst]
                latest[dst] = num_copies
                for i in range(width):
                    copies[same * width + i] = row[i]
            arcs[3 * num_arcs] = arc
            arcs[3 * num_arcs + 1] = copy
            arcs[3 * num_arcs + 2] = same
            num_arcs += 1
            copy = copies[copy * width + _NEXT] - 1
    return (
        copies[_STATE : num_copies * width : width],
        arcs[: 3 * num_arcs].reshape(num_arcs, 3),
        emitted[: num_emitted * emitted_width].reshape(num_emitted, emitted_width),
    )


@inner
def _is_copy(copies: Array, copy: int, row: Array) -> bool:
    """Whether a copy has the phone history in `row`."""
    at = _LAST_ID
    while at < len(row) and copies[copy * len(row) + at] == row[at]:
        at += 1
    return at == len(row)
