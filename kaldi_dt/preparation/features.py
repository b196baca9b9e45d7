"""From a data dir's audio to its features."""

import math
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.passes import Skip
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.framewise import feature_streams, pasted
from kaldi_dt.features.spectral import Extractor
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.feature_config import WARP_TABLES
from kaldi_dt.io.dirs.feature_files import encoded_features
from kaldi_dt.io.kaldi.streams import copy_file
from kaldi_dt.io.kaldi.text import (
    place_of,
    read_config,
    read_keyed,
    read_text,
    write_lines,
)
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.numeric.seeds import seed_of


class EncodedFeatures(NamedTuple):
    """An utterance's entry for an archive, and its length."""

    encoded: bytes
    frames: int
    seconds: float


def read_warps(data: DataDir, extractor: Extractor) -> dict[str, float] | None:
    """Each utterance's VTLN warp factor, if the data dir has a table of them. Each is checked against the settings."""
    path = next((data.path / name for name in WARP_TABLES if (data.path / name).exists()), None)
    if path is None:
        return None
    warps: dict[str, float] = {}
    checked = set()
    for key, text in read_keyed(path, num_fields=2).items():
        try:
            warps[key] = float(text)
        except ValueError:
            warps[key] = math.nan
        if not 0 < warps[key] < math.inf:
            raise InputError(f"{text!r} is not a warp factor", "Write a number such as 0.95", place_of(path, key), key)
        if warps[key] not in checked:
            with error_context(path, key):
                extractor.with_settings(vtln_warp=warps[key])
            checked.add(warps[key])
    if path.name == "utt2warp":
        return warps
    return {key: warps[speaker] for key, speaker in data.utt2spk.items() if speaker in warps}


def check_success(work: Workspace, data: DataDir, min_success: float, config: str) -> None:
    """Raise an InputError if too few utterances have features. Those that have no audio are counted as skipped."""
    work.counts.skipped |= {key: "no entry in wav.scp or segments" for key in data.utt2spk if key not in data.segments}
    counts = UtteranceCounts.of(data.utt2spk.keys() | data.segments.keys(), work.counts.skipped, min_success)
    counts.check(data.path / "wav.scp", f"Check the audio, and --sample-frequency and --allow-downsample in {config}")


def describe_features(data: Path, extractor: Extractor, config: Path, channel: int | None) -> None:
    """Write `frame_shift`, and a copy of the configuration that has `channel` too if that is given."""
    milliseconds = extractor.settings["frame_shift"]
    seconds = f"{milliseconds / 1000:g}"
    if milliseconds.is_integer() and any(setting.name == "frame_shift" for setting in read_config(config)):
        seconds = f"{milliseconds / 1000:.3f}"  # Kaldi spells it so, and its combine_data.sh compares the bytes.
    write_lines(data / "frame_shift", [seconds])

    copy = data / "conf" / f"{extractor.spectral_kind}.conf"
    copy.parent.mkdir(exist_ok=True)
    if channel is None:
        copy_file(config, copy)
    else:
        write_lines(copy, [*read_text(config).splitlines(), f"--channel={channel}"])


def features_of(
    extractor: Extractor,
    warps: dict[str, float] | None,
    compress: bool,
    tolerance: int,
    key: str,
    samples: Array,
    rate: int,
) -> EncodedFeatures:
    """The features of one utterance, warped if there are `warps`. Its pitch may be off by `tolerance` frames."""
    if warps is not None:
        if key not in warps:
            raise Skip("no VTLN warp factor")
        extractor = extractor.with_settings(vtln_warp=warps[key])
    streams = feature_streams(extractor, samples, rate, seed_of(key))
    feats = pasted(streams)
    if not len(feats):
        raise Skip("too little audio")
    if max(map(len, streams)) > len(feats) + tolerance:
        raise Skip("MFCCs and pitch whose lengths differ by more than --paste-length-tolerance")
    return EncodedFeatures(encoded_features(feats, compress), len(feats), len(samples) / rate)
