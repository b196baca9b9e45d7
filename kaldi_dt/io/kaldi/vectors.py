"""Vectors, alignments and posteriors as entries of tables."""

import re
import struct

import numpy as np

from kaldi_dt.io.kaldi.kaldi_io_bridge import decode_with, encode_with
from kaldi_dt.io.kaldi.matrices import as_real
from kaldi_dt.io.kaldi.reader import Reader
from kaldi_dt.io.kaldi.writer import SIZED_INTEGER, Writer
from kaldi_dt.numeric.arrays import Array

Posterior = list[list[tuple[int, float]]]


def put_vector(writer: Writer, vector: Array) -> None:
    """Write one vector of reals."""
    vector = as_real(vector, 1)
    if writer.binary:
        writer.raw(encode_with("write_vec_flt", vector))
    else:
        writer.vector(vector)


def _sized_numbers(reader: Reader, numbers_each: int) -> bytes:
    """The bytes of a count and of that many items. They are checked here, since kaldi-io checks nothing."""
    head = reader.peek(5)
    if head[:1].isalpha():
        reader.fail("it holds a matrix or vector of reals where integers were expected")
    body = reader.take(reader.integer() * numbers_each * SIZED_INTEGER.itemsize)
    if body[:: SIZED_INTEGER.itemsize].strip(b"\4"):
        reader.fail("expected four-byte numbers but found other bytes")
    return head + body


def parse_alignment(reader: Reader) -> Array:
    """Read one vector of int32."""
    if reader.binary:
        return np.array(decode_with("read_vec_int", _sized_numbers(reader, 1)), np.int32)
    return reader.numbers(reader.line().split(), np.int32)


def put_alignment(writer: Writer, alignment: Array) -> None:
    """Write one vector of int32."""
    alignment = np.asarray(alignment)
    with np.errstate(invalid="ignore"):
        valid = alignment.dtype.kind in "biufO" and (alignment.astype(np.int32) == alignment).all()
    if alignment.ndim != 1 or not valid:
        raise ValueError("an alignment must be a vector of 32-bit integers")
    if writer.binary:
        writer.integer(len(alignment))
    writer.integer_rows(alignment[None].astype(np.int32))  # kaldi-io would loop over the frames in Python.


def parse_posterior(reader: Reader) -> Posterior:
    """Read a list of (id, weight) for each frame."""
    if reader.binary:
        head = reader.peek(5)
        frames = reader.integer()
        reader.require(frames * SIZED_INTEGER.itemsize)
        parts = [_sized_numbers(reader, 2) for _ in range(frames)]
        # kaldi-io fails on a frame without entries, which --drop-frames and silence weighting make.
        filled = [part for part in parts if len(part) > len(head)]
        decoded = iter(decode_with("read_post", struct.pack("<Bi", 4, len(filled)) + b"".join(filled)))
        return [next(decoded) if len(part) > len(head) else [] for part in parts]
    line = reader.line()
    groups = [group.split() for group in re.findall(rb"\[([^\[\]]*)\]", line)]
    if re.sub(rb"\[[^\[\]]*\]", b"", line).strip() or any(len(words) % 2 for words in groups):
        reader.fail("expected [ id weight ... ] for each frame")
    columns = [(reader.numbers(w[::2], np.int32), reader.numbers(w[1::2], np.float32)) for w in groups]
    return [list(zip(ids.tolist(), weights.tolist(), strict=True)) for ids, weights in columns]


def _checked_posterior(posterior: Posterior) -> Posterior:
    """With plain integers and floats, whatever kinds of sequence and number the caller used."""
    needed = "a posterior must have, for each frame, a list of (id, weight) with 32-bit integers as ids"
    try:
        frames = [[(float(index), float(weight)) for index, weight in frame] for frame in posterior]
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(needed) from error
    if not all(index.is_integer() and -(2**31) <= index < 2**31 for frame in frames for index, _ in frame):
        raise ValueError(needed)
    return [[(int(index), weight) for index, weight in frame] for frame in frames]


def put_posterior(writer: Writer, posterior: Posterior) -> None:
    """Write one posterior. kaldi-io can only write those with equally many entries on every frame."""
    posterior = _checked_posterior(posterior)
    if writer.binary:
        writer.integer(len(posterior))
    for frame in posterior:
        if writer.binary:
            writer.integer(len(frame))
        else:
            writer.token("[")
        for index, weight in frame:
            writer.integer(index)
            writer.real(weight)
        if not writer.binary:
            writer.token("]")
    writer.newline()
