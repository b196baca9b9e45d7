"""Writing a data dir's features."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from kaldi_dt.io.dirs.data_dir import write_data_dir
from kaldi_dt.io.kaldi.streams import atomic_file
from kaldi_dt.io.kaldi.tables import archive_entry


class FeatureFiles:
    def __init__(self, paths: list[Path], files: list[IO[bytes]]) -> None:
        self._paths, self._files = paths, files
        self.script: dict[str, str] = {}

    def add(self, job: int, key: str, encoded: bytes) -> None:
        self._files[job].write(archive_entry(key, encoded))
        self.script[key] = f"{self._paths[job]}:{self._files[job].tell() - len(encoded)}"


@contextmanager
def feature_files(data: Path, archives: list[Path]) -> Iterator[FeatureFiles]:
    """The old `feats.scp` and `cmvn.scp` go just before the new archives appear, and the new script comes last."""
    with ExitStack() as outputs:
        archives[0].parent.mkdir(parents=True, exist_ok=True)
        streams = [outputs.enter_context(atomic_file(path)) for path in archives]
        yield (files := FeatureFiles([path.absolute() for path in archives], streams))
        for stream in streams:
            stream.flush()
        for name in ("feats.scp", "cmvn.scp", "utt2num_frames"):
            (data / name).unlink(missing_ok=True)
    write_data_dir(data, {"feats.scp": files.script})
