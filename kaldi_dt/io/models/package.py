"""A model to use and hand on: one folder or zip with `model.json` and ordinary Kaldi directories.

Readers ask for files by fixed names, so no name in a zip or in `model.json` decides what is read.
"""

import itertools
import json
import math
import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any, cast

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.record import FeatureRecord
from kaldi_dt.io.corpora import normalisation_file
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.exp_dir import FINAL_MODEL
from kaldi_dt.io.dirs.feature_record import RECORD, read_record
from kaldi_dt.io.dirs.kinds import no_such_path
from kaldi_dt.io.kaldi.streams import PathLike, atomic_file, copy_file, read_bytes, write_bytes, writing
from kaldi_dt.io.kaldi.zipped import open_zip
from kaldi_dt.language.normalisation import Normalisation
from kaldi_dt.messages import log

MANIFEST = "model.json"
CARD = "README.txt"
ACOUSTIC_DIR = "acoustic"
ALIGNER_DIR = "aligner"
LANG_DIR = "lang"
GRAPH_DIR = "graph"
GRAPH = f"{GRAPH_DIR}/HCLG.fst"
GRAMMAR = f"{GRAPH_DIR}/G.fst"
LANGUAGE_MODEL = f"{GRAPH_DIR}/whole.ngrams"
FORMAT = "kaldi_dt model"
FORMAT_VERSION = 2
EXPORT_AGAIN = "Copy the model again, or make it again with export-model"
_CALIBRATION_WEIGHTS = 4
_ENTRIES = {MANIFEST, CARD, ACOUSTIC_DIR, ALIGNER_DIR, LANG_DIR, GRAPH_DIR}
_LEFT_BY_FILE_MANAGERS = {".DS_Store", "Thumbs.db", "desktop.ini"}
_OF_THE_CORPUS = ("data", "words", "added", "adapted")  # On the card.
_NOT_A_MODEL = "Give the folder or zip that train or export-model made, or one of the Montreal Forced Aligner"
_PART = re.compile(rf"({ACOUSTIC_DIR}|{ALIGNER_DIR}|{LANG_DIR}|{LANG_DIR}/phones|{GRAPH_DIR})/[^/\0]+")
_LARGEST_WEIGHT = 1000


@dataclass(frozen=True)
class Manifest:
    """What `model.json` holds."""

    normalisation: Normalisation
    lm_weight: float
    word_penalty: float
    files: tuple[str, ...]  # Many parts are optional, and a model that had lost one would quietly do worse.
    card: dict[str, Any]  # For people: the data and the errors. Nothing depends on it.
    boundary_offsets: dict[str, dict[str, float]] = field(default_factory=dict)  # Seconds, by left and right phone.
    calibration: tuple[float, ...] = ()  # Of the confidences, if it was fitted on a dev set.


@dataclass(frozen=True)
class ModelPackage:
    """An opened model. Its paths may lie in a zip, so only this package's readers can be given them."""

    root: Path
    manifest: Manifest

    @property
    def acoustic_dir(self) -> Path:
        return self.root / ACOUSTIC_DIR

    @property
    def aligner_dir(self) -> Path:
        """The system that aligns, which need not be the one that recognises best."""
        has_own = f"{ALIGNER_DIR}/final.mdl" in self.manifest.files
        return self.root / ALIGNER_DIR if has_own else self.acoustic_dir

    @property
    def lang_dir(self) -> Path:
        return self.root / LANG_DIR

    @property
    def graph_file(self) -> Path:
        """A model that is only for aligning lacks it."""
        if not (self.root / GRAPH).exists():
            cause = "the model has no graph, so by itself it can only align"
            raise InputError(cause, "Give --lm or --words, or export it with a graph dir", self.root)
        return self.root / GRAPH

    @property
    def has_graph(self) -> bool:
        return GRAPH in self.manifest.files

    @property
    def has_lm(self) -> bool:
        """Whether it has a whole language model, and the grammar of its graph."""
        return LANGUAGE_MODEL in self.manifest.files


