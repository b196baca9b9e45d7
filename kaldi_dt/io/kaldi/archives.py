"""Tables of each kind of object. Readers take any rspecifier and yield (key, object); writers take any wspecifier."""

from collections.abc import Iterator
from functools import partial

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
from kaldi_dt.numeric.arrays import Array


def read_features(rspecifier: PathLike) -> Iterator[tuple[str, Array]]:
    """Read a table of matrices, plain or compressed.

    Parameters
    ----------
    rspecifier : str or path
        A table as Kaldi names it, such as `scp:a.scp` or `ark:gunzip -c a.*.gz|`. A plain path is an archive,
        which may be gzipped, or a script file if it ends in `.scp`.

    Yields
    ------
    key : str
        The entry's key, usually an utterance id.
    matrix : array, shape (num_frames, dim)
        float64 if stored so, otherwise float32.

    Raises
    ------
    InputError
        If the input is missing, damaged or of another kind.
    """
    return read_table(rspecifier, parse_matrix, "feature matrices")


def read_vectors(rspecifier: PathLike) -> Iterator[tuple[str, Array]]:
    """Read a table of vectors of real numbers.

    Parameters
    ----------
    rspecifier : str or path
        A table as Kaldi names it, such as `scp:a.scp` or `ark:gunzip -c a.*.gz|`. A plain path is an archive,
        which may be gzipped, or a script file if it ends in `.scp`.

    Yields
    ------
    key : str
        The entry's key, usually an utterance id.
    vector : array, shape (dim,)
        float64 if stored so, otherwise float32.

    Raises
    ------
    InputError
        If the input is missing, damaged or of another kind.
    """
    return read_table(rspecifier, Reader.vector, "vectors")


def read_alignments(rspecifier: PathLike) -> Iterator[tuple[str, Array]]:
    """Read a table of vectors of integers.

    Parameters
    ----------
    rspecifier : str or path
        A table as Kaldi names it, such as `scp:a.scp` or `ark:gunzip -c a.*.gz|`. A plain path is an archive,
        which may be gzipped, or a script file if it ends in `.scp`.

    Yields
    ------
    key : str
        The entry's key, usually an utterance id.
    alignment : array of int32, shape (num_frames,)
        In an alignment dir, a transition-id for each frame.

    Raises
    ------
    InputError
        If the input is missing, damaged or of another kind.
    """
    return read_table(rspecifier, parse_alignment, "alignments")


def read_posteriors(rspecifier: PathLike) -> Iterator[tuple[str, Posterior]]:
    """Read a table of posteriors, such as those of `lattice-to-post`.

    Parameters
    ----------
    rspecifier : str or path
        A table as Kaldi names it, such as `scp:a.scp` or `ark:gunzip -c a.*.gz|`. A plain path is an archive,
        which may be gzipped, or a script file if it ends in `.scp`.

    Yields
    ------
    key : str
        The entry's key, usually an utterance id.
    posterior : list of list of (int, float)
        For each frame, its ids with their weights.

    Raises
    ------
    InputError
        If the input is missing, damaged or of another kind.
    """
    return read_table(rspecifier, parse_posterior, "posteriors")


def read_lattices(rspecifier: PathLike) -> Iterator[tuple[str, Lattice]]:
    """Read a table of Kaldi's `CompactLattice` or `Lattice`.

    Parameters
    ----------
    rspecifier : str or path
        A table as Kaldi names it, such as `scp:a.scp` or `ark:gunzip -c a.*.gz|`. A plain path is an archive,
        which may be gzipped, or a script file if it ends in `.scp`.

    Yields
    ------
    key : str
        The entry's key, usually an utterance id.
    lattice : Lattice
        Its states are put in topological order, and arcs on no complete path are dropped.

    Raises
    ------
    InputError
        If the input is missing, damaged or of another kind.
    """
    return read_table(rspecifier, parse_lattice, "lattices")


def write_features(wspecifier: PathLike, matrices: Entries[Array], compress: str | None = None) -> None:
    """Write a table of matrices.

    Parameters
    ----------
    wspecifier : str or path
        A table as Kaldi names it, such as `ark,t:a.txt` or `ark,scp:a.ark,a.scp`. A plain path is a binary
        archive, gzipped if it ends in `.gz`.
    matrices : dict, or iterable of (key, value)
        Each value is array_like of shape (num_frames, dim). float64, which includes lists of floats, is kept;
        other types become float32.
    compress : {None, "auto", "CM", "CM2", "CM3"}
        The lossy form to write; "auto" chooses as Kaldi's feature scripts do. Text is never compressed.
    """

    def encode_matrix(matrix: Array, binary: bool) -> bytes:
        return compress_matrix(matrix, compress) if compress and binary else encode(put_matrix, matrix, binary)

    write_table(wspecifier, matrices, encode_matrix)


def write_vectors(wspecifier: PathLike, vectors: Entries[Array]) -> None:
    """Write a table of vectors of real numbers.

    Parameters
    ----------
    wspecifier : str or path
        A table as Kaldi names it, such as `ark,t:a.txt` or `ark,scp:a.ark,a.scp`. A plain path is a binary
        archive, gzipped if it ends in `.gz`.
    vectors : dict, or iterable of (key, value)
        Each value is array_like of shape (dim,). float64 is kept; other types become float32.
    """
    write_table(wspecifier, vectors, partial(encode, put_vector))


def write_alignments(wspecifier: PathLike, alignments: Entries[Array]) -> None:
    """Write a table of vectors of integers.

    Parameters
    ----------
    wspecifier : str or path
        A table as Kaldi names it, such as `ark,t:a.txt` or `ark,scp:a.ark,a.scp`. A plain path is a binary
        archive, gzipped if it ends in `.gz`.
    alignments : dict, or iterable of (key, value)
        Each value is array_like of shape (num_frames,), with whole numbers that fit int32.
    """
    write_table(wspecifier, alignments, partial(encode, put_alignment))


def write_posteriors(wspecifier: PathLike, posteriors: Entries[Posterior]) -> None:
    """Write a table of posteriors.

    Parameters
    ----------
    wspecifier : str or path
        A table as Kaldi names it, such as `ark,t:a.txt` or `ark,scp:a.ark,a.scp`. A plain path is a binary
        archive, gzipped if it ends in `.gz`.
    posteriors : dict, or iterable of (key, value)
        Each value is a list with, for each frame, a list of (id, weight).
    """
    write_table(wspecifier, posteriors, partial(encode, put_posterior))


def write_lattices(wspecifier: PathLike, lattices: Entries[Lattice], compact: bool = True) -> None:
    """Write a table of lattices.

    Parameters
    ----------
    wspecifier : str or path
        A table as Kaldi names it, such as `ark,t:a.txt` or `ark,scp:a.ark,a.scp`. A plain path is a binary
        archive, gzipped if it ends in `.gz`.
    lattices : dict, or iterable of (key, value)
        Each value is a sorted, acyclic and connected `Lattice`.
    compact : bool
        Whether to write Kaldi's `CompactLattice`, or its `Lattice`, which has an arc for each frame.
    """
    write_table(wspecifier, lattices, lambda lattice, binary: encode_lattice(checked(lattice), binary, compact))
