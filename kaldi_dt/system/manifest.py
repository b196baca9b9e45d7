"""`system.json`: what the model in a directory is, as we saved it."""

import json
from enum import Enum
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.exp_dir import ALIGNMENT_MODEL, FINAL_MODEL
from kaldi_dt.io.dirs.feature_record import digest_of
from kaldi_dt.io.kaldi.streams import read_bytes, write_bytes

MANIFEST = "system.json"
FORMAT_VERSION = 1
LIKELIHOOD_SCALE = "likelihood_scale"
LEAST_SCALE = 0.02


class ModelKind(Enum):
    """The kinds of model directory. An HMM's pdfs are scored by any model of `kinds.KINDS`."""

    HMM = "HMM"
    WEIGHTING_TREE = "weighting tree"
    CRF = "CRF"


class SystemManifest(NamedTuple):
    """`adapted` says whether the model takes features after fMLLR."""

    kind: ModelKind
    adapted: bool


def write_manifest(folder: Path, kind: ModelKind) -> None:
    """Describe the `final.mdl` that has just been written."""
    stored = {"format_version": FORMAT_VERSION, "kind": kind.value, **_facts(folder)}
    write_bytes(folder / MANIFEST, f"{json.dumps(stored, indent=1)}\n".encode())


def read_manifest(folder: Path) -> SystemManifest | None:
    """None if there is none, or if the models have changed since, as when Kaldi has trained in the directory."""
    path = folder / MANIFEST
    if not (path.is_file() and (folder / FINAL_MODEL).is_file()):
        return None
    try:
        stored = json.loads(read_bytes(path))
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(f"it has format version {stored['format_version']}", "Upgrade kaldi_dt", path)
        manifest = SystemManifest(ModelKind(stored["kind"]), stored["adapted"])
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError(f"it is damaged ({error})", "Delete it: the directory opens without it", path) from error
    return manifest if all(stored.get(name) == fact for name, fact in _facts(folder).items()) else None


def stored_scale(path: Path) -> float:
    """The likelihood scale in a manifest, or in the results of a stage that made lattices; 1 if there is none."""
    try:
        scale = float(json.loads(read_bytes(path)).get(LIKELIHOOD_SCALE, 1.0)) if path.is_file() else 1.0
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        return 1.0  # Whoever reads the file for itself says that it is damaged.
    if not LEAST_SCALE <= scale <= 1:
        raise InputError(f"its {LIKELIHOOD_SCALE} is {scale:g}", f"Write one from {LEAST_SCALE} to 1", path)
    return scale


def _facts(folder: Path) -> dict[str, object]:
    return {"adapted": (folder / ALIGNMENT_MODEL).exists(), "digest": digest_of(folder / FINAL_MODEL)}
