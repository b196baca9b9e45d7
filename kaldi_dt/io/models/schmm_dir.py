"""The files of a semi-continuous HMM. Its `final.mdl` has only the transitions, so nothing can take it for a GMM.

Terms are u[i] * u[j] for i <= j in row order, with u = [1, features]. The arrays of `schmm.npz` are:

    entries, codewords, weights   sparse emission vectors: each pdf's number of entries, and then all entries
    rest, mean                    each pdf's remaining weight, and the vector that it is spread by
    scale                         of the log-likelihoods
    context, projection           from version 2, over an adapted system: frames spliced on each side, and the LDA
    gaussians                     (classes, terms): each log density as a polynomial. A tree has the following instead
    children, priors              each node's two vertices, where nodes come first, by worth, and then classes
    settings, thresholds          terms, logistic, joint nodes, pruning by path, bits; the branch and range thresholds
    constants, present            each node's constant, and a packed bit for each other term that it has
    values                        those terms as floats; or else
    levels, steps, scales         packed, lowest bit first, as (level - 2^(bits - 1)) * step * scale

`first_pass.npz` has `vectors` (pdfs, codewords), and `boundaries.npz` has `moments` (nodes, terms).
"""

import io
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.kaldi.model import write_transitions
from kaldi_dt.io.kaldi.streams import read_bytes
from kaldi_dt.io.models.npz import reading_npz, require, write_npz
from kaldi_dt.limits import CONTEXT_FRAMES
from kaldi_dt.numeric.arrays import Array, offsets_of
from kaldi_dt.trees.polynomial.classifier import (
    FLOAT_BITS,
    MAX_QUANTISED_BITS,
    PolynomialTree,
    QuantisationGrid,
    TreePruning,
)
from kaldi_dt.trees.polynomial.emissions import EmissionVectors
from kaldi_dt.trees.polynomial.gaussians import Codebook
from kaldi_dt.trees.polynomial.hierarchy import Hierarchy
from kaldi_dt.trees.polynomial.model import Projection, Schmm
from kaldi_dt.trees.polynomial.quadratic import dim_of, factors, moments_of, num_terms

MODEL = "schmm.npz"
FIRST_PASS = "first_pass.npz"
BOUNDARIES = "boundaries.npz"
_VERSION = 1
_SCHMM_VERSION = 2  # Version 1 has no projection.
_MAX_MAGNITUDE = 1e15  # No real number in a model may be larger, so that scores stay finite.
_MIN_PRIOR = 1e-12
_PRIOR_SUM_TOLERANCE = 1e-4


def scorer_file(model_file: Path) -> Path:
    """The file that goes with the transitions in `model_file`: `schmm.npz`, or for `3.mdl` `3.schmm.npz`."""
    stem = model_file.name.removesuffix(".mdl")  # A path inside a zip has no `stem`.
    return model_file.parent / (f"{stem}.{MODEL}" if stem.isdigit() else MODEL)


def write_schmm(model_file: Path, transitions: TransitionModel, model: Schmm) -> None:
    """Write the classifier and the emission vectors, and last the transitions to `model_file`."""
    write_npz(scorer_file(model_file), "schmm", _SCHMM_VERSION, _model_arrays(model))
    write_transitions(model_file, transitions)


def model_bytes(model: Schmm) -> int:
    """The size that `write_schmm` would give the `.npz` file."""
    file = io.BytesIO()
    np.savez(file, format="schmm", format_version=_SCHMM_VERSION, **_model_arrays(model))
    return len(file.getvalue())


