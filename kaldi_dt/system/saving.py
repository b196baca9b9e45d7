"""The one writer of a system's directory.

`final.mdl` is removed first and written last, so a directory that has one is complete.
"""

import filecmp
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.exp_dir import ADAPTATION_MODEL, ALIGNMENT_MODEL, FEATURE_FILES, FINAL_MODEL, FULL_LDA
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.matrices import write_matrix
from kaldi_dt.io.kaldi.streams import copy_file
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.io.models import schmm_dir
from kaldi_dt.io.models.guarantee import GUARANTEE
from kaldi_dt.io.models.nnet_dir import HELD_OUT
from kaldi_dt.system.adaptation_files import AdaptationModels
from kaldi_dt.system.kinds import copy_model, write_scorer
from kaldi_dt.system.manifest import MANIFEST, ModelKind, write_manifest
from kaldi_dt.system.system import System

# The files beside a model, by name: each is one to copy, or a function that writes to the path that it is given.
SystemFiles = dict[str, Path | Callable[[Path], None]]
# A model's file to copy, or the model itself.
SavedModel = Path | tuple[TransitionModel, Scorer]

_COPIED_WITH_A_MODEL = ("tree", "phones.txt", "final.occs", *FEATURE_FILES, FULL_LDA, HELD_OUT)
_ALL_FILES = (
    *(FINAL_MODEL, MANIFEST, ALIGNMENT_MODEL, ADAPTATION_MODEL, *_COPIED_WITH_A_MODEL),
    *(schmm_dir.MODEL, schmm_dir.FIRST_PASS, schmm_dir.BOUNDARIES, GUARANTEE),
)


def files_of(folder: Path, *names: str) -> SystemFiles:
    """Those of these files that `folder` has."""
    return {name: folder / name for name in names if (folder / name).exists()}


def text_files(texts: Mapping[str, str]) -> SystemFiles:
    """Files of one line each, such as `cmvn_opts`."""

    def writer(text: str) -> Callable[[Path], None]:
        return lambda path: write_lines(path, [text])

    return {name: writer(text) for name, text in texts.items()}


def matrix_files(pipeline: Pipeline) -> SystemFiles:
    """`final.mat` and `splice_opts` of a pipeline that has a matrix."""
    assert pipeline.matrix is not None
    context = f"--left-context={pipeline.left_context} --right-context={pipeline.right_context}"
    return text_files({"splice_opts": context}) | {"final.mat": partial(write_matrix, matrix=pipeline.matrix)}


def adaptation_files(models: AdaptationModels | None, model_file: Path | None = None) -> SystemFiles:
    """The models that estimate the transforms for the one in `model_file`, which is not stored twice.

    Stock Kaldi finds `final.alimdl` where it expects it, and never looks at `final.adaptmdl`.
    """
    if not models:
        return {}
    files: SystemFiles = {ALIGNMENT_MODEL: models.alignment}
    return files if models.adaptation == model_file else files | {ADAPTATION_MODEL: models.adaptation}


def begin_system(folder: Path, files: SystemFiles) -> None:
    """Remove any earlier system from `folder`, and write the files of a new one but for its model.

    If those are the files that it has, its model stays until the new one replaces it.
    """
    if _has_just(folder, files):
        return
    for name in _ALL_FILES:
        (folder / name).unlink(missing_ok=True)
    for name, source in files.items():
        if callable(source):
            source(folder / name)
        else:
            copy_file(source, folder / name)


def _has_just(folder: Path, files: SystemFiles) -> bool:
    if files_of(folder, *_ALL_FILES).keys() - {FINAL_MODEL, MANIFEST} != files.keys():
        return False
    return all(isinstance(source, Path) and filecmp.cmp(source, folder / name, False) for name, source in files.items())


def finish_system(folder: Path, model: SavedModel, kind: ModelKind = ModelKind.HMM) -> None:
    """Write the model and the manifest."""
    if isinstance(model, Path):
        copy_model(model, folder / FINAL_MODEL)
    else:
        write_scorer(folder / FINAL_MODEL, *model)
    write_manifest(folder, kind)


def save_system(folder: Path, model: SavedModel, files: SystemFiles, kind: ModelKind = ModelKind.HMM) -> None:
    """Both steps at once."""
    begin_system(folder, files)
    finish_system(folder, model, kind)


def copy_system(system: System, folder: Path, lang: LangDir | None = None) -> None:
    """Save a system as it is, as an alignment dir needs it. It gets the `phones.txt` of `lang`, if that is given."""
    files = files_of(system.dir, *_COPIED_WITH_A_MODEL) | adaptation_files(system.adaptation, system.model_file)
    save_system(folder, system.model_file, files | (files_of(lang.path, "phones.txt") if lang else {}))
