"""When the frames of a data dir are: from its table of frame times, or else from its frame shift."""

from contextlib import closing
from functools import partial

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.features.timing import GRID, centred, even_edges, same_audio
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.kaldi.matrices import parse_matrix, put_matrix
from kaldi_dt.io.kaldi.tables import ScriptReader
from kaldi_dt.io.kaldi.text import read_keyed
from kaldi_dt.io.kaldi.writer import encode
from kaldi_dt.numeric.arrays import Array

FRAME_TIMES = "frame_times.scp"
_SLACK = 1e-4  # Seconds between one frame's end and the next one's start, for tables rewritten with fewer digits.


def encode_frame_times(edges: Array) -> bytes:
    """An entry of the table of frame times: each frame's start and duration, from `edges` (num_frames + 1,)."""
    return encode(put_matrix, np.column_stack([edges[:-1], np.diff(edges)]), binary=True)


class FrameTimes:
    """The times of a data dir's frames, at a fixed or a variable rate."""

    def __init__(self, data: DataDir) -> None:
        self._path = data.path / FRAME_TIMES
        self.shift = data.frame_shift
        self._table = read_keyed(self._path) if self._path.exists() else None

    @property
    def vary(self) -> bool:
        """Whether frames differ in duration. If so, `shift` is their nominal mean."""
        return self._table is not None

    @property
    def are_ordinary(self) -> bool:
        """Whether the frames are Kaldi's usual ones, 10 ms apart."""
        return not self.vary and self.shift == GRID

    def edges(self, key: str, num_frames: int | None) -> Array:
        """The frames' borders in seconds, shape (num_frames + 1,). `num_frames` may be None if the times vary."""
        if self._table is None:
            return even_edges(num_frames or 0, self.shift)
        remedy = "Make the data dir again with make-vfr-feats"
        if key not in self._table:
            raise InputError("it lacks the utterance", remedy, self._path, key)
        with closing(ScriptReader(partial(parse_matrix, text_dtype=np.float64), "frame times")) as script:
            rows = script.read(key, self._table[key]).astype(np.float64)
        if rows.shape != (num_frames or len(rows), 2):
            cause = f"it has {len(rows)} rows, not a start and a duration for each of {num_frames} frames"
            raise InputError(cause, remedy, self._path, key)
        edges = np.append(rows[:, 0], rows[-1].sum())
        if not (np.diff(edges) > 0).all() or not (np.abs(np.diff(edges) - rows[:, 1]) < _SLACK).all():
            raise InputError("its frames do not follow one another", remedy, self._path, key)
        return edges

    def alignment_edges(self, edges: Array, length: int) -> Array | None:
        """The frame borders of an alignment: `edges` or the 10 ms ones, whichever fit `length`; or else None."""
        if length == len(edges) - 1:
            return edges
        grid = even_edges(length)
        fits = length == round(edges[-1] / GRID) if self.vary or self.are_ordinary else same_audio(edges, grid)
        return centred(grid, edges) if fits else None

    def shares(self, key: str, num_frames: int) -> Array:
        """Each frame's duration over the mean one; nothing at a fixed rate."""
        if not self.vary:
            return np.empty(0, np.float32)
        return (np.diff(self.edges(key, num_frames)) / self.shift).astype(np.float32)