def read_schmm(model_file: Path, num_pdfs: int) -> Schmm:
    """Read the model that goes with `model_file`, and check that it is a valid one of `num_pdfs` states."""
    name = scorer_file(model_file).name
    path = required_file(model_file.parent, name, "Give a directory made by train-schmm or train-tpc")
    with reading_npz(path, "schmm", _SCHMM_VERSION) as arrays:
        classifier: Codebook | PolynomialTree
        if "children" in arrays:
            classifier = _tree(arrays)
            codewords = len(classifier.priors)
        else:
            classifier = Codebook(_reals(arrays["gaussians"], *arrays["gaussians"].shape[:2]))
            codewords = len(classifier.coefficients)
        terms = classifier.coefficients.shape[1]
        require(terms > 1 and terms == num_terms(dim_of(terms)) and float(arrays["scale"]) > 0)
        projection = _projection(arrays, classifier.dim) if "projection" in arrays else None
        return Schmm(classifier, _emissions(arrays, num_pdfs, codewords), float(_reals(arrays["scale"])), projection)


def belongs_to_schmm(model_file: Path) -> bool:
    """Whether this is the `final.mdl` of a semi-continuous HMM, and not of a GMM trained there later."""
    return scorer_file(model_file).exists() and read_bytes(model_file).rstrip().endswith(b"</TransitionModel>")


def _model_arrays(model: Schmm) -> dict[str, Any]:
    emissions = model.emissions
    classifier = model.classifier
    index_type = np.min_scalar_type(len(emissions.mean))
    arrays = {
        "scale": np.float32(model.scale),
        "entries": np.diff(emissions.offsets).astype(index_type),
        "codewords": emissions.codewords.astype(index_type),
        "weights": emissions.weights,
        "rest": emissions.rest,
        "mean": emissions.mean,
    }
    if model.projection:
        *context, matrix = model.projection
        arrays |= {"context": np.array(context), "projection": matrix}
    if isinstance(classifier, Codebook):
        return arrays | {"gaussians": classifier.coefficients}
    return arrays | _tree_arrays(classifier)


def _tree_arrays(tree: PolynomialTree) -> dict[str, Any]:
    terms = tree.coefficients[:, 1:]
    branch_threshold, by_path, range_threshold = tree.pruning
    thresholds = [branch_threshold]
    if range_threshold < np.inf:
        thresholds.append(range_threshold)
    arrays = {
        "children": tree.hierarchy.children,
        "priors": tree.priors,
        "settings": np.array([terms.shape[1] + 1, tree.logistic, tree.num_joint, by_path, tree.bits]),
        "thresholds": np.array(thresholds),
        "constants": tree.coefficients[:, 0],
        "present": np.packbits(terms != 0),
    }
    if tree.grid is None:
        return arrays | {"values": terms[terms != 0]}
    # Each level is made non-negative and stored in `bits` bits, the lowest first.
    bits = tree.grid.bits
    levels = np.rint(terms / tree.grid.units)[terms != 0].astype(np.int32) + 2 ** (bits - 1)
    packed = np.packbits((levels[:, None] >> np.arange(bits) & 1).astype(np.uint8))
    return arrays | {"levels": packed, "steps": tree.grid.steps, "scales": tree.grid.scales}


def _reals(array: Array, *shape: int) -> Array:
    """Check that `array` has this shape and finite real values, and return it as float32."""
    require(array.dtype.kind == "f" and array.shape == shape and (np.abs(array) < _MAX_MAGNITUDE).all())
    return np.require(array, np.float32, ["C", "W"])


def _integers(array: Array, *shape: int) -> Array:
    """Check that `array` has this shape and non-negative integer values, and return it as int32."""
    require(array.dtype.kind in "iu" and array.shape == shape and ((array >= 0) & (array < 2**31)).all())
    return array.astype(np.int32, order="C")