def open_package(path: PathLike) -> ModelPackage:
    """Open a model's folder or zip, or the output directory of `train`, and read its small files."""
    root = _root_of(Path(path))
    manifest = _read_manifest(root / MANIFEST)
    _check_complete(root, manifest)
    return ModelPackage(root, manifest)


def features_of(folder: Path) -> FeatureRecord:
    """The record in one of a model's acoustic directories."""
    stored = read_record(required_file(folder, RECORD, EXPORT_AGAIN))
    if not stored or not stored.record.is_exportable:
        raise InputError("it does not describe features that a model can make", EXPORT_AGAIN, folder / RECORD)
    return stored.record


def _check_complete(root: Path, manifest: Manifest) -> None:
    for name in manifest.files:
        if not (root / name).is_file():
            raise InputError("this part of the model is missing", EXPORT_AGAIN, root / name)


def files_in(folder: Path) -> tuple[str, ...]:
    """The names of the files below a folder, as a manifest and a zip have them."""
    return tuple(sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()))


def copy_parts(old: ModelPackage, folder: Path, but: Collection[str] = ()) -> None:
    """Copy a model's files, except its manifest, its card, and those of these names."""
    for name in old.manifest.files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if name not in but:
            copy_file(old.root / name, folder / name)


def _root_of(path: Path) -> Path:
    if not path.exists():
        raise no_such_path(path, "there is no such model")
    if path.is_dir():
        for folder in (path, path / "model"):
            if (folder / MANIFEST).is_file():
                return folder
        if (path / FINAL_MODEL).exists():
            remedy = "Make a model of it: kaldi-dt export-model <exp-dir> <lang> <graph-dir> <out>"
            raise InputError("it is an experiment directory, not a whole model", remedy, path)
        raise InputError(f"it is not a model, as it has no {MANIFEST}", _NOT_A_MODEL, path)
    if not path.is_file() or not read_bytes(path, may_be=lambda _: False).startswith(b"PK"):
        raise InputError("it is not a model, as it is neither a folder nor a zip", _NOT_A_MODEL, path)
    top = open_zip(path)
    # Zipping a model's folder by hand puts everything one level down.
    manifests = [name for name in map(PurePosixPath, top.archive.namelist()) if name.name == MANIFEST]
    if len(manifests) != 1:
        raise InputError(f"it is not a model, as it has {len(manifests)} files called {MANIFEST}", _NOT_A_MODEL, path)
    return cast(Path, top / str(manifests[0].parent))


def _read_manifest(path: Path) -> Manifest:
    try:
        stored = json.loads(read_bytes(path))
        if stored["format"] != FORMAT:
            raise InputError("it describes another program's model", _NOT_A_MODEL, path)
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(f"it has format version {stored['format_version']}", "Upgrade kaldi_dt", path)
        lm_weight, word_penalty = float(stored["lm_weight"]), float(stored["word_penalty"])
        if not (1 / _LARGEST_WEIGHT <= lm_weight <= _LARGEST_WEIGHT and math.fabs(word_penalty) <= _LARGEST_WEIGHT):
            raise ValueError("a weight is out of range")
        files = tuple(stored["files"])
        if not all(map(_PART.fullmatch, files)):
            raise ValueError("it lists a file outside the model")
        with error_context(path):
            normalisation = normalisation_file.from_json(stored["normalisation"])
        offsets = {
            left: {right: float(seconds) for right, seconds in own.items()}
            for left, own in stored.get("boundary_offsets", {}).items()
        }
        calibration = tuple(map(float, stored.get("calibration", ())))
        if not all(map(math.isfinite, [*calibration, *(each for own in offsets.values() for each in own.values())])):
            raise ValueError("a correction is not a number")
        if len(calibration) not in (0, _CALIBRATION_WEIGHTS):
            raise ValueError("the calibration has another number of weights")
        return Manifest(normalisation, lm_weight, word_penalty, files, dict(stored["card"]), offsets, calibration)
    except (ValueError, TypeError, AttributeError, KeyError, OverflowError, RecursionError) as error:
        raise InputError(f"it is not a sound description of a model ({error})", EXPORT_AGAIN, path) from error


