"""Kaldi's `CompactLattice` and `Lattice`, binary and text. Both become one kind of object."""

import numpy as np

from kaldi_dt.io.kaldi.openfst import MAGIC, Arcs, Header, encode_arcs, encode_header, parse_arcs, parse_header
from kaldi_dt.io.kaldi.reader import Reader
from kaldi_dt.lattice.lattice import Lattice, tidy
from kaldi_dt.numeric.arrays import Array, offsets_of, pack_rows, row_of_each

_ARC_TYPES = {True: "compactlattice44", False: "lattice4"}
_MAX_TRANSITION_ID = 1 << 26


def parse_lattice(reader: Reader) -> Lattice:
    """Read one lattice of either type, and put it in the form that `Lattice` promises."""
    if reader.binary:
        reader.fail("it holds another kind of object than lattices")
    raw, start = _parse_binary(reader) if reader.peek(1) == MAGIC[:1] else _parse_text(reader)
    ids = raw.transition_ids
    costs = np.append(raw.graph_costs, raw.acoustic_costs)
    if (len(ids) and not 0 < ids.min() <= ids.max() <= _MAX_TRANSITION_ID) or raw.words.min(initial=0) < 0:
        reader.fail("a word or transition-id of the lattice is out of range")
    if not np.isfinite(costs).all():
        if not (costs > -np.inf).all():
            reader.fail("a cost in the lattice is not a number")
        raw = raw.with_arcs(np.flatnonzero(np.isfinite(raw.graph_costs) & np.isfinite(raw.acoustic_costs)))
    return tidy(raw if start >= 0 else raw.with_arcs(np.arange(0)), start)


def _parse_binary(reader: Reader) -> tuple[Lattice, int]:
    """The arcs as they are stored, and the start state."""
    header = parse_header(reader)
    if header.fst_type != "vector" or header.arc_type not in _ARC_TYPES.values():
        reader.fail(f"it is an FST with {header.arc_type} arcs, not a lattice")
    compact = header.arc_type == _ARC_TYPES[True]
    (src, dst, ilabels, words, graph, acoustic), offsets, ids = parse_arcs(reader, header.num_states, 2, compact)
    if not compact:
        offsets = offsets_of(ilabels != 0)
        ids = ilabels[ilabels != 0]
    graph, acoustic = graph.view(np.float32), acoustic.view(np.float32)
    return Lattice(header.num_states, src, dst, words, graph, acoustic, offsets, ids), header.start


def _parse_text(reader: Reader) -> tuple[Lattice, int]:
    """The arcs as they are stored, and the start state."""
    if reader.line().strip():
        reader.fail("expected a lattice, which begins on the line after its key")
    arcs = []
    costs = []
    strings = []
    while True:
        line = reader.line()
        fields = line.split()
        if not fields:
            break
        # A line is `src dst [transition-id] word [weight]`, or `state [weight]` for a final state.
        weight = fields.pop().split(b",") if b"," in fields[-1] else [b"0", b"0"]
        if len(fields) not in (1, 3, 4) or len(weight) > 3:
            reader.fail("a line of the lattice is neither an arc nor a final state")
        ids = fields[2:3] if len(fields) == 4 and fields[2] != b"0" else []
        strings.append(reader.numbers(ids + b"".join(weight[2:]).replace(b"_", b" ").split(), np.int32))
        arcs += [fields[0], fields[1], fields[-1]] if len(fields) > 1 else [fields[0], b"-1", b"0"]
        costs += weight[:2]
    if not line and b"-1" not in arcs:  # The data ended before the closing blank line and any final state.
        reader.fail_cut_short()
    src, dst, words = reader.numbers(arcs, np.int32).reshape(-1, 3).T.copy()
    graph, acoustic = reader.numbers(costs, np.float32).reshape(-1, 2).T.copy()
    states = np.unique(np.append(src, dst[dst >= 0]))  # Numbered afresh: a large number must not cost memory.
    src, dst = np.searchsorted(states, src), np.where(dst < 0, len(states), np.searchsorted(states, dst))
    raw = Lattice(len(states), src.astype(np.int32), dst.astype(np.int32), words, graph, acoustic, *pack_rows(strings))
    return raw, int(src[0]) if len(src) else -1


