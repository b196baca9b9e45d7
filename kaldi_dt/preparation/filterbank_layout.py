"""Whether a data dir has log filterbanks, and which of their columns is the energy."""

from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.gdt.filterbanks import begins_with_energy, check_log_filterbanks
from kaldi_dt.gdt.transform import Layout
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.kaldi.text import parse_boolean, parse_settings, read_config
from kaldi_dt.numeric.arrays import Array

_UTTERANCES = 40  # The features are judged by this many utterances.
_FRAMES_EACH = 1000
DEFAULT_MEL_BINS = 23  # Kaldi's.
_SETTINGS: dict[str, Any] = {"num_mel_bins": int, "use_energy": parse_boolean, "htk_compat": parse_boolean}


def filterbank_layout(data: DataDir, energy: str, num_ceps: int, blocks: int) -> Layout:
    """Check that `data` has log filterbanks, and return their layout with `blocks` orders of deltas.

    `energy` is "first", "last", "none" or "auto".
    """
    with error_context(data.path / "feats.scp"):
        frames = _some_frames(data)
        check_log_filterbanks(frames)
        columns = frames.shape[1]
        if energy == "auto":
            energy = _configured_energy(data.path / "conf/fbank.conf", columns)
            energy = energy or ("first" if begins_with_energy(frames) else "none")
        energy_column = {"first": 0, "last": columns - 1, "none": None}[energy]
        layout = Layout(columns, energy_column, num_ceps, blocks)
        if num_ceps >= len(layout.bands):
            cause = f"{len(layout.bands)} bands are too few for {num_ceps} cepstra"
            raise InputError(cause, "Lower --num-ceps, or make features with more mel bins")
    return layout


def _some_frames(data: DataDir) -> Array:
    """Read (frames, dim) stored features, spread evenly over the data."""
    source = FeatureSource(data, Pipeline(norm_means=False, delta_order=0))
    read = dict(source.read(source.keys[:: -(-len(source.keys) // _UTTERANCES)]))
    found = {key: feats for key, feats in read.items() if not isinstance(feats, str)}
    if not found:
        raise InputError(f"no features can be read ({next(iter(read.values()))})", "Mend the data dir")
    if len({feats.shape[1] for feats in found.values()}) > 1:
        raise InputError("the utterances have features of different dimensions", "Make them all again with make-fbank")
    return np.concatenate([feats[:: -(-len(feats) // _FRAMES_EACH)] for feats in found.values()])


def _configured_energy(path: Path, columns: int) -> str:
    """Tell where the energy is from the options that make-fbank saved; "" if none fit the features."""
    if not path.exists():
        return ""
    given = parse_settings([setting for setting in read_config(path) if setting.name in _SETTINGS], _SETTINGS)
    use_energy = given.get("use_energy", False)
    if given.get("num_mel_bins", DEFAULT_MEL_BINS) + int(use_energy) != columns:
        return ""
    if not use_energy:
        return "none"
    return "last" if given.get("htk_compat") else "first"
