"""The files that say how features are made: a configuration such as `conf/mfcc.conf`, and VTLN's tables."""

from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.spectral import Extractor, default_settings
from kaldi_dt.io.kaldi.text import (
    parse_boolean,
    parse_settings,
    read_config,
)

WARP_TABLES = ("spk2warp", "utt2warp")  # The first that a data dir has is used.
# These options of Kaldi's programs change nothing in the features.
_WITHOUT_EFFECT = ("debug_mel", "max_feature_vectors", "print_args", "verbose")


def read_extractor(kind: str, config: Path) -> Extractor:
    """The extractor of `kind`, "mfcc" or "fbank", with the settings of a Kaldi configuration file."""
    if not config.exists():
        remedy = f"Create it (empty for the defaults), or give --{kind}-config"
        raise InputError("there is no such file", remedy, config)
    parsers: dict[str, Any] = {
        name: parse_boolean if isinstance(default, bool) else type(default)
        for name, default in default_settings(kind).items()
    }
    with error_context(config):
        given = [
            setting
            for setting in read_config(config)
            if setting.name not in _WITHOUT_EFFECT and (setting.name, setting.value) != ("output_format", "kaldi")
        ]
        return Extractor(kind, parse_settings(given, parsers))
