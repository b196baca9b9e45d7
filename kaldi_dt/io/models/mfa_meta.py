"""`meta.json` or `meta.yaml` of an acoustic model of the Montreal Forced Aligner (MFA), versions 2 and 3.

What a key leaves out has the value that MFA gives it. A key that bears on the features, and that we do not know or
cannot follow, is refused.
"""

import json
import math
import reprlib
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from kaldi_dt import limits
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.pitch import WITH_PITCH, pitch_settings
from kaldi_dt.features.record import FeatureRecord
from kaldi_dt.features.spectral import Extractor
from kaldi_dt.io.kaldi.streams import read_bytes

META_FILES = ("meta.json", "meta.yaml")  # The first that is there counts.
GET_AGAIN = "Download or train the model again"
_USE_MFA = "Align with the Montreal Forced Aligner itself, or give another model"
_ONLY_RATE = 16000.0
_INAUDIBLE_DITHER = 0.01  # In steps of 16-bit audio. MFA's 0.0001 only keeps logarithms finite.
# For each key: the option of Kaldi's program, and MFA's default.
_MFCC_KEYS: dict[str, tuple[str, Any]] = {
    "sample_frequency": ("sample_frequency", _ONLY_RATE),
    "frame_shift": ("frame_shift", 10.0),
    "frame_length": ("frame_length", 25.0),
    "snip_edges": ("snip_edges", True),
    "dither": ("dither", 0.0),
    "preemphasis_coefficient": ("preemphasis_coefficient", 0.97),
    "num_mel_bins": ("num_mel_bins", 23),
    "low_frequency": ("low_freq", 20.0),
    "high_frequency": ("high_freq", 7800.0),
    "num_coefficients": ("num_ceps", 13),
    "use_energy": ("use_energy", False),
    "energy_floor": ("energy_floor", 0.0),
    "raw_energy": ("raw_energy", True),
    "cepstral_lifter": ("cepstral_lifter", 22.0),
}
_FRAMING = ("sample_frequency", "frame_shift", "frame_length", "snip_edges")
_PITCH_KEYS = {"min_f0": 50.0, "max_f0": 800.0, "penalty_factor": 0.1, "delta_pitch": 0.005}
# We can follow only these values.
_FIXED_KEYS = {
    "type": "mfcc",
    "feature_type": "mfcc",
    "uses_voiced": False,
    "adaptive_pitch_range": False,
    "fmllr_update_type": "full",
}
_OTHER_KEYS = (
    *("use_pitch", "use_voicing", "use_delta_pitch", "normalize_pitch", "uses_cmvn"),
    *("uses_speaker_adaptation", "fmllr", "uses_splices", "lda", "splice_left_context", "splice_right_context"),
    # MFA takes deltas just when there is no lda.mat, whatever these say. No release acted on `pitch`.
    *("uses_deltas", "deltas", "pitch"),
    # These steer the work, and are not what the model has learnt.
    *("allow_downsample", "allow_upsample", "silence_weight"),
)
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text", dict: "a table", list: "a list"}


class Table(NamedTuple):
    """Values by key, from the file `path`."""

    values: dict[Any, Any]
    path: Path

    def get(self, key: str, default: Any) -> Any:
        """A value of the type of `default`, which stands in for a missing or empty one."""
        value, kind = self.values.get(key), type(default)
        if value is None:
            return default
        if kind is float and type(value) is int and abs(value) < 1 << 63:
            return float(value)
        if type(value) is not kind or (kind is float and not math.isfinite(value)):
            raise InputError(f"it must be {_KINDS[kind]}, not {reprlib.repr(value)}", GET_AGAIN, self.path, key)
        return value

    def table(self, key: str) -> "Table":
        return Table(self.get(key, {}), self.path)

    def name(self, key: str, default: str) -> str:
        """A word or a phone."""
        return self.checked_name(key, self.get(key, default))

    def checked_name(self, key: str, name: Any) -> str:
        if not (isinstance(name, str) and name.split() == [name] and not any("\ud800" <= c <= "\udfff" for c in name)):
            raise InputError(f"{reprlib.repr(name)} cannot be a word or a phone", GET_AGAIN, self.path, key)
        return name

    def probability(self, key: str, default: float) -> float:
        if not 0 <= (value := self.get(key, default)) < 1:
            raise InputError(f"{value:g} is not a probability below 1", GET_AGAIN, self.path, key)
        return value

    def refuse(self, key: str, cause: str) -> NoReturn:
        raise InputError(cause, _USE_MFA, self.path, key)

    def require(self, key: str, only: Any) -> None:
        if (value := self.get(key, only)) != only:
            self.refuse(key, f"only {json.dumps(only)} is supported, not {reprlib.repr(value)}")


