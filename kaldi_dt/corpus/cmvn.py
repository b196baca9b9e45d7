"""Writing the statistics for cepstral mean and variance normalisation (CMVN) of each speaker of a data dir."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import closing
from pathlib import Path

import numpy as np

from kaldi_dt.corpus.audio_findings import utterances_with
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError
from kaldi_dt.features.transforms import cmvn_stats, fake_cmvn_stats, two_channel_cmvn_stats
from kaldi_dt.io.corpora.audio import SILENT
from kaldi_dt.io.dirs.data_dir import DataDir, required_file, write_data_dir
from kaldi_dt.io.dirs.feature_files import FeatureFiles, outdate_splits
from kaldi_dt.io.kaldi.matrices import parse_matrix, put_matrix
from kaldi_dt.io.kaldi.streams import atomic_file
from kaldi_dt.io.kaldi.tables import ScriptReader
from kaldi_dt.io.kaldi.text import fields, read_keyed
from kaldi_dt.io.kaldi.writer import encode
from kaldi_dt.numeric.arrays import Array


def write_cmvn(
    work: Workspace, folder: Path, archive_dir: Path, fake_dims: Collection[int] = (), fake: bool = False
) -> int:
    """Add `cmvn.scp` to the data dir `folder`, with its archive in `archive_dir`. Returns the number of speakers.

    The statistics leave the dimensions in `fake_dims` as they are, and with `fake` all dimensions.
    """
    data = DataDir(folder)
    silent = utterances_with(SILENT, data)  # They would spoil the mean for their speaker's other utterances.
    keys_of_speaker = {}
    for speaker, keys in data.spk2utt.items():
        with_features = [key for key in keys if key in data.feats]
        if with_features:
            keys_of_speaker[speaker] = [key for key in with_features if key not in silent] or with_features
    work.counts.skipped |= {key: "no features" for key in data.utt2spk if key not in data.feats}
    work.counts.used = len(data.utt2spk.keys() & data.feats.keys())
    script_path = folder / "feats.scp"
    work.counts.check(script_path, "Run make-mfcc on this data dir")

    def over_speaker(keys: list[str]) -> Array:
        stats = _speaker_stats(data, keys, script_path)
        dim = stats.shape[1] - 1
        return fake_cmvn_stats(stats, range(dim) if fake else fake_dims)

    all_stats = work.workers.distribute(over_speaker, list(keys_of_speaker.values()), "CMVN")
    return _write_stats(folder, archive_dir, zip(keys_of_speaker, all_stats, strict=True))


def write_two_channel_cmvn(work: Workspace, folder: Path, archive_dir: Path) -> int:
    """As `write_cmvn`, for telephone calls in which each side is one utterance and one speaker."""
    data = DataDir(folder)
    script_path = folder / "feats.scp"
    path = required_file(folder, "reco2file_and_channel", "Write a line `recording call side` for each side")
    calls = defaultdict(list)
    for key, rest in read_keyed(path, num_fields=3).items():
        if key in data.feats and key in data.utt2spk:
            calls[fields(rest)[0]].append(key)
    used = {key for keys in calls.values() for key in keys}
    work.counts.used = len(used)
    work.counts.skipped |= {key: "no features, or no side of a call" for key in data.utt2spk if key not in used}
    work.counts.check(path, "With --two-channel, give a data dir without segments")
    for speaker, keys in data.spk2utt.items():
        if len(keys) > 1:
            remedy = "With --two-channel, make each side of a call a speaker of its own"
            raise InputError("the speaker has several utterances", remedy, folder / "utt2spk", speaker)

    def over_call(keys: list[str]) -> list[Array]:
        separate = [_speaker_stats(data, [key], script_path) for key in keys]  # This also checks the features.
        with closing(ScriptReader(parse_matrix, "feature matrices")) as script:
            sides = [script.read(key, data.feats[key]) for key in keys]
        is_pair = len(sides) == 2 and sides[0].shape == sides[1].shape
        return list(two_channel_cmvn_stats(*sides)) if is_pair else separate

    by_speaker: dict[str, Array] = {}
    for keys, stats in zip(
        calls.values(), work.workers.distribute(over_call, list(calls.values()), "CMVN"), strict=True
    ):
        by_speaker |= {data.utt2spk[key]: own for key, own in zip(keys, stats, strict=True)}
    in_order = [(speaker, by_speaker[speaker]) for speaker in data.spk2utt if speaker in by_speaker]
    return _write_stats(folder, archive_dir, in_order)


def _write_stats(data: Path, archive_dir: Path, stats_of_speakers: Iterable[tuple[str, Array]]) -> int:
    archive_dir.mkdir(parents=True, exist_ok=True)
    archive = (archive_dir / f"cmvn_{data.resolve().name}.ark").absolute()
    with atomic_file(archive) as stream:
        files = FeatureFiles([archive], [stream])
        for speaker, stats in stats_of_speakers:
            files.add(0, speaker, encode(put_matrix, stats, binary=True))
        (data / "cmvn.scp").unlink(missing_ok=True)
        outdate_splits(data)
    files.write_scripts()
    write_data_dir(data, {"cmvn.scp": files.script})
    return len(files.script)


def _speaker_stats(data: DataDir, keys: list[str], script_path: Path) -> Array:
    """The sum of the (2, dim + 1) statistics of one speaker's utterances."""
    total = None
    with closing(ScriptReader(parse_matrix, "feature matrices")) as script:
        for key in keys:
            feats = script.read(key, data.feats[key])
            if not len(feats):
                continue
            stats = cmvn_stats(feats)
            if not np.isfinite(stats).all() or (total is not None and stats.shape != total.shape):
                cause = "the features are not finite, or differ in dimension from the speaker's others"
                raise InputError(cause, "Compute them again", script_path, key)
            total = stats if total is None else total + stats
    if total is None:
        raise InputError("its speaker has no frames", "Remove the speaker's utterances", script_path, keys[0])
    return total
