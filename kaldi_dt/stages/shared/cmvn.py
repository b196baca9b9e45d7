"""Writing the statistics for cepstral mean and variance normalisation (CMVN) of each speaker of a data dir."""

from collections.abc import Collection
from contextlib import closing
from pathlib import Path

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError
from kaldi_dt.features.transforms import cmvn_stats, fake_cmvn_stats
from kaldi_dt.io.dirs.data_dir import DataDir, write_data_dir
from kaldi_dt.io.dirs.feature_files import FeatureFiles
from kaldi_dt.io.kaldi.matrices import parse_matrix, put_matrix
from kaldi_dt.io.kaldi.streams import atomic_file
from kaldi_dt.io.kaldi.tables import ScriptReader
from kaldi_dt.io.kaldi.writer import encode
from kaldi_dt.stages.framework.run import Run


def write_cmvn(run: Run, archive_dir: Path, fake_dims: Collection[int] = (), fake: bool = False) -> int:
    """Add `cmvn.scp` to the data dir `run.dir`, with its archive in `archive_dir`. Returns the number of speakers.

    The statistics leave the dimensions in `fake_dims` as they are, and with `fake` all dimensions.
    """
    data = DataDir(run.dir)
    keys_of_speaker = {}
    for speaker, keys in data.spk2utt.items():
        with_features = [key for key in keys if key in data.feats]
        if with_features:
            keys_of_speaker[speaker] = with_features
    run.counts.skipped |= {key: "no features" for key in data.utt2spk if key not in data.feats}
    run.counts.used = sum(len(keys) for keys in keys_of_speaker.values())
    script_path = run.dir / "feats.scp"
    run.counts.check(script_path, "Run make-mfcc on this data dir")

    def over_speaker(keys: list[str]) -> Array:
        stats = _speaker_stats(data, keys, script_path)
        dim = stats.shape[1] - 1
        return fake_cmvn_stats(stats, range(dim) if fake else fake_dims)

    archive_dir.mkdir(parents=True, exist_ok=True)
    archive = (archive_dir / f"cmvn_{run.dir.resolve().name}.ark").absolute()
    with atomic_file(archive) as stream:
        files = FeatureFiles([archive], [stream])
        all_stats = run.workers.distribute(over_speaker, list(keys_of_speaker.values()), "CMVN")
        for speaker, stats in zip(keys_of_speaker, all_stats, strict=True):
            files.add(0, speaker, encode(put_matrix, stats, binary=True))
        (run.dir / "cmvn.scp").unlink(missing_ok=True)
    write_data_dir(run.dir, {"cmvn.scp": files.script})
    return len(keys_of_speaker)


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