def read_meta(path: Path) -> Table:
    """YAML may hold plain data only. MFA itself would run what its tags name."""
    data = read_bytes(path)
    try:
        values = json.loads(data) if path.name.endswith(".json") else _plain_yaml(data)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"it cannot be read as plain data ({' '.join(str(error).split())})", GET_AGAIN, path
        ) from error
    if not isinstance(values, dict) or "features" not in values:
        raise InputError("it does not describe an acoustic model", "Give one of MFA's acoustic models", path)
    meta = Table(values, path)
    if isinstance(values["features"], str):
        meta.refuse("features", "the model is from MFA 1, which did not record how its features are made")
    meta.require("architecture", "gmm-hmm")
    meta.require("multilingual_ipa", False)  # Early releases then rewrote the dictionary's phones.
    features = meta.table("features")
    for key in features.values:
        if key not in (*_MFCC_KEYS, *_PITCH_KEYS, *_FIXED_KEYS, *_OTHER_KEYS):
            features.refuse(str(key), "this option of the features is not known")
    for key, only in _FIXED_KEYS.items():
        features.require(key, only)
    if "phone_mapping" in values and features.get("sample_frequency", _ONLY_RATE) != _ONLY_RATE:
        features.refuse("sample_frequency", "MFA 3 reads all audio at 16000 Hz, and has taken that for this rate")
    return meta


def _plain_yaml(data: bytes) -> Any:
    import yaml

    try:
        return yaml.safe_load(data)
    except yaml.YAMLError as error:
        raise ValueError(str(error).partition("\n  in ")[0]) from error


def splice_contexts(meta: Table) -> tuple[int, int]:
    """The frames on the left and on the right that `lda.mat` takes."""
    features = meta.table("features")
    left, right = (features.get(f"splice_{side}_context", 3) for side in ("left", "right"))
    if not 0 <= min(left, right) <= max(left, right) <= limits.CONTEXT_FRAMES:
        raise InputError("it is out of range", GET_AGAIN, meta.path, "splice_left_context or splice_right_context")
    return (3, 3) if "phone_mapping" in meta.values else (left, right)  # MFA 3 records them, and always takes 3.


def feature_record(meta: Table, copies: int, columns: int) -> FeatureRecord:
    """The features of which `copies` side by side, as deltas or splices, make the `columns` that the model takes."""
    features = meta.table("features")
    settings = {option: features.get(key, default) for key, (option, default) in _MFCC_KEYS.items()}
    if 0 < settings["dither"] < _INAUDIBLE_DITHER:
        settings["dither"] = 0.0
    cepstra = settings["num_ceps"]
    kind, pitch_dims = "mfcc", range(0)
    if features.get("use_pitch", False):
        pitch = {name: settings[name] for name in _FRAMING} | {
            key: features.get(key, default) for key, default in _PITCH_KEYS.items()
        }
        chosen = _pitch_columns(features, columns // copies - cepstra)
        kind, settings = WITH_PITCH, settings | pitch_settings(pitch | chosen)
        pitch_dims = range(cepstra, cepstra + sum(chosen.values()))
    if (made := copies * (cepstra + len(pitch_dims))) != columns:
        meta.refuse("features", f"they make {made} values a frame, but the model takes {columns}")
    try:
        with error_context(meta.path, "features"):
            extractor = Extractor(kind, settings | {"allow_downsample": True, "allow_upsample": True})
    except InputError as error:
        error.remedy = GET_AGAIN
        raise
    # Until 2.1, which brought `use_voicing`, MFA took the speaker's mean off the pitch too.
    unnormalised = tuple(pitch_dims) if "use_voicing" in features.values else ()
    return FeatureRecord(kind, extractor.settings | {"vtln_map": False}, fake_cmvn_dims=unnormalised)


def _pitch_columns(features: Table, count: int) -> dict[str, bool]:
    """MFA does not record whether it took the pitch's change, so the `count` of the columns has to tell."""
    has_voicing = features.get("use_voicing", True) or count > 2  # In MFA 2 the change brought the voicing with it.
    is_normalised = features.get("normalize_pitch", True)
    return {
        "add_pov_feature": has_voicing,
        "add_normalized_log_pitch": is_normalised,
        "add_delta_pitch": count > 1 + has_voicing,
        "add_raw_log_pitch": not is_normalised,
    }
