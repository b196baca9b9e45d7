"""Writing a data dir's features."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from kaldi_dt.features.record import FeatureRecord
from kaldi_dt.io.dirs.data_dir import write_data_dir
from kaldi_dt.io.dirs.feature_record import write_data_record
from kaldi_dt.io.kaldi.matrices import compress_matrix, put_matrix
from kaldi_dt.io.kaldi.streams import atomic_file, copy_file
from kaldi_dt.io.kaldi.tables import archive_entry
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.io.kaldi.writer import encode
from kaldi_dt.numeric.arrays import Array


class FeatureFiles:
    """One open archive for each job. `script` has the location of every entry so far."""

    def __init__(self, paths: list[Path], files: list[IO[bytes]]) -> None:
        self._paths = paths
        self._files = files
        self._keys_of_job: list[list[str]] = [[] for _ in paths]
        self.script: dict[str, str] = {}

    def add(self, job: int, key: str, encoded: bytes) -> None:
        """Append an encoded matrix to the archive of a job, counted from 0."""
        self._files[job].write(archive_entry(key, encoded))
        self.script[key] = f"{self._paths[job]}:{self._files[job].tell() - len(encoded)}"
        self._keys_of_job[job].append(key)

    def write_scripts(self) -> None:
        """Write an scp file beside each archive, as Kaldi's scripts do."""
        for path, keys in zip(self._paths, self._keys_of_job, strict=True):
            write_lines(path.with_suffix(".scp"), (f"{key} {self.script[key]}" for key in keys))


def retire_tables(data: Path, names: tuple[str, ...]) -> None:
    """Move those of the named tables that a data dir has to its `.backup`, as Kaldi's scripts do."""
    for name in names:
        if (data / name).exists():
            (data / ".backup").mkdir(exist_ok=True)
            copy_file(data / name, data / ".backup" / name)
        (data / name).unlink(missing_ok=True)


def outdate_splits(data: Path) -> None:
    """Make Kaldi's scripts split the data dir anew. They trust a `splitN` folder that is newer than `feats.scp`."""
    for folder in data.glob("split*"):
        if re.fullmatch("split[0-9]+(utt|reco)?", folder.name) and folder.is_dir():
            with suppress(PermissionError):  # Only its owner may set a folder's time.
                os.utime(folder, (0, 0))


@contextmanager
def feature_files(data: Path, archives: list[Path], record: FeatureRecord | None = None) -> Iterator[FeatureFiles]:
    """Open `archives` for the features of a data dir, and write its `feats.scp` when the block has ended.

    The old `feats.scp` and `cmvn.scp` go to `.backup` just before the new archives appear, so they never point
    into them. `record` says what made the features, if that is known.
    """
    with ExitStack() as outputs:
        archives[0].parent.mkdir(parents=True, exist_ok=True)
        streams = [outputs.enter_context(atomic_file(path)) for path in archives]
        files = FeatureFiles([path.absolute() for path in archives], streams)
        yield files
        for stream in streams:
            stream.flush()
        retire_tables(data, ("feats.scp", "cmvn.scp", "utt2num_frames"))
        outdate_splits(data)
    write_data_record(data, archives, record)
    write_data_dir(data, {"feats.scp": files.script})


def encoded_features(feats: Array, compress: bool) -> bytes:
    """A (frames, dim) matrix as it stands in a Kaldi archive."""
    return compress_matrix(feats) if compress else encode(put_matrix, feats, binary=True)
