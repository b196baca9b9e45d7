"""What every stage checks of its arguments before it writes anything."""

import os
from collections.abc import Mapping
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.kinds import SIGNS, directories_inside, has_any, kinds_of, no_such_path, not_a_directory
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results, read_results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.transcript_checks import check_transcripts

_MODEL_FILES = ("*.mdl", "*.npz", "weight_tree.json", "tree")
# For each argument that is a directory: what it must be, and the files of which it then has at least one.
_DIRECTORIES = {
    "data": ("a data dir", SIGNS["a data dir"]),
    "dev_data": ("a data dir", SIGNS["a data dir"]),
    "new_data": ("a data dir", SIGNS["a data dir"]),
    "source_data": ("a data dir", SIGNS["a data dir"]),
    "dict_dir": ("a dictionary dir", (*SIGNS["a dictionary dir"], "lexicon*.txt")),
    "lang": ("a lang dir", (*SIGNS["a lang dir"], "words.txt")),
    "graph": ("a graph dir", (*SIGNS["a graph dir"], "words.txt")),
    "dev_graph": ("a graph dir", SIGNS["a graph dir"]),
    "ali": ("an alignment dir", SIGNS["an alignment dir"]),
    "denlats": ("a directory of lattices", SIGNS["a directory of lattices"]),
    "lattice_dir": ("a directory of lattices", SIGNS["a directory of lattices"]),
    "decode_dir": ("a decode dir", (*SIGNS["a directory of lattices"], "hyp.txt")),
    "src": ("a model dir", _MODEL_FILES),
    "vfr_dir": ("a directory of rate selectors", SIGNS["a directory of rate selectors"]),
    "model_dir": ("a model dir", _MODEL_FILES),
}
_NEVER_OPTIONAL = ("data", "dict_dir", "lang", "graph", "src", "model_dir")
# The stages whose result is only as good as the transcripts, by how their names begin.
_LEARNING_STAGES = ("train-", "align", "make-denlats")


def check_exist(inputs: Mapping[str, PathLike]) -> None:
    """Refuse the first of these paths that does not exist. They are by the name of an argument, or by flag."""
    for name, path in inputs.items():
        if not os.path.exists(path):
            if name in _DIRECTORIES or name.startswith("argument "):
                raise not_a_directory(Path(path), name)
            raise no_such_path(Path(path), f"it does not exist (given as {name})")


def check_arguments(stage: str, inputs: Mapping[str, PathLike | None]) -> None:
    """Refuse an input that does not exist, or that is plainly something else than its name asks for."""
    for name in _NEVER_OPTIONAL:
        if inputs.get(name) == "":
            raise InputError(f"the argument {name} is empty", "Check that the shell variable for it is set")
    paths = {name: Path(path) for name, path in inputs.items() if path}
    for name, path in paths.items():
        if name not in _DIRECTORIES or (stage == "score" and name == "graph" and not _has_lattices(paths)):
            check_exist({name: path})
        elif not (stage == "decode" and name == "model_dir"):  # Not an argument: decode explains where it looked.
            _check_directory(stage, name, paths)


def _has_lattices(paths: dict[str, Path]) -> bool:
    """Only they need a vocabulary: a `hyp.txt` is scored whatever is given as the graph."""
    return has_any(paths["decode_dir"], SIGNS["a directory of lattices"])


def _check_directory(stage: str, name: str, paths: dict[str, Path]) -> None:
    path = paths[name]
    wanted, signs = _DIRECTORIES[name]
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
    elif name == "ali" and "a model dir" in kinds:
        remedy = "Run align with it, and give that output"
    elif name == "denlats" and "a model dir" in kinds:
        remedy = "Run make-denlats with it, and give that output"
    elif inside:
        remedy = f"Give one inside it, such as {inside[0]}"
    else:
        remedy = f"Check the path, and {the_order}"
    if kinds or inside:
        found = f"{kinds[0]}, not {wanted}" if kinds else f"not {wanted}"
        raise InputError(f"it is {found} (given as {name})", remedy, path)


def readable_results(folder: Path) -> Results:
    """The directory's `results.json`, or nothing if that is damaged or another tool's. No training needs it."""
    try:
        return read_results(folder)
    except InputError:
        return {}


def check_finished(folder: Path) -> None:
    """Refuse a directory in which a stage of ours was interrupted or is still running."""
    results = readable_results(folder)
    if not results.get("finished", True):
        raise InputError(f"{results.get('stage')} did not finish there", "Run the same command again", folder)


def check_training_inputs(stage: str, arguments: dict[str, str]) -> str | None:
    """For a stage that trains or aligns, make the checks of `check` that its own reading would not make.

    The result is a warning about the text, if there is one.
    """
    if not stage.startswith(_LEARNING_STAGES):
        return None
    for name in ("ali", "src", "denlats"):
        if name in arguments:
            check_finished(Path(arguments[name]))
    if {"data", "lang"} <= arguments.keys() and Path(arguments["data"], "text").exists():
        return check_transcripts(DataDir(arguments["data"]), LangDir(arguments["lang"]))
    return None
