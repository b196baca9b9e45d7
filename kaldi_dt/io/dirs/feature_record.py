"""`feature_options.json`: the options that made a data dir's features, or those that a model was trained on.

Kaldi's scripts know nothing of this file, and leave it behind when they remake features or a model. So it lists digests
of the archives or models that it describes, and holds for no others. A copy lies beside the archives, where it is found
from the subsets, copies and combinations that Kaldi's scripts make of a data dir.
"""

import hashlib
import json
import os
import re
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.features.record import Difference, FeatureRecord, FrontEndStep, differences
from kaldi_dt.features.spectral import default_settings
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.kaldi.matrices import parse_matrix
from kaldi_dt.io.kaldi.streams import PathLike, read_bytes, split_offset, write_bytes
from kaldi_dt.io.kaldi.tables import ScriptReader

RECORD = "feature_options.json"
FORMAT_VERSION = 1
_FINAL_MODELS = ("final.mdl", "crf.npz", "attributes.npz", "selectors.npz")
_SAMPLED_BYTES = 1 << 16
_DIGEST_DIGITS = 16

Comparison = Callable[[FeatureRecord, FeatureRecord], list[Difference]]


class StoredRecord(NamedTuple):
    record: FeatureRecord
    digests: list[str]  # Of the files that it describes.


def digest_of(path: Path) -> str:
    """A digest of a file's size, start and end. Other features or parameters differ all through their file."""
    with open(path, "rb") as file:
        start = file.read(_SAMPLED_BYTES)
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - _SAMPLED_BYTES, 0))
        return hashlib.sha256(b"%d %b%b" % (size, start, file.read(_SAMPLED_BYTES))).hexdigest()[:_DIGEST_DIGITS]


def read_record(path: Path) -> StoredRecord | None:
    """The contents of a file of this format, whether or not they still hold; None if there is no such file."""
    if not path.is_file():
        return None
    try:
        stored = json.loads(read_bytes(path))
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(f"it has format version {stored['format_version']}", "Upgrade kaldi_dt", path)
        options = dict(stored["options"])
        for name, default in default_settings(stored["kind"]).items():
            if not isinstance(options[name], str if isinstance(default, str) else int | float):
                raise TypeError(name)
            options[name] = type(default)(options[name])
        steps = [FrontEndStep(str(step["stage"]), dict(step["options"]), str(step["dir"])) for step in stored["steps"]]
        dims = None if stored["fake_cmvn_dims"] is None else tuple(map(int, stored["fake_cmvn_dims"]))
        return StoredRecord(FeatureRecord(stored["kind"], options, tuple(steps), dims), list(stored["digests"]))
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        remedy = "Delete it, or run again the stage that wrote it"
        raise InputError(f"it is not a sound record of feature options ({error})", remedy, path) from error


def _write_record(path: Path, record: FeatureRecord | None, described: Iterable[Path]) -> None:
    if record is None:
        path.unlink(missing_ok=True)
        return
    write_bytes(path, encode_record(record, [digest_of(file) for file in described if file.is_file()]))


def encode_record(record: FeatureRecord, digests: list[str]) -> bytes:
    """The bytes of a file of this format."""
    stored = {
        "format_version": FORMAT_VERSION,
        "kind": record.kind,
        "options": record.options,
        "steps": [step._asdict() for step in record.steps],
        "fake_cmvn_dims": record.fake_cmvn_dims,
        "digests": digests,
    }
    return f"{json.dumps(stored, indent=1)}\n".encode()


def _beside(archive: Path) -> Path:
    """`raw_mfcc_train.feature_options.json` for `raw_mfcc_train.3.ark`."""
    return archive.parent / (re.sub(r"(\.[0-9]+)?\.ark$", "", archive.name) + f".{RECORD}")


def write_data_record(data: Path, archives: list[Path], record: FeatureRecord | None) -> None:
    """Record what made the features in `archives`, which are a data dir's. None removes an earlier record."""
    for path in (data / RECORD, _beside(archives[0])):
        _write_record(path, record, archives)


