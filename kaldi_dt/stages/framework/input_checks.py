"""What every stage checks of its arguments before it writes anything."""

import os
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.kinds import SIGNS, has_any, kinds_of, no_such_path, not_a_directory
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results, read_results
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
    "ali": ("an alignment dir", SIGNS["an alignment dir"]),
    "denlats": ("a directory of lattices", SIGNS["a directory of lattices"]),
    "lattice_dir": ("a directory of lattices", SIGNS["a directory of lattices"]),
    "decode_dir": ("a decode dir", (*SIGNS["a directory of lattices"], "hyp.txt")),
    "src": ("a model dir", _MODEL_FILES),
    "vfr_dir": ("a directory of rate selectors", SIGNS["a directory of rate selectors"]),
    "model_dir": ("a model dir", _MODEL_FILES),
}
# The stages whose result is only as good as the transcripts, by how their names begin.
_LEARNING_STAGES = ("train-", "align", "make-denlats")


def check_arguments(stage: str, arguments: dict[str, str]) -> None:
    """Refuse an argument that does not exist, or that is plainly something else than its name asks for."""
    for name, text in arguments.items():
        path = Path(text)
        if name not in _DIRECTORIES:
            if not os.path.exists(path):
                raise no_such_path(path, f"it does not exist (given as {name})")
        elif not (stage == "decode" and name == "model_dir"):  # Not an argument: decode explains where it looked.
            _check_directory(stage, name, arguments)


def _check_directory(stage: str, name: str, arguments: dict[str, str]) -> None:
    path = Path(arguments[name])
    if not os.path.isdir(path):
        raise not_a_directory(path, name)
    wanted, signs = _DIRECTORIES[name]
    if has_any(path, signs):
        return
    kinds = kinds_of(path)
    inside = [child for child in sorted(path.glob("*")) if child.is_dir() and has_any(child, signs)]
    elsewhere = [other for other in arguments.values() if has_any(Path(other), SIGNS.get(wanted, signs))]
    if kinds and elsewhere:
        remedy = f"Check the order of the arguments, which kaldi-dt {stage} --help gives"
    elif inside:
        remedy = f"Give one inside it, such as {inside[0]}"
    elif name == "ali" and "a model dir" in kinds:
        remedy = "Run align with it, and give that output"
    else:
        remedy = f"Check the path and the order of the arguments, which kaldi-dt {stage} --help gives"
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
    if "lang" in arguments and Path(arguments["data"], "text").exists():
        return check_transcripts(DataDir(arguments["data"]), LangDir(arguments["lang"]))
    return None