def _unpack_bits(packed: Array, count: int) -> Array:
    require(packed.shape == (-(-count // 8),))
    return np.unpackbits(packed, count=count)


def _tree(arrays: dict[str, Array]) -> PolynomialTree:
    count = len(arrays["children"])
    hierarchy = Hierarchy(_integers(arrays["children"], count, 2))
    priors = arrays["priors"]
    width, logistic, num_joint, by_path, bits = _integers(arrays["settings"], 5).tolist()
    branch_threshold, *range_threshold = map(float, arrays["thresholds"])
    require(hierarchy.is_valid())
    require(_reals(priors, count + 1).min() > _MIN_PRIOR and abs(priors.sum() - 1) < _PRIOR_SUM_TOLERANCE)
    require(width > 1 and num_joint <= (count if logistic else 0))
    require(0.5 <= branch_threshold <= 1 and min(range_threshold, default=0) >= 0)
    present = _unpack_bits(arrays["present"], count * (width - 1)).reshape(count, -1).astype(bool)
    terms = np.zeros(present.shape, np.float32)
    grid = None
    used = int(present.sum())
    if bits == FLOAT_BITS:
        terms[present] = _reals(arrays["values"], used)
    else:
        require(2 <= bits <= MAX_QUANTISED_BITS)
        grid = QuantisationGrid(bits, _reals(arrays["steps"], count), _reals(arrays["scales"], width - 1))
        require(grid.units.min() > 0)
        levels = _unpack_bits(arrays["levels"], used * bits).reshape(used, bits) @ 2 ** np.arange(bits) - 2 ** (
            bits - 1
        )
        terms[present] = levels.astype(np.float32) * grid.units[present]
    coefficients = _reals(np.column_stack([_reals(arrays["constants"], count), terms]), count, width)
    pruning = TreePruning(branch_threshold, bool(by_path), *range_threshold)
    return PolynomialTree(hierarchy, coefficients, priors, bool(logistic), num_joint, pruning, grid)


def _projection(arrays: dict[str, Array], dim: int) -> Projection:
    left, right = _integers(arrays["context"], 2).tolist()
    matrix = _reals(arrays["projection"], dim, arrays["projection"].shape[1])
    spliced_dim = matrix.shape[1] - 1
    require(max(left, right) <= CONTEXT_FRAMES and spliced_dim > 0 and spliced_dim % (left + 1 + right) == 0)
    return Projection(left, right, matrix)


def _emissions(arrays: dict[str, Array], num_pdfs: int, num_codewords: int) -> EmissionVectors:
    offsets = offsets_of(_integers(arrays["entries"], num_pdfs))
    codewords = _integers(arrays["codewords"], offsets[-1])
    weights = _reals(arrays["weights"], offsets[-1])
    rest = _reals(arrays["rest"], num_pdfs)
    mean = _reals(arrays["mean"], num_codewords)
    require((codewords < num_codewords).all() and (weights >= 0).all() and rest.min() >= 0 and mean.min() > 0)
    return EmissionVectors(offsets, codewords, weights, rest, mean)


def write_first_pass(path: Path, vectors: Array) -> None:
    """Write the first pass's (pdfs, codewords of all streams) emission vectors."""
    write_npz(path, "schmm first pass", _VERSION, {"vectors": vectors})


def read_first_pass(folder: Path, num_pdfs: int) -> Array:
    """Each pdf's emission vectors for the codebooks of the first pass, side by side."""
    path = required_file(folder, FIRST_PASS, "Give a directory made by train-schmm or train-tpc")
    with reading_npz(path, "schmm first pass", _VERSION) as arrays:
        vectors = _reals(arrays["vectors"], num_pdfs, arrays["vectors"].shape[1])
        require(vectors.min() >= 0)
        return vectors


def write_boundaries(path: Path, boundaries: Array) -> None:
    """Write the upper triangles of the (nodes, 1 + dim, 1 + dim) moments that shrink-tpc needs."""
    first, second = factors(boundaries.shape[1])
    write_npz(path, "tpc boundaries", _VERSION, {"moments": boundaries[:, first, second]})


def read_boundaries(folder: Path, tree: PolynomialTree) -> Array:
    """Read what `write_boundaries` wrote for `tree`."""
    path = required_file(folder, BOUNDARIES, "Give the directory as train-tpc made it")
    with reading_npz(path, "tpc boundaries", _VERSION) as arrays:
        upper = _reals(arrays["moments"], *tree.coefficients.shape)
        first, second = factors(tree.dim + 1)
        require(upper[:, first == second].min() >= 0)
        return moments_of(upper, tree.dim)
