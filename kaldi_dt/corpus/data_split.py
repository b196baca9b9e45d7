"""Parts of a data dir: a dev set that is held out of it, or any of its utterances."""

from collections.abc import Collection, Sequence
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.data_dir import DataDir, write_data_dir
from kaldi_dt.io.kaldi.streams import copy_file
from kaldi_dt.io.kaldi.text import read_keyed
from kaldi_dt.training.held_out import held_out_keys

FEWEST_TO_SPLIT = 10
_DEV_SHARE = 0.1
_FRAMES_A_SECOND = 100
_OF_UTTERANCES = ("text", "utt2spk", "segments", "utt2dur", "utt2uniq", "utt2num_frames", "feats.scp")
_OF_RECORDINGS = ("wav.scp", "reco2dur")
_OF_FEATURES = ("frame_shift", "feature_options.json")


def durations(data: DataDir) -> dict[str, float]:
    """The seconds of each utterance, from `utt2dur`."""
    return {key: float(value) for key, value in read_keyed(data.path / "utt2dur", num_fields=2).items()}


def dev_keys(data: DataDir) -> set[str]:
    """A tenth of the speech, up to half an hour. It is whole speakers if there are enough, so that they are unheard."""
    if len(data.utt2spk) < FEWEST_TO_SPLIT:
        cause = f"it has {len(data.utt2spk)} utterances, too few to hold some out"
        raise InputError(cause, f"Give at least {FEWEST_TO_SPLIT}, or --only-aligner true", data.path)
    frames = {key: round(_FRAMES_A_SECOND * seconds) for key, seconds in durations(data).items()}
    return held_out_keys(frames, data.utt2spk, data.utt2uniq, _DEV_SHARE)


def write_subset(data: DataDir, keys: Collection[str], folder: Path) -> None:
    """Write a data dir of these utterances. It uses the audio of `data`, and its features if it has any."""
    wanted = dict.fromkeys(_OF_UTTERANCES, set(keys))
    wanted |= dict.fromkeys(_OF_RECORDINGS, {data.segments[key].recording for key in keys})
    wanted["cmvn.scp"] = {data.utt2spk[key] for key in keys}
    tables = {
        name: {key: value for key, value in read_keyed(data.path / name).items() if key in rows}
        for name, rows in wanted.items()
        if (data.path / name).exists()
    }
    _write_derived(folder, tables, data.path)


def write_union(parts: Sequence[Path], folder: Path) -> None:
    """Write a data dir of the utterances of some others, with their features. It lacks the speakers' statistics."""
    tables = {
        name: {key: value for part in parts for key, value in read_keyed(part / name).items()}
        for name in (*_OF_UTTERANCES, *_OF_RECORDINGS)
        if (parts[0] / name).exists()
    }
    _write_derived(folder, tables, parts[0])


def _write_derived(folder: Path, tables: dict[str, dict[str, str]], source: Path) -> None:
    """The `tables` replace all that were there. What describes the features is copied from the `source`."""
    for name in (*_OF_UTTERANCES, *_OF_RECORDINGS, "cmvn.scp"):
        (folder / name).unlink(missing_ok=True)
    write_data_dir(folder, tables)
    for name in _OF_FEATURES:
        if (source / name).exists():
            copy_file(source / name, folder / name)
