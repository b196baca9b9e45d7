"""`final.mdl`: a transition model and diagonal Gaussian mixtures."""

import struct
from functools import lru_cache

import numpy as np

from kaldi_dt import limits
from kaldi_dt.acoustic.arguments import check_type
from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.matrices import parse_matrix, put_matrix
from kaldi_dt.io.kaldi.reader import Reader, read_object
from kaldi_dt.io.kaldi.streams import PathLike, write_bytes
from kaldi_dt.io.kaldi.topology import parse_topology, put_topology
from kaldi_dt.io.kaldi.writer import SIZED_INTEGER, Writer, encode
from kaldi_dt.numeric.arrays import Array, offsets_of

_USUAL_OPENING = b"<DiagGMM> <GCONSTS> FV \4"
_USUAL_CLOSING = b"</DiagGMM> "
_USUAL_MOST_VALUES = 1 << 20


def read_model(name: PathLike) -> Model:
    """Read a Kaldi GMM-HMM model such as `final.mdl`, binary or text.

    Parameters
    ----------
    name : str or path
        A file, which may be gzipped; `file:offset`; a command that ends in `|`; or `-` for standard input.

    Returns
    -------
    Model
        Its `transitions` and `gmms`.

    Raises
    ------
    InputError
        If the input is missing, damaged or of another kind.
    """
    return read_object(name, _parse_model, "a Kaldi GMM model")


def read_transitions(name: PathLike) -> TransitionModel:
    """Read just the transition model that every kind of Kaldi model begins with."""
    return read_object(name, parse_transitions, "a Kaldi model")


def write_model(name: PathLike, model: Model, binary: bool = True) -> None:
    """Write a model that Kaldi reads. A binary model that is read and written again has the same bytes.

    Parameters
    ----------
    name : str or path
        A file, gzipped if it ends in `.gz`; a command that begins with `|`; or `-` for standard output.
    model : Model
        The model to write.
    binary : bool
        Whether to write Kaldi's binary form or its text form.
    """
    check_type(model, Model, "the file's name first, and then the model")
    write_bytes(name, encode(_put_model, model, binary))


def write_transitions(name: PathLike, transitions: TransitionModel) -> None:
    """Write a transition model alone, in binary form."""
    write_bytes(name, encode(put_transitions, transitions, True))


def _parse_model(reader: Reader) -> Model:
    return Model(parse_transitions(reader), _parse_gmms(reader))


def parse_transitions(reader: Reader) -> TransitionModel:
    reader.expect("<TransitionModel>")
    topology = parse_topology(reader)
    opening = reader.expect("<Triples>", "<Tuples>")
    width = 3 if opening == "<Triples>" else 4
    count = reader.integer()
    closing = opening.replace("<", "</")
    if reader.binary:
        numbers = reader.array(SIZED_INTEGER, count * width)["value"]
        reader.expect(closing)
    else:
        numbers = reader.numbers(reader.until(closing.encode()).split(), np.int32)
    if len(numbers) != count * width:
        reader.fail("the number of transition states is wrong")
    # A triple's one pdf serves as both the forward and the self-loop pdf.
    tuples = np.ascontiguousarray(numbers.reshape(count, width)[:, [0, 1, 2, -1]])
    reader.expect("<LogProbs>")
    log_probs = reader.vector().astype(np.float32)
    reader.expect("</LogProbs>")
    reader.expect("</TransitionModel>")
    return TransitionModel(topology, tuples, log_probs)


def _parse_gmms(reader: Reader) -> DiagGmms:
    if reader.at_end():
        cause = "it has transitions but no Gaussian mixtures: it is cut short, or from train-schmm or train-tpc"
        raise InputError(cause, "Give a GMM system such as exp/tri1")
    if reader.peek(5) in (b"<Nnet", b"<SGMM"):
        raise InputError("it is a neural or subspace model, not a GMM", "Give a GMM system such as exp/tri1")
    reader.expect("<DIMENSION>")
    dim = reader.integer()
    reader.expect("<NUMPDFS>")
    count = reader.integer()
    limits.check_limit(count, limits.PDFS, "the number of pdfs")
    limits.check_limit(dim, limits.FEATURE_DIM, "the dimension")
    mixtures = [_take_usual_mixture(reader, dim) or _parse_mixture(reader, dim) for _ in range(count)]
    if not mixtures:
        reader.fail("the model has no pdfs")
    gconsts, weights, linear, inv_vars = (np.concatenate(p, dtype=np.float32) for p in zip(*mixtures, strict=True))
    finite = all(np.isfinite(part).all() for part in (weights, linear, inv_vars))
    if not finite or weights.min() < 0 or inv_vars.min() <= 0:
        reader.fail("a weight or variance is negative, or a parameter is not finite")
    offsets = offsets_of([len(mixture[1]) for mixture in mixtures])
    with np.errstate(all="ignore"):
        gmms = DiagGmms.from_natural(offsets, weights, linear, inv_vars)
    # Kaldi recomputes the constants too. Stored ones that agree are kept for the sake of equal bytes.
    if len(gconsts) == len(weights) and np.allclose(gconsts, gmms.gconsts, rtol=1e-5, atol=1e-3):
        return DiagGmms(offsets, weights, linear, inv_vars, gconsts)
    return gmms


