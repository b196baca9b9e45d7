"""Writing a data dir with new features."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.corpus.cmvn import write_cmvn
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.features.record import FeatureRecord
from kaldi_dt.io.dirs.data_dir import DataDir, job_of_each, write_data_dir
from kaldi_dt.io.dirs.feature_files import FeatureFiles, encoded_features, feature_files
from kaldi_dt.io.dirs.frame_times import FRAME_TIMES, encode_frame_times
from kaldi_dt.io.kaldi.streams import atomic_file
from kaldi_dt.io.models.derived_dir import copy_utterances
from kaldi_dt.numeric.arrays import Array


class EncodedUtterance(NamedTuple):
    """An utterance's entries for the archives of features and of frame times. The second is empty at a fixed rate."""

    feats: bytes
    frames: int
    times: bytes


def encode_utterance(feats: Array, compress: bool, edges: Array | None = None) -> EncodedUtterance:
    """Encode (frames, dim) features. Give their (frames + 1,) `edges` if the frame rate varies."""
    return EncodedUtterance(
        encoded_features(feats, compress), len(feats), b"" if edges is None else encode_frame_times(edges)
    )


def write_new_data(
    work: Workspace,
    out: Path,
    source: DataDir,
    keys: Iterable[str],
    utterances: Iterator[tuple[str, EncodedUtterance]],
    num_jobs: int,
    describe: Callable[[Path], None],
    record: FeatureRecord | None,
    plain_dims: Iterable[int] = (),
) -> dict[str, int]:
    """Make `out` a data dir with CMVN statistics, which leave `plain_dims` alone; return the frame counts.

    `describe` writes the files that say what the features are, and `record` is what made them, if that is known.
    `keys` are those that `utterances` may have.
    """
    jobs = source.split(num_jobs, keys)
    folder = out / "data"
    frames = {}
    job_of = job_of_each(jobs)
    times_path = (folder / "frame_times.ark").absolute()
    archives = [folder / f"feats.{job + 1}.ark" for job in range(len(jobs))]
    with feature_files(out, archives, record) as files:
        with ExitStack() as outputs:
            times = None
            for key, utterance in utterances:
                files.add(job_of[key], key, utterance.feats)
                frames[key] = utterance.frames
                if utterance.times:
                    times = times or FeatureFiles([times_path], [outputs.enter_context(atomic_file(times_path))])
                    times.add(0, key, utterance.times)
            work.counts.check(source.path)
            copy_utterances(source, out, frames)
        write_data_dir(out, {FRAME_TIMES: times.script} if times else {})
        describe(out)
    write_data_dir(out, {"utt2num_frames": {key: str(count) for key, count in frames.items()}})
    write_cmvn(work, out, folder, fake_dims=[int(dim) for dim in plain_dims])
    work.results["frames"] = sum(frames.values())
    return frames
