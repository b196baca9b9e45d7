"""What every stage checks of its arguments before it writes anything."""

import os
from collections.abc import Mapping
from pathlib import Path

from kaldi_dt.corpus.transcript_checks import check_transcripts
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dir_types import check_finished
from kaldi_dt.io.dirs.kinds import SIGNS, directories_inside, has_any, kinds_of, no_such_path, not_a_directory
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.declarations import ALI, ANY, DENLATS, MODEL, Declaration, InputDir


def check_exist(inputs: Mapping[str, PathLike], kinds: Mapping[str, InputDir]) -> None:
    """Refuse the first of these paths that does not exist. They are by the name of an argument, or by flag."""
    for name, path in inputs.items():
        if not os.path.exists(path):
            if kinds.get(name, ANY).signs or name.startswith("argument "):
                raise not_a_directory(Path(path), name)
            raise no_such_path(Path(path), f"it does not exist (given as {name})")


def check_arguments(stage: str, inputs: Mapping[str, PathLike | None], kinds: Mapping[str, InputDir]) -> None:
    """Refuse an input that does not exist, or that is plainly something else than its kind."""
    for name, path in inputs.items():
        if path == "" and kinds.get(name, ANY).signs:
            raise InputError(f"the argument {name} is empty", "Check that the shell variable for it is set")
    paths = {name: Path(path) for name, path in inputs.items() if path}
    for name in paths:
        kind = kinds.get(name, ANY)
        if kind.signs and (not kind.is_needed or kind.is_needed(paths)):
            _check_directory(stage, name, kind, paths)
        else:
            check_exist({name: paths[name]}, {})


def _check_directory(stage: str, name: str, kind: InputDir, paths: dict[str, Path]) -> None:
    path = paths[name]
    wanted, signs = kind.description, kind.signs
    if has_any(path, signs):
        return
    the_order = f"the order of the arguments, which kaldi-dt {stage} --help gives"
    is_elsewhere = any(has_any(other, SIGNS.get(wanted, signs)) for other in paths.values())
    if not os.path.isdir(path):
        error = not_a_directory(path, name)
        if is_elsewhere and os.path.exists(path) and not has_any(path.parent, signs):
            error.remedy = f"Check {the_order}"
        raise error
    kinds = kinds_of(path)
    inside = [child for child in directories_inside(path) if has_any(child, signs)]
    if kinds and is_elsewhere:
        remedy = f"Check {the_order}"
    elif kind.made_from_model and "a model dir" in kinds:
        remedy = f"Run {kind.made_from_model} with it, and give that output"
    elif inside:
        remedy = f"Give one inside it, such as {inside[0]}"
    else:
        remedy = f"Check the path, and {the_order}"
    if kinds or inside:
        found = f"{kinds[0]}, not {wanted}" if kinds else f"not {wanted}"
        raise InputError(f"it is {found} (given as {name})", remedy, path)


def check_training_inputs(stage: Declaration, arguments: dict[str, str]) -> str | None:
    """For a stage that trains or aligns, make the checks of `check` that its own reading would not make.

    The result is a warning about the text, if there is one.
    """
    if not stage.learns:
        return None
    for name, kind in stage.reads.items():
        if name in arguments and kind in (ALI, MODEL, DENLATS):
            check_finished(Path(arguments[name]))
    if {"data", "lang"} <= arguments.keys() and Path(arguments["data"], "text").exists():
        return check_transcripts(DataDir(arguments["data"]), LangDir(arguments["lang"]))
    return None
