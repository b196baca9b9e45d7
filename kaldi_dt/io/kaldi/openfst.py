"""What OpenFst's binary form has in common for graphs and lattices."""

import struct
from typing import NamedTuple

import numpy as np

from kaldi_dt.compiled.kernels import inner, kernel
from kaldi_dt.io.kaldi.reader import Reader
from kaldi_dt.numeric.arrays import Array

MAGIC = struct.pack("<i", 2125659606)
INFINITY_BITS = 0x7F800000
_VERSION = 2
_ALIGNED_VERSION = 1
_HAS_INPUT_SYMBOLS = 1
_HAS_OUTPUT_SYMBOLS = 2
_IS_ALIGNED = 4
_PROPERTIES = {"vector": 3, "const": 1}  # Expanded, and mutable. OpenFst works out the rest when it needs it.
_CUT_SHORT = -1
_DAMAGED = -2
_FIRST_COST = 4  # The row of `Arcs.columns` at which the costs begin.


class Header(NamedTuple):
    """The fields of an FST's header that we use."""

    fst_type: str
    arc_type: str
    start: int
    num_states: int
    num_arcs: int
    aligned: bool = False


class Arcs(NamedTuple):
    """A vector FST's arcs; a final weight is an arc to the state past the last."""

    columns: Array  # [src, dst, ilabel, olabel, then the bits of each cost; arc]
    offsets: Array
    strings: Array


def _parse_string(reader: Reader) -> str:
    return reader.take(struct.unpack("<i", reader.take(4))[0]).decode(errors="replace")


def parse_header(reader: Reader) -> Header:
    """Read an FST's header, and skip any symbol tables after it."""
    if reader.take(4) != MAGIC:
        reader.fail("it does not begin as a binary FST does")
    fst_type = _parse_string(reader)
    arc_type = _parse_string(reader)
    version, flags, _, start, num_states, num_arcs = struct.unpack("<iiQqqq", reader.take(40))
    if not 0 <= num_states < 2**31 - 2 or not -1 <= start < num_states:
        reader.fail(f"its header claims {num_states} states and the start state {start}")
    for flag in (_HAS_INPUT_SYMBOLS, _HAS_OUTPUT_SYMBOLS):
        if flags & flag:
            reader.take(4)
            _parse_string(reader)
            for _ in range(struct.unpack("<qq", reader.take(16))[1]):
                _parse_string(reader)
                reader.take(8)
    aligned = bool(flags & _IS_ALIGNED) or version == _ALIGNED_VERSION
    return Header(fst_type[:30], arc_type[:30], start, num_states, num_arcs, aligned)


def encode_header(header: Header) -> bytes:
    """The bytes of a header without symbol tables."""
    names = b"".join(struct.pack("<i", len(name)) + name.encode() for name in (header.fst_type, header.arc_type))
    start = header.start if header.num_states else -1
    sizes = (_VERSION, 0, _PROPERTIES[header.fst_type], start, header.num_states, header.num_arcs)
    return MAGIC + names + struct.pack("<iiQqqq", *sizes)


