"""Competitors from a lattice: wherever a path leaves the reference, the phones until it is back."""

from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.transitions import Segments, TransitionIds, find_phone_bounds
from kaldi_dt.compiled.kernels import grown, inner, int64, kernel, mix_bits
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.paths import best_prefixes, best_suffixes
from kaldi_dt.numeric.arrays import Array, row_of_each
from kaldi_dt.pmce.competitors import Competitors, competitors

_CONTEXT_FRAMES = 50  # How far on each side of an arc its best path is searched for the way back.
_FIRST_CAPACITY = 96  # Of the kernel's output arrays, which grow as needed.
_CACHE_SIZE = 1 << 12  # Slots for edits that were seen before. It must be a power of two.


class _Stretch(NamedTuple):
    """A part of one path through the lattice."""

    transition_ids: Array  # [frame]
    bounds: Array  # [phone + 1]: the frame at which each phone begins.
    phones: Array  # [phone]


def lattice_edits(lattice: Lattice, ids: TransitionIds, reference: Segments, acwt: float, longest: int) -> Competitors:
    """For each arc, the differences near it on its best path, with at most `longest` phones on either side.

    Each difference is given whole, and also as substitutions of one phone by the one that overlaps it.
    """
    costs = lattice.costs(acwt)
    times = lattice.state_times()
    last_arc = best_prefixes(lattice, costs)[1]
    next_arc = best_suffixes(lattice, costs)[1]
    spans, phones = _edits(lattice, times, last_arc, next_arc, ids, reference, row_of_each(reference.bounds), longest)
    first, end, lengths = spans.reshape(-1, 3).T
    return competitors(first, end, lengths, phones)


@inner
def _lay_out(lattice: Lattice, times: Array, arc: int, out: Array) -> None:
    """Write an arc's transition-ids into `out` [frame], at the frames that the arc covers."""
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
    """Fill `out` with the best path through `arc`, as far as _CONTEXT_FRAMES on each side. Returns its phone count."""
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
    """Whether an edit is missing from the cache `seen`. That spares most repeats, and the caller removes the rest."""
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
    """The flattened (first, end, number of new phones) of each edit, and the new phones of all, end to end."""
    frames = len(phone_at)
    path = _Stretch(np.empty(frames, np.int32), np.empty(frames + 1, np.int32), np.empty(frames, np.int32))
    spans = np.empty(_FIRST_CAPACITY, np.int32)
    phones = np.empty(_FIRST_CAPACITY, np.int32)
    seen = np.zeros(_CACHE_SIZE, np.int64)
    num_spans = num_phones = 0
    for arc in range(len(lattice.src)):
        count = _phones_around(lattice, times, last_arc, next_arc, ids, arc, path)
        # The first phones, of the reference and of the path, after the last that they agreed on.
        first = int64(0)
        low = int64(0)
        anchored = path.bounds[0] == 0
        # The end of the utterance counts as one more phone on which the two agree.
        num_steps = count + 1 if path.bounds[count] == frames else count
        for i in range(num_steps):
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
                    old_first = first
                    old_end = match
                    new_first = low
                    new_end = int64(i)
                    if k >= first:
                        middle = (reference.bounds[k] + reference.bounds[k + 1]) // 2
                        while covering + 1 < i and path.bounds[covering + 1] <= middle:
                            covering += 1
                        old_first = k
                        old_end = k + 1
                        new_first = covering
                        new_end = covering + 1
                    size = max(old_end - old_first, new_end - new_first)
                    if size <= longest and _is_new(seen, old_first, old_end, path.phones, new_first, new_end):
                        spans[num_spans] = old_first
                        spans[num_spans + 1] = old_end
                        spans[num_spans + 2] = new_end - new_first
                        for j in range(new_first, new_end):
                            phones[num_phones] = path.phones[j]
                            num_phones += 1
                        num_spans += 3
            first = match + 1
            low = int64(i + 1)
            anchored = True
    return spans[:num_spans], phones[:num_phones]
