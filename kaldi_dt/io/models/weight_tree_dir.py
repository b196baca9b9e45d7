"""A weighting tree's directory: the tree, the system under it, and that system with the root folded in."""

from pathlib import Path

from kaldi_dt.acoustic.gmm import Model
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, copy_files
from kaldi_dt.io.dirs.feature_record import RECORD
from kaldi_dt.io.kaldi.matrices import write_matrix
from kaldi_dt.io.kaldi.model import write_model
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.io.models.weight_tree import write_weight_tree
from kaldi_dt.trees.weighting.tree import WeightTree

TREE_FILE = "weight_tree.json"
SOURCE_DIR = "source"
_BESIDE_THE_MODEL = ("tree", "final.alimdl", "final.occs", *FEATURE_FILES)


def write_weight_tree_dir(
    folder: Path, source: Path, lang: Path, tree: WeightTree, names: list[str], model: Model, pipeline: Pipeline | None
) -> None:
    """Write a tree that was trained on the system in `source` into `folder`.

    `model` has the root folded in, and `pipeline` is its features, or None if they are those of `source`. `final.mdl`
    is removed first and written last, so a directory that has one is complete.
    """
    for name in ("final.mdl", "results.json"):
        (folder / name).unlink(missing_ok=True)
    (folder / SOURCE_DIR).mkdir(exist_ok=True)
    copy_files(source, folder / SOURCE_DIR, (*_BESIDE_THE_MODEL, "final.mdl", RECORD))
    copy_files(source, folder, _BESIDE_THE_MODEL)
    for target in (folder, folder / SOURCE_DIR):
        copy_files(lang, target, ("phones.txt",))
    if pipeline and pipeline.matrix is not None:
        write_matrix(folder / "final.mat", pipeline.matrix)
        context = f"--left-context={pipeline.left_context} --right-context={pipeline.right_context}"
        write_lines(folder / "splice_opts", [context])
        (folder / "delta_opts").unlink(missing_ok=True)
    write_weight_tree(folder / TREE_FILE, tree, names)
    write_model(folder / "final.mdl", model)