def encode_lattice(lattice: Lattice, binary: bool, compact: bool = True) -> bytes:
    """A lattice's bytes. Without `compact`, arcs are split so that none has more than one transition-id."""
    lattice = _with_plain_finals(lattice, compact)
    if compact:
        ilabels = lattice.words
    else:
        lattice = _one_frame_an_arc(lattice)
        ilabels = np.zeros_like(lattice.words)
        ilabels[row_of_each(lattice.offsets)] = lattice.transition_ids
    if not binary:
        return _encode_text(lattice, None if compact else ilabels)
    costs = (np.asarray(part, np.float32).view(np.int32) for part in (lattice.graph_costs, lattice.acoustic_costs))
    columns = np.array([lattice.src, lattice.dst, ilabels, lattice.words, *costs], np.int32)
    body = encode_arcs(Arcs(columns, lattice.offsets, lattice.transition_ids), lattice.num_states, compact)
    return encode_header(Header("vector", _ARC_TYPES[compact], 0, lattice.num_states, 0)) + body


def _with_plain_finals(lattice: Lattice, compact: bool) -> Lattice:
    """Add a last state if the final arcs say more than Kaldi's final weights can."""
    end = lattice.num_states
    final = lattice.dst == end
    has_frames = not compact and np.diff(lattice.offsets)[final].any()
    if not (has_frames or lattice.words[final].any() or (np.diff(lattice.src[final]) == 0).any()):
        return lattice
    last_arc = (end, end + 1, 0, 0, 0, lattice.offsets[-1])
    columns = [np.append(old, new).astype(old.dtype) for old, new in zip(lattice[1:7], last_arc, strict=True)]
    return Lattice._make([end + 1, *columns, lattice.transition_ids])


def _one_frame_an_arc(lattice: Lattice) -> Lattice:
    """Split each arc into a chain of arcs with at most one transition-id."""
    lengths = np.diff(lattice.offsets)
    pieces = offsets_of(np.maximum(lengths, 1))
    arc = row_of_each(pieces)
    is_first, is_last = np.arange(len(arc)) == pieces[arc], np.arange(len(arc)) == pieces[arc + 1] - 1
    end = lattice.num_states + int((~is_first).sum())
    new_state = lattice.num_states - 1 + np.cumsum(~is_first)
    src = np.where(is_first, lattice.src[arc], new_state).astype(np.int32)
    old_dst = np.where(lattice.dst == lattice.num_states, end, lattice.dst)
    dst = np.where(is_last, old_dst[arc], new_state + 1).astype(np.int32)
    # The first piece of an arc carries its word and costs; the mask zeroes them on the others.
    labels_and_costs = (lattice.words, lattice.graph_costs, lattice.acoustic_costs)
    words, graph, acoustic = (column[arc] * is_first for column in labels_and_costs)
    return tidy(Lattice(end, src, dst, words, graph, acoustic, offsets_of(lengths[arc] > 0), lattice.transition_ids))


def _encode_text(lattice: Lattice, ilabels: Array | None) -> bytes:
    lines = [""]
    for arc in range(lattice.num_arcs):
        weight = f"{lattice.graph_costs[arc]!s},{lattice.acoustic_costs[arc]!s}"
        labels = [lattice.words[arc]] if ilabels is None else [ilabels[arc], lattice.words[arc]]
        if ilabels is None:
            ids = lattice.transition_ids[lattice.offsets[arc] : lattice.offsets[arc + 1]]
            weight += "," + "_".join(map(str, ids.tolist()))
        middle = [] if lattice.dst[arc] == lattice.num_states else [lattice.dst[arc], *labels]
        lines.append("\t".join(map(str, [lattice.src[arc], *middle, weight])))
    return "\n".join([*lines, "", ""]).encode()
