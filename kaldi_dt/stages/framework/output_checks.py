"""Refusing an output directory that cannot be meant, before anything is written."""

import os
from collections.abc import Mapping
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.holdings import Holding, holding_of, maker_of, product_of

_REMEDY = "The last argument is the directory to write: check that it is not missing"
# These write a few files of their own, and are rightly given a directory that has their input in it.
_MAY_SURROUND_INPUT = ("prepare-lang", "export-lhotse")


def check_output(stage: str, folder: Path, arguments: Mapping[str, str], option_inputs: Mapping[str, str]) -> None:
    """Refuse an output directory that can only be a slip. The inputs are by name, and exist."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError("it is a file, but is given as the output directory", _REMEDY, folder)
    for name, path in {**arguments, **option_inputs}.items():
        if folder.samefile(path):
            raise InputError(f"the output directory is also the input {name}", "Give a new directory", folder)
    if maker_of(folder) == stage:
        return

    holding = holding_of(folder)
    if _is_usually_an_input(stage, holding, arguments):
        verb = "is" if holding in (Holding.DATA, Holding.LANG, Holding.DICT) else "holds"
        raise InputError(f"it {verb} {holding.value}, but is given as the output directory", _REMEDY, folder)
    for name, path in arguments.items():
        is_inside = os.path.isdir(path) and Path(path).resolve().is_relative_to(folder.resolve())
        if is_inside and stage not in _MAY_SURROUND_INPUT:
            cause = f"the output directory has the input {name}, {path}, inside it"
            raise InputError(cause, "Give a directory of its own", folder)


def _is_usually_an_input(stage: str, holding: Holding, arguments: Mapping[str, str]) -> bool:
    if holding in (Holding.DATA, Holding.LANG, Holding.DICT):
        return holding is not product_of(stage)
    # The other slips come from leaving out the last argument, which makes an optional one the output.
    if stage == "export-lhotse":
        return holding in (Holding.ALIGNMENTS, Holding.MODEL) and "ali" not in arguments
    return holding is Holding.LATTICES and product_of(stage) is Holding.MODEL
