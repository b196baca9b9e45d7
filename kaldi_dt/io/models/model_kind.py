"""Telling from a model directory's own files which kind of model it holds.

A stage may be run into a directory that another has used, and leaves the other's files there. So a file's presence
is not enough: it must also belong with the `final.mdl` beside it.
"""

import json
from enum import Enum
from logging import getLogger
from pathlib import Path

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.results import read_results
from kaldi_dt.io.kaldi.model import read_model
from kaldi_dt.io.kaldi.nnet3 import holds_network
from kaldi_dt.io.kaldi.streams import read_bytes
from kaldi_dt.io.models.schmm_dir import belongs_to_schmm
from kaldi_dt.io.models.vfr_models import CRF
from kaldi_dt.io.models.weight_tree import read_weight_tree
from kaldi_dt.io.models.weight_tree_dir import SOURCE_DIR, TREE_FILE
from kaldi_dt.trees.weighting.weighting import LEAST_WEIGHT

# How the names of the stages that leave an HMM or a CRF begin.
_STAGES_WITH_MODELS = ("train-", "align", "shrink-")
_OTHER_TRAINING = ("train-vfr", "train-attributes")
_ROUNDING = 1e-5  # Relative. The tree's file and the model both hold float32.


class ModelKind(Enum):
    """The kinds of model directory. A tree of polynomial classifiers is a semi-continuous HMM."""

    GMM = "GMM"
    SEMI_CONTINUOUS = "semi-continuous HMM"
    WEIGHTING_TREE = "weighting tree"
    CRF = "CRF"
    NETWORK = "network"


def model_kind(folder: Path) -> ModelKind:
    """The kind of the model that was last trained into `folder`. It is GMM if nothing there says otherwise."""
    if _crf_is_current(folder):
        return ModelKind.CRF
    if (folder / "final.mdl").exists() and belongs_to_schmm(folder / "final.mdl"):
        return ModelKind.SEMI_CONTINUOUS
    if holds_network(folder / "final.mdl"):
        return ModelKind.NETWORK
    if _tree_is_current(folder):
        return ModelKind.WEIGHTING_TREE
    return ModelKind.GMM


def _crf_is_current(folder: Path) -> bool:
    crf, hmm = folder / CRF, folder / "final.mdl"
    if not crf.exists():
        return False
    if not hmm.exists():
        return True
    # Both models are whole and neither refers to the other. The stage that wrote results.json came last.
    stage = read_results(folder).get("stage")
    if isinstance(stage, str) and stage.startswith(_STAGES_WITH_MODELS) and stage not in _OTHER_TRAINING:
        return stage == "train-crf"
    # Otherwise only their times tell. Copying can change those, hence the warning.
    newer, older = (crf, hmm) if crf.stat().st_mtime_ns > hmm.stat().st_mtime_ns else (hmm, crf)
    getLogger("kaldi_dt").warning(
        "%s holds two models. Taking the newer, %s; remove it to use %s.", folder, newer.name, older.name
    )
    return newer == crf


def _tree_is_current(folder: Path) -> bool:
    """Whether `final.mdl` is the model in `source/` with the weights of the tree's root folded in."""
    if not (folder / TREE_FILE).exists():
        return False
    if not (folder / "final.mdl").exists():
        return True  # Training writes it last, so this is an unfinished tree.
    final = read_model(folder / "final.mdl").gmms
    source = read_model(folder / SOURCE_DIR / "final.mdl").gmms
    if final.inv_vars.shape != source.inv_vars.shape:
        return False
    root = read_weight_tree(folder / TREE_FILE, _phones_of_tree(folder / TREE_FILE), source.dim).root
    weights = root.weighting.weights
    if root.weighting.is_affine:
        weights = weights.clip(LEAST_WEIGHT)
    pairs = (
        (final.weights, source.weights),
        (final.means_invvars, source.means_invvars * weights),
        (final.inv_vars, source.inv_vars * weights**2),
    )
    return all(np.allclose(found, folded, rtol=_ROUNDING, atol=0) for found, folded in pairs)


def _phones_of_tree(path: Path) -> list[str]:
    """The tree's own phones: one that was left behind need not fit today's lang dir."""
    try:
        return list(json.loads(read_bytes(path).decode(errors="surrogateescape"))["nodes"][0]["phones"])
    except (LookupError, ValueError, TypeError, RecursionError) as error:
        raise InputError(f"it is not a sound weighting tree ({error})", "Run train-weight-tree again", path) from error
