"""Matrices: float, double, text and the three compressed forms."""

import os
import re
import struct
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from kaldi_dt import limits
from kaldi_dt.io.kaldi.kaldi_io_bridge import encode_with
from kaldi_dt.io.kaldi.reader import Reader, read_object
from kaldi_dt.io.kaldi.scratch import scratch_file
from kaldi_dt.io.kaldi.streams import PathLike, write_bytes
from kaldi_dt.io.kaldi.writer import BINARY_MARKER, Writer, encode, format_numbers
from kaldi_dt.numeric.arrays import Array

COMPRESSIONS = {
    "auto": "kAutomaticMethod",
    "CM": "kSpeechFeature",
    "CM2": "kTwoByteAuto",
    "CM3": "kOneByteAuto",
}
_HEADER_BYTES = 16
_LARGEST_COMPRESSIBLE = 1e38  # The range of the values must fit float32.
_PLAIN_PATH = re.compile(r"[\w/. +-]*\w", re.ASCII)


def as_real(values: ArrayLike, ndim: int) -> Array:
    """A contiguous array of `ndim` dimensions, in a type that Kaldi stores: float64 if it was, or else float32."""
    values = np.asarray(values)
    if values.ndim != ndim:
        raise ValueError(f"expected an array of {ndim} dimensions, not one of shape {values.shape}")
    if values.dtype.kind == "c":
        raise ValueError("expected real numbers, not complex ones")
    return np.ascontiguousarray(values, np.float64 if values.dtype == np.float64 else np.float32)


def parse_matrix(reader: Reader, text_dtype: type = np.float32) -> Array:
    """Read one matrix in any form. Text does not state its precision, so it becomes `text_dtype`."""
    first = reader.peek(1)
    is_integer = first == b"\4" if reader.binary else first.isdigit()
    if is_integer:
        reader.fail("it holds integers, such as alignments, where a matrix was expected")
    if not reader.binary:
        lines = reader.bracketed().replace(b";", b"\n").split(b"\n")
        rows = [line.split() for line in lines if line.strip()]
        if len(set(map(len, rows))) > 1:
            reader.fail("the rows of a matrix differ in length")
        values = reader.numbers([word for row in rows for word in row], text_dtype)
        return values.reshape(len(rows), len(rows[0]) if rows else 0)
    start = reader.tell()
    form = reader.expect("FM", "DM", "CM", "CM2", "CM3")
    if form.startswith("CM"):
        return _parse_compressed(reader, form, start)
    shape = reader.integer(), reader.integer()
    _check_shape(reader, *shape)
    return reader.array(np.float32 if form == "FM" else np.float64, shape[0] * shape[1]).reshape(shape)


def _check_shape(reader: Reader, rows: int, columns: int) -> None:
    if rows < 0 or columns < 0 or (rows > 0 and columns == 0):
        reader.fail(f"a matrix claims {rows} rows and {columns} columns")


def _body_bytes(form: str, rows: int, columns: int) -> int:
    return {"CM": columns * (8 + rows), "CM2": 2 * rows * columns, "CM3": rows * columns}[form]


def _parse_compressed(reader: Reader, form: str, start: int) -> Array:
    import kaldi_native_io

    stands_alone = start == reader.object_start == reader.tell() - len(form) - 1
    header = reader.take(_HEADER_BYTES)
    rows, columns = struct.unpack("<ii", header[8:])
    _check_shape(reader, rows, columns)
    limits.check_limit(rows * columns + 8 * columns, limits.COMPRESSED_VALUES, "a compressed matrix's size")
    body = reader.take(_body_bytes(form, rows, columns))
    if rows == 0:
        if columns == 0 and reader.peek(4) == bytes(4):  # Kaldi writes a longer header for an empty one.
            reader.take(4)
        return np.empty((0, columns), np.float32)

    def decompress(name: str) -> Array:
        try:
            owner = kaldi_native_io.FloatMatrix.read(name)
        except RuntimeError:  # The file has changed since we looked.
            reader.fail_cut_short()
        return np.array(owner.numpy())

    # The library reads only by name, and trusts the header that has now been checked.
    path = os.path.abspath(reader.source.name)
    if reader.source.size is not None and stands_alone and _PLAIN_PATH.fullmatch(path):
        return decompress(f"{path}:{start - len(BINARY_MARKER)}")
    with scratch_file() as (file, name):
        file.write(BINARY_MARKER + f"{form} ".encode() + header + body)
        file.flush()
        return decompress(name)


def put_matrix(writer: Writer, matrix: ArrayLike) -> None:
    """Write one matrix, uncompressed."""
    matrix = as_real(matrix, 2)
    if not matrix.size:
        matrix = matrix.reshape(0, 0)  # Kaldi knows no other empty shape.
    if writer.binary:
        writer.raw(encode_with("write_mat", matrix))
    else:
        writer.raw((" [" + "".join(f"\n  {format_numbers(row)} " for row in matrix) + "]\n").encode())


def compress_matrix(matrix: Array, form: str = "auto") -> bytes:
    """A matrix as a compressed binary object."""
    import kaldi_native_io

    matrix = as_real(matrix, 2)
    if form not in COMPRESSIONS:
        raise ValueError(f"compression must be one of {', '.join(COMPRESSIONS)}, not {form!r}")
    if not np.abs(matrix).max(initial=0) < _LARGEST_COMPRESSIBLE:
        raise ValueError("a matrix with NaN, infinite or huge values cannot be compressed")
    if not matrix.size:
        return encode(put_matrix, matrix, binary=True)
    limits.check_limit(matrix.size + 8 * matrix.shape[1], limits.COMPRESSED_VALUES, "a compressed matrix's size")
    with scratch_file() as (file, name):
        with suppress(RuntimeError), kaldi_native_io.CompressedMatrixWriter(f"ark:{name}") as table:
            table.write("m", matrix, getattr(kaldi_native_io.CompressionMethod, COMPRESSIONS[form]))
        encoded = file.read()[len("m ") :]
        token, _, rest = encoded[len(BINARY_MARKER) :].partition(b" ")
        if not rest or len(rest) != _HEADER_BYTES + _body_bytes(token.decode(), *matrix.shape):
            raise OSError("a temporary file was cut short")  # The library does not always say so.
        return encoded


def read_matrix(name: PathLike) -> Array:
    """Read one matrix, such as `final.mat`: binary, compressed or text.

    Parameters
    ----------
    name : str or path
        A file, which may be gzipped; `file:offset`; a command that ends in `|`; or `-` for standard input.

    Returns
    -------
    array, shape (num_rows, num_columns)
        float64 if stored so, otherwise float32.

    Raises
    ------
    InputError
        If the input is missing, damaged or of another kind.
    """
    return read_object(name, parse_matrix, "a Kaldi matrix")


def write_matrix(name: PathLike, matrix: ArrayLike, binary: bool = True) -> None:
    """Write one matrix.

    Parameters
    ----------
    name : str or path
        A file, gzipped if it ends in `.gz`; a command that begins with `|`; or `-` for standard output.
    matrix : array_like, shape (num_rows, num_columns)
        float64, which includes lists of floats, is kept; other types become float32.
    binary : bool
        Whether to write Kaldi's binary form or its text form.
    """
    write_bytes(name, encode(put_matrix, matrix, binary))
