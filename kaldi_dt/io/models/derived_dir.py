"""A data dir that has another one's utterances, with new features."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from kaldi_dt.io.corpora.attribute_table import ATTRIBUTE_NAMES
from kaldi_dt.io.dirs.data_dir import DataDir, write_data_dir
from kaldi_dt.io.dirs.exp_dir import copy_files
from kaldi_dt.io.dirs.frame_times import FRAME_TIMES
from kaldi_dt.io.kaldi.text import fields, flag, read_keyed, write_lines
from kaldi_dt.io.models.encoder_files import TRANSFORM
from kaldi_dt.io.models.vfr_models import BOX

MFCC_CONFIG = "conf/mfcc.conf"
_BY_UTTERANCE = ("utt2spk", "text", "segments", "utt2dur", "utt2uniq", "utt2lang")
_BY_SPEAKER = ("spk2gender",)
_BY_RECORDING = ("wav.scp", "reco2dur", "reco2file_and_channel")
_ABOUT_FEATURES = (
    "feats.scp",
    "cmvn.scp",
    "frame_shift",
    "delta_opts",
    "splice_opts",
    TRANSFORM,
    FRAME_TIMES,
    ATTRIBUTE_NAMES,
    BOX,
    MFCC_CONFIG,
)


def copy_utterances(source: DataDir, target: Path, keys: Collection[str]) -> None:
    """Give `target` the tables of these utterances, and remove all that described its old features."""
    for name in (*_ABOUT_FEATURES, *_BY_UTTERANCE, *_BY_SPEAKER, *_BY_RECORDING):
        (target / name).unlink(missing_ok=True)

    def copy(names: tuple[str, ...], kept: Collection[str]) -> dict[str, dict[str, str]]:
        tables = {name: read_keyed(source.path / name) for name in names if (source.path / name).exists()}
        tables = {name: {key: rest for key, rest in table.items() if key in kept} for name, table in tables.items()}
        write_data_dir(target, tables)
        return tables

    by_utterance = copy(_BY_UTTERANCE, keys)
    copy(_BY_SPEAKER, set(by_utterance["utt2spk"].values()))
    recordings = keys
    if "segments" in by_utterance:
        recordings = {fields(rest)[0] for rest in by_utterance["segments"].values() if rest}
    copy(_BY_RECORDING, recordings)
    copy_files(source.path, target, ("stm", "glm"))


def write_timing(folder: Path, shift: float, has_deltas: bool) -> None:
    """Write `frame_shift`, in seconds. With `has_deltas`, later stages are told to add neither deltas nor neighbours.

    Splicing such features would make them reach so far that an HMM makes more errors.
    """
    write_lines(folder / "frame_shift", [f"{shift:g}"])
    if has_deltas:
        write_lines(folder / "delta_opts", ["--delta-order=0"])
        write_lines(folder / "splice_opts", ["--left-context=0 --right-context=0"])


def write_mfcc_config(folder: Path, settings: dict[str, Any]) -> None:
    """Write `conf/mfcc.conf` with these options of Kaldi's compute-mfcc-feats."""
    (folder / MFCC_CONFIG).parent.mkdir(exist_ok=True)
    write_lines(folder / MFCC_CONFIG, (f"{flag(name)}={str(value).lower()}" for name, value in settings.items()))