@lru_cache(maxsize=1024)
def _usual_tags(count: int, dim: int) -> tuple[bytes, bytes, bytes, bytes]:
    """What stands before each of the four arrays of a binary mixture of `count` Gaussians."""
    rows, shape = struct.pack("<i", count), struct.pack("<ibi", count, 4, dim)
    return (
        _USUAL_OPENING + rows,
        b"<WEIGHTS> FV \4" + rows,
        b"<MEANS_INVVARS> FM \4" + shape,
        b"<INV_VARS> FM \4" + shape,
    )


def _take_usual_mixture(reader: Reader, dim: int) -> tuple[Array, Array, Array, Array] | None:
    """As `_parse_mixture` but much faster, if the bytes are just as Kaldi writes them. Otherwise it takes none."""
    opening = reader.peek(len(_USUAL_OPENING) + 4)
    count = int.from_bytes(opening[-4:], "little")
    if not reader.binary or opening[:-4] != _USUAL_OPENING or not 0 < count * dim <= _USUAL_MOST_VALUES:
        return None
    tags = _usual_tags(count, dim)
    sizes = (count, count, count * dim, count * dim)
    length = sum(map(len, tags)) + 4 * sum(sizes) + len(_USUAL_CLOSING)
    data = reader.peek(length)
    if len(data) < length or not data.endswith(_USUAL_CLOSING):
        return None
    parts = []
    at = 0
    for tag, size in zip(tags, sizes, strict=True):
        if not data.startswith(tag, at):
            return None
        parts.append(np.frombuffer(data, np.float32, size, at + len(tag)))
        at += len(tag) + 4 * size
    reader.position += length
    return parts[0], parts[1], parts[2].reshape(count, dim), parts[3].reshape(count, dim)


def _parse_mixture(reader: Reader, dim: int) -> tuple[Array, Array, Array, Array]:
    """One pdf's gconsts (empty if not stored), weights, means_invvars and inv_vars."""
    reader.expect("<DiagGMM>", "<DiagGMMBegin>")
    gconsts = np.empty(0, np.float32)
    if reader.expect("<GCONSTS>", "<WEIGHTS>") == "<GCONSTS>":
        gconsts = reader.vector()
        reader.expect("<WEIGHTS>")
    weights = reader.vector()
    reader.expect("<MEANS_INVVARS>")
    linear = parse_matrix(reader)
    reader.expect("<INV_VARS>")
    inv_vars = parse_matrix(reader)
    reader.expect("</DiagGMM>", "<DiagGMMEnd>")
    if not linear.size or not linear.shape == inv_vars.shape == (len(weights), dim):
        reader.fail("the parts of a mixture differ in size")
    return gconsts, weights, linear, inv_vars


def _put_model(writer: Writer, model: Model) -> None:
    put_transitions(writer, model.transitions)
    gmms = model.gmms
    writer.token("<DIMENSION>")
    writer.integer(gmms.dim)
    writer.token("<NUMPDFS>")
    writer.integer(gmms.num_pdfs)
    for own in map(slice, gmms.offsets[:-1].tolist(), gmms.offsets[1:].tolist()):
        arrays = (gmms.gconsts[own], gmms.weights[own], gmms.means_invvars[own], gmms.inv_vars[own])
        if writer.binary:
            for tag, array in zip(_usual_tags(*arrays[-1].shape), arrays, strict=True):
                writer.raw(tag + array.tobytes())
            writer.raw(_USUAL_CLOSING)
        else:
            _put_text_mixture(writer, *arrays)


def _put_text_mixture(writer: Writer, gconsts: Array, weights: Array, means_invvars: Array, inv_vars: Array) -> None:
    writer.token("<DiagGMM>")
    writer.newline()
    writer.token("<GCONSTS>")
    writer.vector(gconsts)
    writer.token("<WEIGHTS>")
    writer.vector(weights)
    writer.token("<MEANS_INVVARS>")
    put_matrix(writer, means_invvars)
    writer.token("<INV_VARS>")
    put_matrix(writer, inv_vars)
    writer.token("</DiagGMM>")
    writer.newline()


def put_transitions(writer: Writer, transitions: TransitionModel) -> None:
    name, width = ("Tuples", 4) if transitions.topology.has_self_loop_pdfs else ("Triples", 3)
    writer.token("<TransitionModel>")
    writer.newline()
    put_topology(writer, transitions.topology)
    writer.token(f"<{name}>")
    writer.integer(len(transitions.tuples))
    writer.newline()
    writer.integer_rows(transitions.tuples[:, :width])
    writer.token(f"</{name}>")
    writer.newline()
    writer.token("<LogProbs>")
    writer.newline()
    writer.vector(transitions.log_probs.astype(np.float32))
    for token in ("</LogProbs>", "</TransitionModel>"):
        writer.token(token)
        writer.newline()
