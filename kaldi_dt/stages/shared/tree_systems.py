"""A model directory that may hold a weighting tree."""

from pathlib import Path
from typing import NamedTuple

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import read_results
from kaldi_dt.io.models.weight_tree import read_weight_tree
from kaldi_dt.io.models.weight_tree_dir import SOURCE_DIR, TREE_FILE
from kaldi_dt.stages.shared.aligned_segments import load_class_hmms
from kaldi_dt.stages.shared.systems import System, load_system
from kaldi_dt.trees.weighting.tree import Classifier, WeightTree

_STAGE = "train-weight-tree"


class LoadedTree(NamedTuple):
    classifier: Classifier
    tree: WeightTree


def load_classifier(system: System, lang: LangDir) -> tuple[Classifier, list[str]]:
    if not isinstance(system.scorer, DiagGmms):
        raise InputError("a weighting tree needs Gaussian mixtures", "Give the directory of a GMM system", system.dir)
    hmms, names = load_class_hmms(system, lang)
    return Classifier(system.scorer, hmms), names


def load_with_tree(folder: Path, lang: LangDir) -> tuple[System, LoadedTree | None]:
    """Of a tree's directory, the system is the plain one that the tree was trained on."""
    trained_over = read_results(folder).get("stage", _STAGE) != _STAGE  # Another stage has left the tree behind.
    if not (folder / TREE_FILE).exists() or trained_over:
        return load_system(folder), None
    required_file(folder, "final.mdl", "Run train-weight-tree again: it did not finish")
    system = load_system(folder / SOURCE_DIR)
    classifier, names = load_classifier(system, lang)
    return system, LoadedTree(classifier, read_weight_tree(folder / TREE_FILE, names, classifier.gmms.dim))
