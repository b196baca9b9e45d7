"""Vectors, alignments and posteriors as entries of tables."""

import re
import struct

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.io.kaldi.kaldi_io_bridge import decode_with, encode_with
from kaldi_dt.io.kaldi.matrices import as_real
from kaldi_dt.io.kaldi.reader import Reader
from kaldi_dt.io.kaldi.writer import SIZED_INTEGER, Writer

Posterior = list[list[tuple[int, float]]]


def put_vector(writer: Writer, vector: Array) -> None:
    vector = as_real(vector, 1)
    if writer.binary:
        writer.raw(encode_with("write_vec_flt", vector))
    else:
        writer.vector(vector)


def _sized_numbers(reader: Reader, numbers_each: int) -> bytes:
    """A count and that many items, checked before kaldi-io, which checks neither length nor kind."""
    head = reader.peek(5)
    if head[:1].isalpha():
        reader.fail("it holds a matrix or vector of reals where integers were expected")
    body = reader.take(reader.integer() * numbers_each * SIZED_INTEGER.itemsize)
    if body[:: SIZED_INTEGER.itemsize].strip(b"\4"):
        reader.fail("expected four-byte numbers but found other bytes")
    return head + body


def parse_alignment(reader: Reader) -> Array:
    if reader.binary:
        return np.array(decode_with("read_vec_int", _sized_numbers(reader, 1)), np.int32)
    return reader.numbers(reader.line().split(), np.int32)


def put_alignment(writer: Writer, alignment: Array) -> None:
    alignment = np.asarray(alignment)
    if alignment.ndim != 1 or (alignment.astype(np.int32) != alignment).any():
        raise ValueError("an alignment must be a vector of 32-bit integers")
    if writer.binary:
        writer.integer(len(alignment))
    writer.integer_rows(alignment[None].astype(np.int32))  # kaldi-io would loop over the frames in Python.


def parse_posterior(reader: Reader) -> Posterior:
    if reader.binary:
        head, frames = reader.peek(5), reader.integer()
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


def put_posterior(writer: Writer, posterior: Posterior) -> None:
    """Ours, because kaldi-io writes only posteriors with equally many entries on every frame."""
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
