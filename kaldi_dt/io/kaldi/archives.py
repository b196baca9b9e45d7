"""Tables of each kind of object. Readers take any rspecifier and yield (key, object); writers take any wspecifier."""

from collections.abc import Iterator
from functools import partial

from kaldi_dt.arrays import Array
from kaldi_dt.io.kaldi.lattices import encode_lattice, parse_lattice
from kaldi_dt.io.kaldi.matrices import compress_matrix, parse_matrix, put_matrix
from kaldi_dt.io.kaldi.reader import Reader
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.tables import Entries, read_table, write_table
from kaldi_dt.io.kaldi.vectors import (
    Posterior,
    parse_alignment,
    parse_posterior,
    put_alignment,
    put_posterior,
    put_vector,
)
from kaldi_dt.io.kaldi.writer import encode
from kaldi_dt.lattice.lattice import Lattice, checked


def read_features(rspecifier: PathLike) -> Iterator[tuple[str, Array]]:
    """Matrices of (frames, dim): float64 if stored so, otherwise float32."""
    return read_table(rspecifier, parse_matrix, "feature matrices")


def read_vectors(rspecifier: PathLike) -> Iterator[tuple[str, Array]]:
    """Vectors of reals: float64 if stored so, otherwise float32."""
    return read_table(rspecifier, Reader.vector, "vectors")


def read_alignments(rspecifier: PathLike) -> Iterator[tuple[str, Array]]:
    """Vectors of int32, such as a transition-id for each frame."""
    return read_table(rspecifier, parse_alignment, "alignments")


def read_posteriors(rspecifier: PathLike) -> Iterator[tuple[str, Posterior]]:
    """For each frame a list of (id, weight)."""
    return read_table(rspecifier, parse_posterior, "posteriors")


def read_lattices(rspecifier: PathLike) -> Iterator[tuple[str, Lattice]]:
    """Lattices, compact or not, as flat arrays."""
    return read_table(rspecifier, parse_lattice, "lattices")


def write_features(wspecifier: PathLike, matrices: Entries[Array], compress: str | None = None) -> None:
    """`compress` is "auto" (as Kaldi's feature scripts), "CM", "CM2" or "CM3". Text is never compressed."""

    def encode_matrix(matrix: Array, binary: bool) -> bytes:
        return compress_matrix(matrix, compress) if compress and binary else encode(put_matrix, matrix, binary)

    write_table(wspecifier, matrices, encode_matrix)


def write_vectors(wspecifier: PathLike, vectors: Entries[Array]) -> None:
    """Vectors of reals."""
    write_table(wspecifier, vectors, partial(encode, put_vector))


def write_alignments(wspecifier: PathLike, alignments: Entries[Array]) -> None:
    """Vectors of integers."""
    write_table(wspecifier, alignments, partial(encode, put_alignment))


def write_posteriors(wspecifier: PathLike, posteriors: Entries[Posterior]) -> None:
    """For each frame a list of (id, weight)."""
    write_table(wspecifier, posteriors, partial(encode, put_posterior))


def write_lattices(wspecifier: PathLike, lattices: Entries[Lattice], compact: bool = True) -> None:
    """As Kaldi's `CompactLattice`, or without `compact` as its `Lattice`."""
    write_table(wspecifier, lattices, lambda lattice, binary: encode_lattice(checked(lattice), binary, compact))
