"""Graphs such as `HCLG.fst`, `L.fst` and `G.fst`, as arrays and as kaldifst's objects."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.openfst import Arcs, Header, encode_arcs, encode_header, parse_arcs, parse_header
from kaldi_dt.io.kaldi.reader import Reader, read_object
from kaldi_dt.io.kaldi.streams import PathLike, write_bytes, writing
from kaldi_dt.search.fst import Fst

_ALIGNMENT_BYTES = 16
_STATE = np.dtype([("final", "<f4"), ("first", "<u4"), ("arcs", "<u4"), ("in_eps", "<u4"), ("out_eps", "<u4")])
_ARC = np.dtype([("ilabel", "<i4"), ("olabel", "<i4"), ("cost", "<f4"), ("dst", "<i4")])


def read_fst(name: PathLike) -> Fst:
    """Read a binary vector or const FST with standard arcs."""
    return read_object(name, parse_fst, "a binary FST")


def parse_fst(reader: Reader) -> Fst:
    """Read one FST, from a file of its own or from an archive."""
    header = parse_header(reader)
    if header.arc_type != "standard" or header.fst_type not in ("vector", "const"):
        reader.fail(f"it is a {header.fst_type} FST with {header.arc_type} arcs, not a standard graph")
    fst = _parse_const(reader, header) if header.fst_type == "const" else _parse_vector(reader, header)
    labels_valid = not len(fst.src) or min(fst.ilabels.min(), fst.olabels.min(), fst.dst.min()) >= 0
    if not labels_valid or (fst.dst >= fst.num_states).any() or not (np.append(fst.costs, fst.finals) > -np.inf).all():
        reader.fail("a label, state or weight of the FST is out of range")
    return fst


def _skip_padding(reader: Reader, header: Header) -> None:
    if header.aligned:
        reader.take(-reader.tell() % _ALIGNMENT_BYTES)


def _parse_const(reader: Reader, header: Header) -> Fst:
    _skip_padding(reader, header)
    states = reader.array(_STATE, header.num_states)
    _skip_padding(reader, header)
    arcs = reader.array(_ARC, header.num_arcs)
    ends = np.cumsum(states["arcs"], dtype=np.int64)
    if states["arcs"].sum(dtype=np.int64) != len(arcs) or (ends - states["arcs"] != states["first"]).any():
        reader.fail("the states of the FST do not fit its arcs")
    src = np.repeat(np.arange(len(states), dtype=np.int32), states["arcs"])
    dst, ilabels, olabels, costs = (arcs[name].copy() for name in ("dst", "ilabel", "olabel", "cost"))
    return Fst(header.start, src, dst, ilabels, olabels, costs, states["final"].copy())


def _parse_vector(reader: Reader, header: Header) -> Fst:
    columns = parse_arcs(reader, header.num_states, costs=1, has_strings=False).columns
    is_final = columns[1] == header.num_states
    finals = np.full(header.num_states, np.inf, np.float32)
    finals[columns[0, is_final]] = columns[4, is_final].view(np.float32)
    src, dst, ilabels, olabels, costs = (column[~is_final] for column in columns)
    return Fst(header.start, src, dst, ilabels, olabels, costs.view(np.float32), finals)


def write_fst(name: PathLike, fst: Fst, const: bool = False) -> None:
    """Write a binary FST with standard arcs: a const FST, as `HCLG.fst` is, or else a vector FST."""
    write_bytes(name, encode_fst(fst, const))


def encode_fst(fst: Fst, const: bool) -> bytes:
    """The bytes that `write_fst` writes, which are also those of an archive's entry."""
    header = Header("const" if const else "vector", "standard", fst.start, fst.num_states, len(fst.src))
    return encode_header(header) + (_encode_const(fst) if const else _encode_vector(fst))


def _encode_const(fst: Fst) -> bytes:
    states = np.empty(fst.num_states, _STATE)
    arcs = np.empty(len(fst.src), _ARC)
    first = fst.first_arcs()
    states["final"] = fst.finals
    states["first"] = first[:-1]
    states["arcs"] = np.diff(first)
    for name, labels in (("in_eps", fst.ilabels), ("out_eps", fst.olabels)):
        states[name] = np.bincount(fst.src[labels == 0], minlength=fst.num_states)
    arcs["ilabel"] = fst.ilabels
    arcs["olabel"] = fst.olabels
    arcs["cost"] = fst.costs
    arcs["dst"] = fst.dst
    return states.tobytes() + arcs.tobytes()


def _encode_vector(fst: Fst) -> bytes:
    ends = np.flatnonzero(fst.finals < np.inf)
    finals = np.zeros((5, len(ends)), np.int32)
    finals[0] = ends
    finals[1] = fst.num_states
    finals[4] = fst.finals[ends].view(np.int32)
    columns = np.hstack([np.stack([*fst[1:5], fst.costs.view(np.int32)]), finals])
    columns = np.ascontiguousarray(columns[:, np.argsort(columns[0], kind="stable")])
    return encode_arcs(Arcs(columns, np.zeros(1, np.int64), np.empty(0, np.int32)), fst.num_states, False)


class KaldifstBridge:
    """Converts through a file, the only way in or out of kaldifst that is not arc by arc in Python."""

    def to_library(self, fst: Fst) -> Any:
        """The same graph as a `kaldifst.StdVectorFst`."""
        import kaldifst

        with writing(tempfile.gettempdir()), tempfile.NamedTemporaryFile() as file:
            file.write(encode_fst(fst, const=False))
            file.flush()
            converted = kaldifst.StdVectorFst.read(file.name)
            if converted is None:
                raise OSError("kaldifst cannot read a temporary file")
            return converted

    def from_library(self, fst: Any) -> Fst:
        """A kaldifst graph as arrays."""
        with writing(tempfile.gettempdir()), tempfile.NamedTemporaryFile() as file:
            if not fst.write(file.name):
                raise InputError("an FST cannot be written", "Make room there or set TMPDIR", file.name)
            return read_fst(Path(file.name))
