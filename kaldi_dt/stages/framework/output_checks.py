"""Refusing an output directory that cannot be meant, before anything is written."""

import os
from collections.abc import Mapping
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.dir_types import DirType, dir_type_of, maker_of
from kaldi_dt.io.dirs.kinds import has_any
from kaldi_dt.stages.framework.declarations import Declaration

_REMEDY = "The last argument is the directory to write: check that it is not missing"


def check_output(
    stage: Declaration, folder: Path, arguments: Mapping[str, str], option_inputs: Mapping[str, str]
) -> None:
    """Refuse an output directory that can only be a slip. The inputs are by name, and exist."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError("it is a file, but is given as the output directory", _REMEDY, folder)
    for name, path in {**arguments, **option_inputs}.items():
        if folder.samefile(path):
            raise InputError(f"the output directory is also the input {name}", "Give a new directory", folder)
    if maker_of(folder) == stage.name:
        return

    dir_type = dir_type_of(folder)
    if dir_type is DirType.OTHER and maker_of(folder) and (folder / "data").is_dir() and (folder / "exp").is_dir():
        raise InputError(f"it is the directory of {maker_of(folder)}", "Give another, which may lie inside it", folder)
    if _is_usually_an_input(stage, folder, dir_type, arguments):
        verb = "is" if dir_type in (DirType.DATA, DirType.LANG, DirType.DICT) else "holds"
        raise InputError(f"it {verb} {dir_type.value}, but is given as the output directory", _REMEDY, folder)
    for name, path in arguments.items():
        is_inside = os.path.isdir(path) and Path(path).resolve().is_relative_to(folder.resolve())
        if is_inside and not stage.may_surround_input:
            cause = f"the output directory has the input {name}, {path}, inside it"
            raise InputError(cause, "Give a directory of its own", folder)


def _is_usually_an_input(stage: Declaration, folder: Path, dir_type: DirType, arguments: Mapping[str, str]) -> bool:
    if dir_type in (DirType.DATA, DirType.LANG, DirType.DICT):
        return dir_type is not stage.makes
    # The other slips come from leaving out the last argument, which makes an optional one the output.
    if any(has_any(folder, kind.signs) for name, kind in stage.reads.items() if name not in arguments):
        return True
    return dir_type is DirType.LATTICES and stage.makes is DirType.MODEL