def parse_arcs(reader: Reader, num_states: int, costs: int, has_strings: bool) -> Arcs:
    """The body of a vector FST whose weights are `costs` floats and perhaps a string."""
    reader.require(num_states * 4 * (costs + has_strings + 2))
    while True:
        words = np.frombuffer(reader.buffer, np.int32, reader.buffered // 4, reader.position).copy()
        most = len(words) // (costs + has_strings + 2)
        arcs = Arcs(np.empty((_FIRST_COST + costs, most), np.int32), np.zeros(most + 1, np.int64), np.empty_like(words))
        used, count = _unpack(words, num_states, has_strings, arcs)
        if used >= 0:
            reader.position += 4 * used
            offsets = arcs.offsets[: count + 1].copy()
            return Arcs(arcs.columns[:, :count].copy(), offsets, arcs.strings[: offsets[-1]].copy())
        if used == _DAMAGED:
            reader.fail("a size or a state in the FST is out of range")
        if not reader.fill_more():
            reader.fail_cut_short()


@inner
def _weight_size(words: Array, at: int, costs: int, has_strings: bool, after: int) -> int:
    """The number of 32-bit words in the weight at `at`. Negative if it is damaged, or `after` more do not follow."""
    size = costs + has_strings
    if has_strings and at + size <= len(words):
        if words[at + costs] < 0:
            return _DAMAGED
        size += words[at + costs]
    return size if at + size + after <= len(words) else _CUT_SHORT


@inner
def _take_weight(words: Array, at: int, size: int, has_strings: bool, arcs: Arcs, arc: int) -> None:
    """Copy the weight at `words[at]` into an arc."""
    costs = len(arcs.columns) - _FIRST_COST
    for i in range(costs):
        arcs.columns[_FIRST_COST + i, arc] = words[at + i]
    length = size - costs - has_strings
    for i in range(length):
        arcs.strings[arcs.offsets[arc] + i] = words[at + costs + 1 + i]
    arcs.offsets[arc + 1] = arcs.offsets[arc] + length


@kernel
def _unpack(words: Array, num_states: int, has_strings: bool, arcs: Arcs) -> tuple[int, int]:
    """Fill `arcs` from 32-bit words. Returns the numbers of words used, or _CUT_SHORT or _DAMAGED, and of arcs."""
    columns = arcs.columns
    costs = len(arcs.columns) - _FIRST_COST
    at = count = 0
    for state in range(num_states):
        final_at = at
        final_size = _weight_size(words, at, costs, has_strings, 2)
        if final_size < 0:
            return final_size, 0
        at += final_size + 2
        if words[at - 2] < 0 or words[at - 1] != 0:
            return _DAMAGED, 0
        for _ in range(words[at - 2]):
            size = _weight_size(words, at + 2, costs, has_strings, 1)
            if size < 0:
                return size, 0
            if not 0 <= words[at + 2 + size] < num_states:
                return _DAMAGED, 0
            columns[0, count] = state
            columns[1, count] = words[at + 2 + size]
            columns[2, count] = words[at]
            columns[3, count] = words[at + 1]
            _take_weight(words, at + 2, size, has_strings, arcs, count)
            at = at + size + 3
            count = count + 1
        if words[final_at] != INFINITY_BITS:
            columns[0, count] = state
            columns[1, count] = num_states
            columns[2, count] = 0
            columns[3, count] = 0
            _take_weight(words, final_at, final_size, has_strings, arcs, count)
            count += 1
    return at, count


def encode_arcs(arcs: Arcs, num_states: int, has_strings: bool) -> bytes:
    """The reverse of `parse_arcs`, for arcs sorted by source with at most one final weight a state."""
    return _pack(arcs, num_states, has_strings).tobytes()


@inner
def _put_weight(words: Array, at: int, has_strings: bool, arcs: Arcs, arc: int) -> int:
    """Write an arc's weight, or an infinite one if `arc` is negative; return the position after it."""
    for row in range(_FIRST_COST, len(arcs.columns)):
        words[at] = arcs.columns[row, arc] if arc >= 0 else INFINITY_BITS
        at += 1
    if has_strings:
        words[at] = length = arcs.offsets[arc + 1] - arcs.offsets[arc] if arc >= 0 else 0
        for i in range(length):
            words[at + 1 + i] = arcs.strings[arcs.offsets[arc] + i]
        at += 1 + length
    return at


@kernel
def _pack(arcs: Arcs, num_states: int, has_strings: bool) -> Array:
    columns = arcs.columns
    words = np.empty((num_states + columns.shape[1]) * len(columns) + len(arcs.strings), np.int32)
    at = end = 0
    for state in range(num_states):
        first = end
        final = -1
        real = 0
        while end < columns.shape[1] and columns[0, end] == state:
            if columns[1, end] == num_states:
                final = end
            else:
                real += 1
            end += 1
        at = _put_weight(words, at, has_strings, arcs, final) + 2
        words[at - 2] = real
        words[at - 1] = 0
        for arc in range(first, end):
            if columns[1, arc] != num_states:
                words[at] = columns[2, arc]
                words[at + 1] = columns[3, arc]
                at = _put_weight(words, at + 2, has_strings, arcs, arc) + 1
                words[at - 1] = columns[1, arc]
    return words[:at]
