"""Writing a data dir's features."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from kaldi_dt.io.dirs.data_dir import write_data_dir
from kaldi_dt.io.kaldi.streams import atomic_file
from kaldi_dt.io.kaldi.tables import archive_entry


class FeatureFiles:
    """One open archive for each job. `script` has the location of every entry so far."""

    def __init__(self, paths: list[Path], files: list[IO[bytes]]) -> None:
        self._paths = paths
        self._files = files
        self.script: dict[str, str] = {}

    def add(self, job: int, key: str, encoded: bytes) -> None:
        """Append an encoded matrix to the archive of a job, counted from 0."""
        self._files[job].write(archive_entry(key, encoded))
        self.script[key] = f"{self._paths[job]}:{self._files[job].tell() - len(encoded)}"


@contextmanager
def feature_files(data: Path, archives: list[Path]) -> Iterator[FeatureFiles]:
    """Open `archives` for the features of a data dir, and write its `feats.scp` when the block has ended.

    The old `feats.scp` and `cmvn.scp` are removed just before the new archives appear, so they never point into them.
    """
    with ExitStack() as outputs:
        archives[0].parent.mkdir(parents=True, exist_ok=True)
        streams = [outputs.enter_context(atomic_file(path)) for path in archives]
        files = FeatureFiles([path.absolute() for path in archives], streams)
        yield files
        for stream in streams:
            stream.flush()
        for name in ("feats.scp", "cmvn.scp", "utt2num_frames"):
            (data / name).unlink(missing_ok=True)
    write_data_dir(data, {"feats.scp": files.script})
