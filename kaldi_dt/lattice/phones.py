"""The phones of a lattice, with their times."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionIds, TransitionModel, begins_phone
from kaldi_dt.arrays import Array
from kaldi_dt.kernels import grown, kernel
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.posteriors import forward_backward

# A phone that is still going on at a lattice state, with the share of the state's forward mass that it has.
_OPEN = np.dtype([("share", "f8"), ("start", "i4"), ("last_id", "i4"), ("ended", "i4"), ("next", "i4")])
_CLOSED = np.dtype([("start", "i4"), ("end", "i4"), ("phone", "i4"), ("posterior", "f8")], align=True)


class PhoneSegments(NamedTuple):
    """Sorted by time. A segment covers the frames from `starts` up to `ends`."""

    starts: Array
    ends: Array
    phones: Array
    posteriors: Array


def phone_segments(lattice: Lattice, transitions: TransitionModel, acwt: float = 0.1) -> PhoneSegments:
    """Every distinct (start, end, phone) on any path, also where a phone spans several arcs."""
    transitions.check_ids(lattice.transition_ids)
    costs = lattice.costs(acwt)
    found = _closed_phones(lattice, lattice.state_times(), costs, *forward_backward(lattice, costs), transitions.ids)
    keys, index = np.unique(
        np.column_stack([found["start"], found["end"], found["phone"]]), axis=0, return_inverse=True
    )
    starts, ends, phones = keys.T
    return PhoneSegments(starts, ends, phones, np.bincount(index.ravel(), found["posterior"], len(keys)))


@kernel
def _closed_phones(
    lattice: Lattice, times: Array, costs: Array, alpha: Array, beta: Array, ids: TransitionIds
) -> Array:
    opened, closed = np.zeros(64, _OPEN), np.zeros(64, _CLOSED)
    latest = np.zeros(lattice.num_states + 1, np.int32)  # A list of each state's open phones, counted from 1.
    opened[0]["share"], latest[0], num_open, num_closed = 1.0, 1, 1, 0
    for arc in range(len(costs)):
        src, dst, length = lattice.src[arc], lattice.dst[arc], lattice.offsets[arc + 1] - lattice.offsets[arc]
        at = latest[src] - 1
        while at >= 0:
            if num_open == len(opened):
                opened = grown(opened, 0)
            if num_closed + length + 1 > len(closed):
                closed = grown(closed, num_closed + length + 1)
            start, before, ended = opened[at]["start"], opened[at]["last_id"], opened[at]["ended"] != 0
            share = opened[at]["share"] * np.exp(alpha[src] - costs[arc] - alpha[dst])
            for t in range(times[src], times[dst] + (dst == lattice.num_states)):
                now = lattice.transition_ids[lattice.offsets[arc] + t - times[src]] if t < times[dst] else 0
                if before and begins_phone(ids, before, now, ended):
                    phone = closed[num_closed]
                    phone["start"], phone["end"], phone["phone"] = start, t, ids.phone[before]
                    phone["posterior"] = share * np.exp(alpha[dst] + beta[dst] - beta[0])
                    start, ended, num_closed = t, False, num_closed + 1
                before, ended = now, ended or ids.is_final[now]
            same = latest[dst] - 1
            while same >= 0 and (opened[same]["start"], opened[same]["last_id"], opened[same]["ended"]) != (
                start,
                before,
                ended,
            ):
                same = opened[same]["next"] - 1
            if same < 0:
                same, num_open = num_open, num_open + 1
                new = opened[same]
                new["share"], new["start"], new["last_id"], new["ended"] = 0.0, start, before, ended
                new["next"], latest[dst] = latest[dst], num_open
            opened[same]["share"] += share
            at = opened[at]["next"] - 1
    return closed[:num_closed]
