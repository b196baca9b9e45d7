"""The files of a semi-continuous HMM. Its `final.mdl` has only the transitions, so nothing can take it for a GMM."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.arrays import Array, offsets_of
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.kaldi.streams import read_bytes
from kaldi_dt.io.models.npz import reading_npz, require, write_npz
from kaldi_dt.trees.polynomial.classifier import Grid, PolynomialTree, Pruning
from kaldi_dt.trees.polynomial.emissions import Emissions
from kaldi_dt.trees.polynomial.gaussians import Codebook
from kaldi_dt.trees.polynomial.hierarchy import Hierarchy
from kaldi_dt.trees.polynomial.model import Schmm
from kaldi_dt.trees.polynomial.quadratic import dim_of, factors, num_terms

MODEL, FIRST_PASS, BOUNDARIES = "schmm.npz", "first_pass.npz", "boundaries.npz"
_VERSION = 1
_LARGEST = 1e15  # Of any real number in a model, which keeps scores finite.


def write_schmm(folder: Path, model: Schmm) -> None:
    write_npz(folder / MODEL, "schmm", _VERSION, _model_arrays(model))


def model_bytes(model: Schmm) -> int:
    """The size that `write_schmm` would give the file."""
    np.savez(file := io.BytesIO(), format="schmm", format_version=_VERSION, **_model_arrays(model))
    return len(file.getvalue())


def read_schmm(folder: Path, num_pdfs: int) -> Schmm:
    path = required_file(folder, MODEL, "Give a directory made by train-schmm or train-tpc")
    with reading_npz(path, "schmm", _VERSION) as arrays:
        classifier: Codebook | PolynomialTree
        if "children" in arrays:
            classifier = _tree(arrays)
            codewords = len(classifier.priors)
        else:
            classifier = Codebook(_reals(arrays["gaussians"], *arrays["gaussians"].shape[:2]))
            codewords = len(classifier.coefficients)
        terms = classifier.coefficients.shape[1]
        require(terms > 1 and terms == num_terms(dim_of(terms)) and float(arrays["scale"]) > 0)
        return Schmm(classifier, _emissions(arrays, num_pdfs, codewords), float(_reals(arrays["scale"])))


def belongs_to_schmm(model_file: Path) -> bool:
    """Whether it is the `final.mdl` of one. A GMM that was trained into the same directory later is not."""
    return (model_file.parent / MODEL).exists() and read_bytes(model_file).rstrip().endswith(b"</TransitionModel>")


def _model_arrays(model: Schmm) -> dict[str, Any]:
    emissions, classifier = model.emissions, model.classifier
    narrow = np.min_scalar_type(len(emissions.mean))
    arrays = {
        "scale": np.float32(model.scale),
        "entries": np.diff(emissions.offsets).astype(narrow),
        "codewords": emissions.codewords.astype(narrow),
        "weights": emissions.weights,
        "rest": emissions.rest,
        "mean": emissions.mean,
    }
    return arrays | (
        {"gaussians": classifier.coefficients} if isinstance(classifier, Codebook) else _tree_arrays(classifier)
    )


def _tree_arrays(tree: PolynomialTree) -> dict[str, Any]:
    terms, (branch, by_path, reach) = tree.coefficients[:, 1:], tree.pruning
    arrays = {
        "children": tree.hierarchy.children,
        "priors": tree.priors,
        "settings": np.array(
            [terms.shape[1] + 1, tree.logistic, tree.num_joint, by_path, tree.grid.bits if tree.grid else 32]
        ),
        "thresholds": np.array([branch, *[reach] * int(reach < np.inf)]),
        "constants": tree.coefficients[:, 0],
        "present": np.packbits(terms != 0),
    }
    if tree.grid is None:
        return arrays | {"values": terms[terms != 0]}
    bits = tree.grid.bits
    levels = np.rint(terms / tree.grid.units)[terms != 0].astype(np.int32) + 2 ** (bits - 1)
    packed = np.packbits((levels[:, None] >> np.arange(bits) & 1).astype(np.uint8))
    return arrays | {"levels": packed, "steps": tree.grid.steps, "scales": tree.grid.scales}


def _reals(array: Array, *shape: int) -> Array:
    require(array.dtype.kind == "f" and array.shape == shape and (np.abs(array) < _LARGEST).all())
    return np.require(array, np.float32, ["C", "W"])


def _whole(array: Array, *shape: int) -> Array:
    require(array.dtype.kind in "iu" and array.shape == shape and ((array >= 0) & (array < 2**31)).all())
    return array.astype(np.int32, order="C")


def _bits(packed: Array, count: int) -> Array:
    require(packed.shape == (-(-count // 8),))
    return np.unpackbits(packed, count=count)


def _tree(arrays: dict[str, Array]) -> PolynomialTree:
    count = len(arrays["children"])
    hierarchy, priors = Hierarchy(_whole(arrays["children"], count, 2)), arrays["priors"]
    width, logistic, num_joint, by_path, bits = _whole(arrays["settings"], 5).tolist()
    branch, *reach = map(float, arrays["thresholds"])
    require(hierarchy.is_sound() and _reals(priors, count + 1).min() > 1e-12 and abs(priors.sum() - 1) < 1e-4)
    require(num_joint <= count * logistic and 0.5 <= branch <= 1 and min(reach, default=0) >= 0 and width > 1)
    present = _bits(arrays["present"], count * (width - 1)).reshape(count, -1).astype(bool)
    terms, grid, used = np.zeros(present.shape, np.float32), None, int(present.sum())
    if bits == 32:
        terms[present] = _reals(arrays["values"], used)
    else:
        require(2 <= bits <= 16)
        grid = Grid(bits, _reals(arrays["steps"], count), _reals(arrays["scales"], width - 1))
        require(grid.units.min() > 0)
        levels = _bits(arrays["levels"], used * bits).reshape(used, bits) @ 2 ** np.arange(bits) - 2 ** (bits - 1)
        terms[present] = levels.astype(np.float32) * grid.units[present]
    coefficients = _reals(np.column_stack([_reals(arrays["constants"], count), terms]), count, width)
    pruning = Pruning(branch, bool(by_path), *reach)
    return PolynomialTree(hierarchy, coefficients, priors, bool(logistic), num_joint, pruning, grid)


def _emissions(arrays: dict[str, Array], num_pdfs: int, num_codewords: int) -> Emissions:
    offsets = offsets_of(_whole(arrays["entries"], num_pdfs))
    codewords, weights = _whole(arrays["codewords"], offsets[-1]), _reals(arrays["weights"], offsets[-1])
    rest, mean = _reals(arrays["rest"], num_pdfs), _reals(arrays["mean"], num_codewords)
    require((codewords < num_codewords).all() and (weights >= 0).all() and rest.min() >= 0 and mean.min() > 0)
    return Emissions(offsets, codewords, weights, rest, mean)


def write_first_pass(folder: Path, vectors: Array) -> None:
    write_npz(folder / FIRST_PASS, "schmm first pass", _VERSION, {"vectors": vectors})


def read_first_pass(folder: Path, num_pdfs: int) -> Array:
    """Each pdf's emission vectors for the codebooks of the first pass, side by side."""
    path = required_file(folder, FIRST_PASS, "Give a directory made by train-schmm or train-tpc")
    with reading_npz(path, "schmm first pass", _VERSION) as arrays:
        vectors = _reals(arrays["vectors"], num_pdfs, arrays["vectors"].shape[1])
        require(vectors.min() >= 0)
        return vectors


def write_boundaries(folder: Path, boundaries: Array) -> None:
    first, second = factors(boundaries.shape[1])
    write_npz(folder / BOUNDARIES, "tpc boundaries", _VERSION, {"moments": boundaries[:, first, second]})


def read_boundaries(folder: Path, tree: PolynomialTree) -> Array:
    path = required_file(folder, BOUNDARIES, "Give the directory as train-tpc made it")
    with reading_npz(path, "tpc boundaries", _VERSION) as arrays:
        upper, (first, second) = _reals(arrays["moments"], *tree.coefficients.shape), factors(tree.dim + 1)
        require(upper[:, first == second].min() >= 0)
        boundaries = np.empty((len(upper), tree.dim + 1, tree.dim + 1), np.float32)
        boundaries[:, first, second] = boundaries[:, second, first] = upper
        return boundaries
