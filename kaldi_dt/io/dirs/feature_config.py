"""The files that say how features are made: a configuration such as `conf/mfcc.conf`, and VTLN's tables."""

from pathlib import Path
from typing import Any, NamedTuple

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.pitch import PROCESSING, TRACKING, WITH_PITCH, pitch_settings
from kaldi_dt.features.spectral import Extractor, default_settings
from kaldi_dt.io.kaldi.text import (
    parse_boolean,
    parse_settings,
    read_config,
)

WARP_TABLES = ("spk2warp", "utt2warp")  # The first that a data dir has is used.
# These options of Kaldi's programs change nothing in the features.
_WITHOUT_EFFECT = ("debug_mel", "max_feature_vectors", "print_args", "verbose")


class PitchConfigs(NamedTuple):
    """The files with the options of compute-kaldi-pitch-feats, and of process-kaldi-pitch-feats if there is one."""

    tracking: str
    processing: str


def read_extractor(kind: str, config: Path, pitch: PitchConfigs | None = None) -> Extractor:
    """The extractor of `kind`, "mfcc" or "fbank", with the settings of Kaldi's configuration files."""
    settings = _read_settings(config, default_settings(kind), kind)
    with error_context(config):
        extractor = Extractor(kind, settings)
    if not pitch:
        return extractor
    options = _read_settings(Path(pitch.tracking), TRACKING, "pitch")
    if pitch.processing:
        options |= _read_settings(Path(pitch.processing), PROCESSING, "pitch-postprocess")
    with error_context(" and ".join(filter(None, pitch))):
        return Extractor(WITH_PITCH, settings | pitch_settings(options))


def _read_settings(config: Path, defaults: dict[str, Any], role: str) -> dict[str, Any]:
    if not config.exists():
        remedy = f"Create it (empty for the defaults), or give --{role}-config"
        raise InputError("there is no such file", remedy, config)
    parsers: dict[str, Any] = {
        name: parse_boolean if isinstance(default, bool) else type(default) for name, default in defaults.items()
    }
    with error_context(config):
        given = [
            setting
            for setting in read_config(config)
            if setting.name not in _WITHOUT_EFFECT and (setting.name, setting.value) != ("output_format", "kaldi")
        ]
        return parse_settings(given, parsers)
