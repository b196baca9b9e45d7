"""The phones of a lattice, with their times."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionIds, TransitionModel, begins_phone
from kaldi_dt.arrays import Array
from kaldi_dt.kernels import grown, inner, kernel
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.posteriors import arc_posteriors

# A copy of a state is a row of numbers: these four, then its latest phones, then where the last of those began.
_STATE, _NEXT, _LAST_ID, _ENDED, _PHONES = range(5)


class PhoneSegments(NamedTuple):
    """Sorted by time. A segment covers the frames from `starts` up to `ends`."""

    starts: Array
    ends: Array
    phones: Array
    posteriors: Array


class PhoneLattice(NamedTuple):
    """A lattice in which each phone of each path is told, with its times and neighbours, by exactly one arc.

    Arc `arcs[i]` tells segment `segments[i]`. The segments are distinct, and sorted by time.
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
    told = phone_lattice(lattice, transitions)
    posteriors = np.bincount(told.segments, arc_posteriors(told.lattice, acwt)[0][told.arcs], len(told.starts))
    return PhoneSegments(told.starts, told.ends, told.windows[:, 0], posteriors)


def phone_lattice(lattice: Lattice, transitions: TransitionModel, left: int = 0, right: int = 0) -> PhoneLattice:
    """The same paths and costs, with a state copied for each way that its unfinished phones and context can be."""
    transitions.check_ids(lattice.transition_ids)
    states, arcs, told = _split_states(lattice, lattice.state_times(), transitions.ids, left, max(right, 1))
    number = np.argsort(np.argsort(states, kind="stable")).astype(np.int32)
    order = np.argsort(number[arcs[:, 1]], kind="stable")
    old, src, dst = arcs[order].T
    split = lattice.with_arcs(old)._replace(num_states=len(states) - 1, src=number[src], dst=number[dst])
    keys, segments = np.unique(told[:, 1 : 4 + left + right], axis=0, return_inverse=True)
    return PhoneLattice(split, np.argsort(order)[told[:, 0]], segments.ravel(), keys[:, 0], keys[:, 1], keys[:, 2:])


@kernel
def _split_states(
    lattice: Lattice, times: Array, ids: TransitionIds, left: int, ahead: int
) -> tuple[Array, Array, Array]:
    """Each copy's state; rows (old arc, source copy, target copy); and rows (new arc, start, end, phones...).

    A phone is told when the one `ahead` places after it begins.
    """
    starts = _PHONES + left + ahead
    width, told_width = starts + ahead, 4 + left + ahead
    copies, arcs, told = np.zeros(width, np.int32), np.zeros(0, np.int32), np.zeros(0, np.int32)
    now = np.zeros(width, np.int32)
    latest = np.zeros(lattice.num_states + 1, np.int32)  # A list of each state's copies, counted from 1.
    latest[0], num_copies, num_arcs, num_told = 1, 1, 0, 0
    for arc in range(len(lattice.src)):
        src, dst = lattice.src[arc], lattice.dst[arc]
        length, is_last = times[dst] - times[src], dst == lattice.num_states
        copy = latest[src] - 1
        while copy >= 0:
            if (num_copies + 1) * width > len(copies):
                copies = grown(copies, (num_copies + 1) * width)
            if 3 * num_arcs + 3 > len(arcs):
                arcs = grown(arcs, 3 * num_arcs + 3)
            if (num_told + length + ahead) * told_width > len(told):
                told = grown(told, (num_told + length + ahead) * told_width)
            for i in range(width):
                now[i] = copies[copy * width + i]
            for step in range(length + ahead * is_last):
                transition = lattice.transition_ids[lattice.offsets[arc] + step] if step < length else 0
                if step >= length or begins_phone(ids, now[_LAST_ID], transition, now[_ENDED] != 0):
                    time, at = times[src] + min(step, length), num_told * told_width
                    told[at], told[at + 1], told[at + 2] = num_arcs, now[starts], now[starts + 1] if ahead > 1 else time
                    for i in range(left + ahead):
                        told[at + 3 + i] = now[_PHONES + i]
                    told[at + told_width - 1] = ids.phone[transition]
                    num_told += now[_PHONES + left] != 0
                    for i in range(_PHONES, width - 1):
                        now[i] = now[i + 1]
                    now[starts - 1], now[width - 1], now[_ENDED] = ids.phone[transition], time, 0
                now[_LAST_ID], now[_ENDED] = transition, now[_ENDED] | ids.is_final[transition]
            same = latest[dst] - 1
            while same >= 0 and not is_last and not _is_copy(copies, same, now):
                same = copies[same * width + _NEXT] - 1
            if same < 0:
                same, num_copies = num_copies, num_copies + 1
                now[_STATE], now[_NEXT], latest[dst] = dst, latest[dst], num_copies
                for i in range(width):
                    copies[same * width + i] = now[i]
            arcs[3 * num_arcs], arcs[3 * num_arcs + 1], arcs[3 * num_arcs + 2] = arc, copy, same
            num_arcs += 1
            copy = copies[copy * width + _NEXT] - 1
    return (
        copies[_STATE : num_copies * width : width],
        arcs[: 3 * num_arcs].reshape(num_arcs, 3),
        told[: num_told * told_width].reshape(num_told, told_width),
    )


@inner
def _is_copy(copies: Array, copy: int, row: Array) -> bool:
    at = _LAST_ID
    while at < len(row) and copies[copy * len(row) + at] == row[at]:
        at += 1
    return at == len(row)
