"""The files of the box transform, the rate selectors, the attribute detectors and the CRF.

box.npz          `rates`, `delta_window`, and `transform` with the offset as its last column
selectors.npz    `weights`, `b`, `d` and `mean_shift`, for ML and then MCE; `own_deltas`; from version 2, `chosen`
attributes.npz   `names`; the layers `hidden` and `output`, with biases as last rows; `membership` [row, attribute]
crf.npz          `phones`; `weights` [input, state, phone]; `stay`, `stay_by_pace` and `advance` [state, phone];
                 `jump` [phone, next phone]; `insertion_penalty`, `by_duration`, `rate_terms`
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.models.npz import bounded, names_in, reading_npz, require, write_npz
from kaldi_dt.limits import CONTEXT_FRAMES
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.vfr.attributes import CONTEXT, Detectors
from kaldi_dt.vfr.box import Box
from kaldi_dt.vfr.chain import Steps
from kaldi_dt.vfr.crf import Crf, CrfModel, Timing
from kaldi_dt.vfr.selector import BANDS, FIXED, Selector

BOX = "box.npz"
SELECTORS = "selectors.npz"
DETECTORS = "attributes.npz"
CRF = "crf.npz"
SPELLINGS = "lexicon.txt"  # Beside the CRF: one pronunciation of each word.
CRITERIA = ("ml", "mce")
_VERSION = 1
_SELECTORS_VERSION = 2
_MAX_WEIGHT = 1e10  # Far above any trained one, and low enough for features and scores to stay finite.
_MAX_RATE_TERMS = 10
_SHIFT_RANGE = (1e-4, 1.0)  # Seconds.


def write_box(folder: Path, box: Box, transform: Array) -> None:
    """Write the streams and their (dim, inputs + 1) decorrelating transform."""
    write_npz(folder / BOX, "box", _VERSION, box._asdict() | {"transform": transform})


def read_box(folder: Path) -> tuple[Box, Array]:
    """Read the streams and their (dim, inputs + 1) decorrelating transform from a data dir."""
    path = required_file(folder, BOX, "Give the data dir that make-box-feats wrote for the training data")
    with reading_npz(path, "box", _VERSION) as arrays:
        box = Box(bounded(arrays["rates"], _MAX_WEIGHT), int(arrays["delta_window"]))
        transform = bounded(arrays["transform"], _MAX_WEIGHT)
        require(box.rates.shape[1:] == (2,) and 1 <= box.rates.min() <= box.rates.max() < 1000)
        require(0 < box.delta_window <= CONTEXT_FRAMES)
        require(transform.ndim == 2 and transform.size)
        return box, transform.astype(np.float32)


class Selectors(NamedTuple):
    """What train-vfr stores: a selector for each of CRITERIA, and how the features are to be made."""

    by_criterion: dict[str, Selector]
    mean_shifts: dict[str, float]  # Seconds, on the training data.
    own_deltas: bool
    chosen: str  # One of CRITERIA, or FIXED.


def write_selectors(folder: Path, selectors: Selectors) -> None:
    """Write `selectors.npz`, whose arrays have a row for each of CRITERIA."""
    columns = zip(*(selectors.by_criterion[name] for name in CRITERIA), strict=True)
    shifts = [selectors.mean_shifts[name] for name in CRITERIA]
    arrays: dict[str, Any] = dict(zip(Selector._fields, columns, strict=True))
    arrays |= {"mean_shift": shifts, "own_deltas": selectors.own_deltas, "chosen": selectors.chosen}
    write_npz(folder / SELECTORS, "selectors", _SELECTORS_VERSION, arrays)


def read_selectors(folder: Path) -> Selectors:
    """Read and check `selectors.npz`."""
    path = required_file(folder, SELECTORS, "Give a directory that train-vfr wrote")
    with reading_npz(path, "selectors", _SELECTORS_VERSION) as arrays:
        weights, b, d, shifts = (bounded(arrays[name], _MAX_WEIGHT) for name in (*Selector._fields, "mean_shift"))
        require(weights.shape == (2, BANDS) and b.shape == d.shape == shifts.shape == (2,))
        require(_SHIFT_RANGE[0] < shifts.min() and shifts.max() < _SHIFT_RANGE[1])
        by_criterion = {name: Selector(weights[i], b[i], d[i]) for i, name in enumerate(CRITERIA)}
        chosen = str(arrays["chosen"]) if int(arrays["format_version"]) > 1 else "mce"
        require(chosen in (FIXED, *CRITERIA))
        mean_shifts = dict(zip(CRITERIA, shifts.tolist(), strict=True))
        return Selectors(by_criterion, mean_shifts, bool(arrays["own_deltas"]), chosen)


def write_detectors(folder: Path, detectors: Detectors) -> None:
    """Write `attributes.npz`."""
    write_npz(folder / DETECTORS, "attributes", _VERSION, vars(detectors))


def read_detectors(folder: Path) -> Detectors:
    """Read and check `attributes.npz`."""
    path = required_file(folder, DETECTORS, "Give a directory that train-attributes wrote")
    with reading_npz(path, "attributes", _VERSION) as arrays:
        hidden, output = (bounded(arrays[name], _MAX_WEIGHT).astype(np.float32) for name in ("hidden", "output"))
        membership = bounded(arrays["membership"], 1).astype(np.float32)
        require(hidden.ndim == output.ndim == 2 and len(hidden) % len(CONTEXT) == 1 and membership.min() >= 0)
        require(len(output) == hidden.shape[1] + 1 and membership.shape == (output.shape[1], len(arrays["names"])))
        return Detectors(names_in(arrays["names"]), hidden, output, membership)


def write_crf(folder: Path, recogniser: CrfModel) -> None:
    """Write `crf.npz`."""
    crf, phones, penalty, timing = recogniser
    arrays = {"weights": crf.weights, "phones": phones, "insertion_penalty": penalty}
    write_npz(folder / CRF, "crf", _VERSION, arrays | crf.steps._asdict() | timing._asdict())


def read_crf(folder: Path) -> CrfModel:
    """Read and check `crf.npz`."""
    with reading_npz(required_file(folder, CRF, "Give a directory that train-crf wrote"), "crf", _VERSION) as arrays:
        steps = Steps._make(bounded(arrays[name], np.inf) for name in Steps._fields)  # The CRF clips them.
        crf = Crf(bounded(arrays["weights"], _MAX_WEIGHT), steps)
        phones = names_in(arrays["phones"])
        require(crf.weights.ndim == 3 and crf.weights.size and crf.num_phones == len(phones))
        require([part.shape for part in crf.steps] == [crf.weights.shape[1:]] * 3 + [(len(phones),) * 2])
        timing = Timing(bool(arrays["by_duration"]), int(arrays["rate_terms"]))
        require(0 < timing.rate_terms <= _MAX_RATE_TERMS and len(crf.weights) % timing.rate_terms == 0)
        return CrfModel(crf, phones, float(bounded(arrays["insertion_penalty"], _MAX_WEIGHT)), timing)
