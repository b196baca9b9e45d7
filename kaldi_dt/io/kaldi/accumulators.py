"""The `.acc` files of Kaldi's GMM programs."""

from dataclasses import dataclass

import numpy as np

from kaldi_dt.acoustic.arguments import as_integers, as_reals, check_type
from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.matrices import parse_matrix, put_matrix
from kaldi_dt.io.kaldi.reader import Reader, read_object
from kaldi_dt.io.kaldi.streams import PathLike, write_bytes
from kaldi_dt.io.kaldi.writer import Writer, encode
from kaldi_dt.numeric.arrays import Array, offsets_of

# Kaldi's flags for what has been accumulated.
_MEANS = 1
_VARIANCES = 2
_EVERYTHING = 15


@dataclass(frozen=True, eq=False)
class Accumulators:
    """The statistics from which a GMM-HMM model is re-estimated: what a Kaldi `.acc` file holds.

    Attributes
    ----------
    dim : int
        The dimension of the features.
    transition_counts : array, shape (num_ids + 1,)
        The count of each transition-id. Index 0 is unused.
    offsets : array of int, shape (num_pdfs + 1,)
        Pdf p owns the Gaussians from `offsets[p]` up to `offsets[p + 1]`.
    occupancy : array, shape (num_gaussians,)
        Each Gaussian's posterior, summed over frames.
    sum_x, sum_x2 : array, shape (num_gaussians, dim)
        The posterior-weighted sums of the features and of their squares. One that `flags` leaves out has no
        columns.
    total_loglike, total_frames : float
        The summed log-likelihood of the frames, and their summed weight.
    flags : int
        What was accumulated: the sum of 1 for means, 2 for variances, 4 for weights and 8 for transitions.
    """

    dim: int
    transition_counts: Array
    offsets: Array
    occupancy: Array
    sum_x: Array
    sum_x2: Array
    total_loglike: float = 0.0
    total_frames: float = 0.0
    flags: int = _EVERYTHING

    def __post_init__(self) -> None:
        object.__setattr__(self, "offsets", as_integers(self.offsets, "the offsets", np.int64))
        for name in ("transition_counts", "occupancy", "sum_x", "sum_x2"):
            object.__setattr__(self, name, as_reals(getattr(self, name), name))

    def __repr__(self) -> str:
        return f"Accumulators({len(self.offsets) - 1} pdfs, {self.occupancy.size} Gaussians, dim {self.dim})"


def read_accumulators(name: PathLike) -> Accumulators:
    """Read statistics such as those of `gmm-acc-stats`, binary or text.

    Parameters
    ----------
    name : str or path
        A file, which may be gzipped; `file:offset`; a command that ends in `|`; or `-` for standard input.

    Returns
    -------
    Accumulators
        Its sums are float64.

    Raises
    ------
    InputError
        If the input is missing, damaged or of another kind.
    """
    return read_object(name, _parse, "Kaldi GMM accumulators")


def write_accumulators(name: PathLike, accumulators: Accumulators, binary: bool = True) -> None:
    """Write statistics for Kaldi's programs, such as `gmm-est`.

    Parameters
    ----------
    name : str or path
        A file, gzipped if it ends in `.gz`; a command that begins with `|`; or `-` for standard output.
    accumulators : Accumulators
        The sums of the Gaussians are stored as float32, as Kaldi stores them.
    binary : bool
        Whether to write Kaldi's binary form or its text form.
    """
    check_type(accumulators, Accumulators, "the file's name first, and then the accumulators")
    if not _sizes_agree(accumulators):
        raise InputError("the accumulators' arrays differ in size", "See help(kaldi_dt.Accumulators)", name)
    write_bytes(name, encode(_put, accumulators, binary))


def _sizes_agree(accumulators: Accumulators) -> bool:
    offsets = accumulators.offsets
    if len(offsets) < 2 or offsets[0] != 0 or (np.diff(offsets) < 0).any():
        return False
    for sums, flag in ((accumulators.sum_x, _MEANS), (accumulators.sum_x2, _VARIANCES)):
        if accumulators.flags & flag and sums.shape != (offsets[-1], accumulators.dim):
            return False
        if not accumulators.flags & flag and sums.size:
            return False
    return accumulators.occupancy.shape == (offsets[-1],) and accumulators.transition_counts.ndim == 1


def _parse(reader: Reader) -> Accumulators:
    counts = reader.vector(np.float64)
    reader.expect("<NUMPDFS>")
    pdfs = [_parse_pdf(reader) for _ in range(reader.integer())]
    if len({pdf[3:] for pdf in pdfs}) != 1:
        reader.fail("it has no pdfs, or they differ in dimension")
    loglike = frames = 0.0
    if not reader.at_end():  # Older files have no totals.
        reader.expect("<total_like>")
        loglike = reader.real()
        reader.expect("<total_frames>")
        frames = reader.real()
    occupancy, sum_x, sum_x2, dims, flags = zip(*pdfs, strict=True)
    with np.errstate(invalid="ignore"):  # A damaged file may hold signalling NaNs.
        sums = [np.concatenate(part, dtype=np.float64) for part in (occupancy, sum_x, sum_x2)]
    offsets = offsets_of(list(map(len, occupancy)))
    return Accumulators(dims[0], counts, offsets, sums[0], sums[1], sums[2], loglike, frames, flags[0])


def _parse_pdf(reader: Reader) -> tuple[Array, Array, Array, int, int]:
    """One pdf's occupancy, sum_x, sum_x2, dimension and flags."""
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