def write_manifest(folder: Path, manifest: Manifest) -> None:
    stored = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "normalisation": normalisation_file.as_json(manifest.normalisation),
        "lm_weight": manifest.lm_weight,
        "word_penalty": manifest.word_penalty,
        "files": manifest.files,
        "card": manifest.card,
        "calibration": manifest.calibration,
        "boundary_offsets": manifest.boundary_offsets,
    }
    write_bytes(folder / MANIFEST, f"{json.dumps(stored, indent=1)}\n".encode())


@contextmanager
def new_package(out: Path) -> Iterator[Path]:
    """An empty folder to fill. When the block ends well it becomes `out`: a zip if that name ends in `.zip`.

    An earlier model there is replaced, unless it is of other data. Then it is kept beside the new one.
    """
    as_zip = out.suffix.lower() == ".zip"
    _check_replaceable(out, as_zip)
    target = out.resolve()
    with writing(out):
        target.parent.mkdir(parents=True, exist_ok=True)
        work = Path(tempfile.mkdtemp(prefix=f".{target.name}.", suffix=".partial", dir=target.parent))
        try:
            folder = work / "new"
            folder.mkdir()
            yield folder
            new = work / "new.zip" if as_zip else folder
            if as_zip:
                _write_zip(folder, new)
            if target.is_file() or (target / MANIFEST).exists():
                _make_way(target, _read_manifest(folder / MANIFEST), work / "old")
            elif target.exists():
                target.rename(work / "old")
            new.rename(target)
        finally:
            shutil.rmtree(work, ignore_errors=True)


def _make_way(earlier: Path, new: Manifest, trash: Path) -> None:
    card = _read_manifest(_root_of(earlier) / MANIFEST).card
    if all(card.get(name) == new.card.get(name) for name in _OF_THE_CORPUS):
        earlier.rename(trash)
        return
    stem, suffix = (earlier.stem, earlier.suffix) if earlier.is_file() else (earlier.name, "")
    backups = (earlier.with_name(f"{stem}.backup.{number}{suffix}") for number in itertools.count(1))
    backup = earlier.rename(next(path for path in backups if not os.path.lexists(path)))
    log.warning("The earlier model was trained on other data. It is now %s.", backup)


def _check_replaceable(out: Path, as_zip: bool) -> None:
    """Only an earlier model, and nothing that a user keeps beside its parts, may be replaced."""
    if not out.exists():
        return
    if out.is_dir() == as_zip:
        raise InputError(f"it is {'a folder' if as_zip else 'a file'} already", "Give another path", out)
    if out.is_dir():
        names = set(os.listdir(out)) - _LEFT_BY_FILE_MANAGERS
        if not names:
            return
        if MANIFEST in names and names - _ENTRIES:
            cause = f"it holds {min(names - _ENTRIES)}, which would be lost"
            raise InputError(cause, "Move that away, or give another path", out)
    try:
        _read_manifest(out / MANIFEST if out.is_dir() else _root_of(out) / MANIFEST)
    except InputError as error:
        raise InputError("it exists and is not a model", "Give a new path, or remove it", out) from error


def _write_zip(folder: Path, target: Path) -> None:
    with atomic_file(target) as file, zipfile.ZipFile(file, "w") as archive:
        for name in files_in(folder):
            entry = zipfile.ZipInfo(name)  # Without a date, so the bytes repeat.
            entry.external_attr = 0o644 << 16
            method = zipfile.ZIP_STORED if name == LANGUAGE_MODEL else zipfile.ZIP_DEFLATED  # That one is mapped.
            archive.writestr(entry, (folder / name).read_bytes(), method)
    try:
        open_zip(target).archive.close()
    except InputError as error:
        raise InputError(f"a zip cannot hold this model: {error.cause}", "Export it as a folder") from error
