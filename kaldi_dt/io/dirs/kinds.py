"""Telling the kinds of directory apart, and explaining a path that is not the directory it should be."""

import difflib
import os
import re
from pathlib import Path

from kaldi_dt.errors import InputError

# For each kind, the files that give it away. A directory can be of several, and the first is what people call it.
SIGNS = {
    "a data dir": ("utt2spk", "feats.scp", "wav.scp", "text"),
    "a dictionary dir": ("nonsilence_phones.txt", "optional_silence.txt"),
    "a lang dir": ("L.fst", "topo"),
    "a graph dir": ("HCLG.fst",),
    "a directory of lattices": ("lat.*.gz",),
    "an alignment dir": ("ali.*.gz",),
    "a model dir": ("final.mdl", "tree"),
    "a CRF's directory": ("crf.npz",),
    "a directory of rate selectors": ("selectors.npz",),
    "a directory of attribute detectors": ("attributes.npz",),
}
_OTHER_FILES = {"a lang dir": ("words.txt", "oov.int", "phones/*")}


def has_any(folder: Path, patterns: tuple[str, ...]) -> bool:
    """Whether a file in `folder` matches one of the patterns."""
    return any(any(folder.glob(pattern)) for pattern in patterns)


def kinds_of(folder: Path) -> list[str]:
    """The keys of `SIGNS` that fit a directory."""
    return [kind for kind, patterns in SIGNS.items() if has_any(folder, patterns)]


def directories_inside(folder: Path) -> list[Path]:
    """The directories in `folder`, sorted, without hidden ones and the backups that stages made."""
    children = [child for child in sorted(folder.glob("*")) if child.is_dir()]
    return [child for child in children if not re.fullmatch(r"\..*|backup\.[0-9]+", child.name)]


def other_kind(folder: Path, name: str) -> str | None:
    """What `folder` is, if that is another kind of directory than those that have a file `name`."""
    files = {kind: (*signs, *_OTHER_FILES.get(kind, ())) for kind, signs in SIGNS.items()}
    owners = {kind for kind, patterns in files.items() if any(map(Path(name).match, patterns))}
    kinds = kinds_of(folder)
    return kinds[0] if kinds and owners and owners.isdisjoint(kinds) else None


def not_a_directory(path: Path, given_as: str = "") -> InputError:
    """The error for a path that should be a directory. `given_as` is the name of the argument, if it is known."""
    role = f" (given as {given_as})" if given_as else ""
    if os.path.exists(path):
        remedy = f"Give the directory that it is in, {path.parent}" if kinds_of(path.parent) else "Give a directory"
        return InputError(f"it is a file, not a directory{role}", remedy, path)
    return no_such_path(path, f"there is no such directory{role}")


def no_such_path(path: Path, cause: str) -> InputError:
    """The error for a path that does not exist. It names the first part that is missing, and a similar name."""
    missing = next((part for part in reversed(path.parents) if not os.path.exists(part)), path)
    if os.path.islink(missing):
        return InputError(f"it is a link to {missing.readlink()}, which does not exist", "Mend the link", missing)
    try:
        similar = difflib.get_close_matches(missing.name, os.listdir(missing.parent), n=1, cutoff=0.75)
    except OSError:
        similar = []
    if missing != path:
        cause += f", as {missing} does not exist"
    remedy = "Check the path" if path.is_absolute() else f"Check the path, which starts at {Path.cwd()}"
    if similar:
        remedy += f"; a similar one is {missing.with_name(similar[0])}"
    return InputError(cause, remedy, path)
