"""The `.acc` files of Kaldi's GMM programs."""

from dataclasses import dataclass

import numpy as np

from kaldi_dt.arrays import Array, offsets_of
from kaldi_dt.io.kaldi.matrices import parse_matrix, put_matrix
from kaldi_dt.io.kaldi.reader import Reader, read_object
from kaldi_dt.io.kaldi.streams import PathLike, write_bytes
from kaldi_dt.io.kaldi.writer import Writer, encode

_MEANS, _VARIANCES, _EVERYTHING = 1, 2, 15


@dataclass(frozen=True, eq=False)
class Accumulators:
    """Sums for each Gaussian; pdf p owns the rows from `offsets[p]` up to `offsets[p + 1]`."""

    dim: int
    transition_counts: Array
    offsets: Array
    occupancy: Array
    sum_x: Array  # Without columns if `flags` leaves it out; likewise the next.
    sum_x2: Array
    total_loglike: float = 0.0
    total_frames: float = 0.0
    flags: int = _EVERYTHING  # Kaldi's bits for means, variances, weights and transitions.


def read_accumulators(name: PathLike) -> Accumulators:
    return read_object(name, _parse, "Kaldi GMM accumulators")


def write_accumulators(name: PathLike, accumulators: Accumulators, binary: bool = True) -> None:
    write_bytes(name, encode(_put, accumulators, binary))


def _parse(reader: Reader) -> Accumulators:
    counts = reader.vector(np.float64)
    reader.expect("<NUMPDFS>")
    pdfs = [_parse_pdf(reader) for _ in range(reader.integer())]
    if len({pdf[3:] for pdf in pdfs}) != 1:
        reader.fail("it has no pdfs, or they differ in dimension")
    totals = []
    for token in () if reader.at_end() else ("<total_like>", "<total_frames>"):
        reader.expect(token)
        totals.append(reader.real())
    occupancy, sum_x, sum_x2, dims, flags = zip(*pdfs, strict=True)
    with np.errstate(invalid="ignore"):  # A damaged file may hold signalling NaNs.
        sums = [np.concatenate(part, dtype=np.float64) for part in (occupancy, sum_x, sum_x2)]
    loglike, frames = totals or (0.0, 0.0)
    offsets = offsets_of(list(map(len, occupancy)))
    return Accumulators(dims[0], counts, offsets, sums[0], sums[1], sums[2], loglike, frames, flags[0])


def _parse_pdf(reader: Reader) -> tuple[Array, Array, Array, int, int]:
    reader.expect("<GMMACCS>")
    header = []
    for token in ("<VECSIZE>", "<NUMCOMPONENTS>", "<FLAGS>"):
        reader.expect(token)
        header.append(reader.integer())
    dim, size, flags = header
    reader.expect("<OCCUPANCY>")
    occupancy = reader.vector()
    sums = []
    for token, flag in (("<MEANACCS>", _MEANS), ("<DIAGVARACCS>", _VARIANCES)):
        reader.expect(token)
        matrix = parse_matrix(reader)
        if len(occupancy) != size or matrix.shape != ((size, dim) if flags & flag else (0, 0)):
            reader.fail("the parts of an accumulator differ in size")
        sums.append(matrix.reshape(size, matrix.shape[1]))
    reader.expect("</GMMACCS>")
    return occupancy, sums[0], sums[1], dim, flags


def _put(writer: Writer, accumulators: Accumulators) -> None:
    offsets = accumulators.offsets.tolist()
    writer.vector(accumulators.transition_counts.astype(np.float64))
    writer.token("<NUMPDFS>")
    writer.integer(len(offsets) - 1)
    for own in map(slice, offsets[:-1], offsets[1:]):
        writer.token("<GMMACCS>", "<VECSIZE>")
        writer.integer(accumulators.dim)
        writer.token("<NUMCOMPONENTS>")
        writer.integer(own.stop - own.start)
        writer.token("<FLAGS>")
        writer.unsigned(accumulators.flags, size=2)
        writer.token("<OCCUPANCY>")
        writer.vector(accumulators.occupancy[own].astype(np.float32))
        for token, sums in (("<MEANACCS>", accumulators.sum_x), ("<DIAGVARACCS>", accumulators.sum_x2)):
            writer.token(token)
            put_matrix(writer, sums[own].astype(np.float32))
        writer.token("</GMMACCS>")
    writer.token("<total_like>")
    writer.double(accumulators.total_loglike)
    writer.token("<total_frames>")
    writer.double(accumulators.total_frames)