def write_model_record(folder: Path, record: FeatureRecord | None) -> None:
    """Record the features of the models that are now in `folder`. None removes an earlier record."""
    models = {*folder.glob("*.mdl"), *(folder / name for name in _FINAL_MODELS)}
    _write_record(folder / RECORD, record, sorted(models))


def model_record(folder: PathLike) -> FeatureRecord | None:
    """The features that the model in a directory was trained on; None if that is not known."""
    stored = read_record(Path(folder, RECORD))
    models = [Path(folder, name) for name in _FINAL_MODELS]
    if stored and all(digest_of(model) in stored.digests for model in models if model.is_file()):
        return stored.record
    return None


def data_records(data: PathLike) -> list[FeatureRecord]:
    """What made a data dir's features: several if data dirs were combined, and none unless all of it is known."""
    data_dir = DataDir(data)
    try:
        locations = data_dir.feats.values()
    except InputError:  # A stage that needs the features says what is wrong with them.
        return []
    read_once = cache(read_record)
    records: list[FeatureRecord] = []
    for name in dict.fromkeys(map(_archive_of, locations)):
        if name is None or not os.path.isfile(name) or not os.access(name, os.R_OK):
            return []
        candidates = filter(None, map(read_once, (data_dir.path / RECORD, _beside(Path(name)))))
        record = next((stored.record for stored in candidates if digest_of(Path(name)) in stored.digests), None)
        if record is None:
            return []
        if record not in records:
            records.append(record)
    fake_dims = _fake_cmvn_dims(data_dir)
    return [replace(record, fake_cmvn_dims=fake_dims) for record in records]


def data_record(data: PathLike) -> FeatureRecord | None:
    """What made a data dir's features, if that is known and is the same for all of them."""
    records = data_records(data)
    if not records or any(differences(other, records[0]) for other in records[1:]):
        return None
    return records[0]


def _archive_of(location: str) -> str | None:
    """The file of an scp entry; None for a command or a choice of columns, which give other features than it holds."""
    archive, offset = split_offset(re.sub(r"\[[0-9:]+\]$", "", location))
    return None if offset is None or "|" in archive else archive


def _fake_cmvn_dims(data: DataDir) -> tuple[int, ...] | None:
    """The dimensions that the first speaker's statistics leave as they are, whichever tool computed them."""
    try:
        speaker, location = next(iter(data.cmvn.items()))
        if _archive_of(location) is None:
            return None
        with closing(ScriptReader(parse_matrix, "CMVN statistics")) as script:
            stats = script.read(speaker, location)
    except InputError:
        return None
    if len(stats) != 2 or not stats.size:
        return None
    return tuple(np.flatnonzero((stats[0, :-1] == 0) & (stats[1, :-1] == stats[0, -1])).tolist())


def describe_differences(
    records: list[FeatureRecord], model: FeatureRecord | None, compare: Comparison = differences
) -> list[str]:
    """A phrase for each option in which any of `records` differs from a model's, if that is known."""
    found = [difference for record in records for difference in compare(record, model)] if model else []
    phrases = (f"{option} is {_spelt(ours)}, not {_spelt(theirs)}" for option, ours, theirs in found)
    return list(dict.fromkeys(phrases))


def _spelt(value: Any) -> str:
    if value is None:
        return "auto"
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def refuse_differences(data: PathLike, reference: PathLike, phrases: list[str]) -> None:
    """Raise an InputError if there are `phrases` from `describe_differences`."""
    if phrases:
        cause = f"its features were not made as those of {reference}: {'; '.join(phrases)}"
        remedy = f"Make them again with the options in {Path(reference, RECORD)}; or if this is meant, remove that file"
        raise InputError(cause, remedy, data)


def check_alike(data: PathLike, records: list[FeatureRecord]) -> None:
    """Refuse a combination of data dirs whose features differ."""
    if records and (mixed := describe_differences(records[1:], records[0])):
        cause = f"it mixes features that were made differently: for some, {'; '.join(mixed)}"
        raise InputError(cause, "Make them all with the same options", data)


def check_features(data: PathLike, model_dir: PathLike) -> None:
    """Refuse features that are known to differ from a model's. A stage's run does this, if it has one."""
    if model := model_record(model_dir):
        refuse_differences(data, model_dir, describe_differences(data_records(data), model))
