"""Competitors from a lattice: wherever a path leaves the reference, the phones until it is back."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.transitions import Segments, TransitionIds, find_phone_bounds
from kaldi_dt.arrays import Array, row_of_each
from kaldi_dt.kernels import grown, inner, int64, kernel, mix_bits
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.paths import best_prefixes, best_suffixes
from kaldi_dt.pmce.competitors import Competitors, competitors

_CONTEXT_FRAMES = 50  # How far on each side of an arc its best path is searched for the way back.


class _Stretch(NamedTuple):
    transition_ids: Array  # [frame]
    bounds: Array
    phones: Array


def lattice_edits(lattice: Lattice, ids: TransitionIds, reference: Segments, acwt: float, longest: int) -> Competitors:
    """For each arc, the differences near it on its best path, with at most `longest` phones on either side.

    Each difference is given whole, and also as substitutions of one phone by the one that overlaps it.
    """
    costs, times = lattice.costs(acwt), lattice.state_times()
    last_arc, next_arc = best_prefixes(lattice, costs)[1], best_suffixes(lattice, costs)[1]
    spans, phones = _edits(lattice, times, last_arc, next_arc, ids, reference, row_of_each(reference.bounds), longest)
    first, end, lengths = spans.reshape(-1, 3).T
    return competitors(first, end, lengths, phones)


@inner
def _lay_out(lattice: Lattice, times: Array, arc: int, out: Array) -> None:
    start = times[lattice.src[arc]] - lattice.offsets[arc]
    for element in range(lattice.offsets[arc], lattice.offsets[arc + 1]):
        out[start + element] = lattice.transition_ids[element]


@inner
def _phones_around(
    lattice: Lattice,
    times: Array,
    last_arc: Array,
    next_arc: Array,
    ids: TransitionIds,
    arc: int,
    out: _Stretch,
) -> int:
    _lay_out(lattice, times, arc, out.transition_ids)
    left, right = lattice.src[arc], lattice.dst[arc]
    while left > 0 and times[left] > times[lattice.src[arc]] - _CONTEXT_FRAMES:
        _lay_out(lattice, times, last_arc[left], out.transition_ids)
        left = lattice.src[last_arc[left]]
    while right < lattice.num_states and times[right] < times[lattice.dst[arc]] + _CONTEXT_FRAMES:
        _lay_out(lattice, times, next_arc[right], out.transition_ids)
        right = lattice.dst[next_arc[right]]
    count = find_phone_bounds(ids, out.transition_ids[times[left] : times[right]], out.bounds)
    for i in range(count + 1):
        out.bounds[i] += times[left]
    for i in range(count):
        out.phones[i] = ids.phone[out.transition_ids[out.bounds[i]]]
    return count


@inner
def _is_new(seen: Array, first: int, end: int, phones: Array, low: int, high: int) -> bool:
    """A cache that spares most repeats; the caller removes the rest."""
    code = mix_bits(first << 32 | end)
    for i in range(low, high):
        code = mix_bits(code + phones[i])
    known = seen[code & (len(seen) - 1)] == code
    seen[code & (len(seen) - 1)] = code
    return not known


@kernel
def _edits(
    lattice: Lattice,
    times: Array,
    last_arc: Array,
    next_arc: Array,
    ids: TransitionIds,
    reference: Segments,
    phone_at: Array,
    longest: int,
) -> tuple[Array, Array]:
    frames = len(phone_at)
    path = _Stretch(np.empty(frames, np.int32), np.empty(frames + 1, np.int32), np.empty(frames, np.int32))
    spans, phones, seen = np.empty(96, np.int32), np.empty(96, np.int32), np.zeros(1 << 12, np.int64)
    num_spans = num_phones = 0
    for arc in range(len(lattice.src)):
        count = _phones_around(lattice, times, last_arc, next_arc, ids, arc, path)
        # The first phones, of the reference and of the path, after the last that they agreed on.
        first, low, anchored = int64(0), int64(0), path.bounds[0] == 0
        for i in range(count + (path.bounds[count] == frames)):
            match = int64(len(reference.phones))
            if i < count:
                match = int64(phone_at[(path.bounds[i] + path.bounds[i + 1]) // 2])
                if reference.phones[match] != path.phones[i] or match < first:
                    continue
            near = path.bounds[max(low - 1, 0)] <= times[lattice.dst[arc]]
            near = near and path.bounds[min(i + 1, count)] >= times[lattice.src[arc]]
            if anchored and near and (i > low or match > first):
                if num_spans + 3 * (match - first + 1) > len(spans) or num_phones + i + match > len(phones):
                    spans = grown(spans, num_spans + 3 * (match + 1))
                    phones = grown(phones, num_phones + i + match)
                covering = low
                for k in range(first - 1, match if i > low else first):  # The whole edit, then each phone.
                    a, b, c, d = first, match, low, int64(i)
                    if k >= first:
                        middle = (reference.bounds[k] + reference.bounds[k + 1]) // 2
                        while covering + 1 < i and path.bounds[covering + 1] <= middle:
                            covering += 1
                        a, b, c, d = k, k + 1, covering, covering + 1
                    if max(b - a, d - c) <= longest and _is_new(seen, a, b, path.phones, c, d):
                        spans[num_spans], spans[num_spans + 1], spans[num_spans + 2] = a, b, d - c
                        for j in range(c, d):
                            phones[num_phones], num_phones = path.phones[j], num_phones + 1
                        num_spans += 3
            first, low, anchored = match + 1, int64(i + 1), True
    return spans[:num_spans], phones[:num_phones]
