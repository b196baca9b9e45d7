"""`predictions.txt`: a line `utterance first-frame frames reference predicted` for each segment."""

from collections.abc import Iterable
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.classification import Prediction
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.kaldi.text import fields, parse_integers, read_lines, write_lines

PREDICTIONS = "predictions.txt"


def write_predictions(folder: Path, rows: Iterable[Prediction]) -> None:
    """Write the directory's `predictions.txt`."""
    write_lines(folder / PREDICTIONS, (" ".join(map(str, row)) for row in rows))


def read_predictions(folder: Path) -> list[Prediction]:
    """The segments in the directory's `predictions.txt`."""
    rows = []
    for place, line in read_lines(required_file(folder, PREDICTIONS, "Give a directory that classify wrote")):
        words = fields(line)
        if len(words) != len(Prediction._fields):
            raise InputError(f"expected 5 fields, found {len(words)}", "Run classify again", place)
        first, frames = parse_integers(words[1:3], place)
        rows.append(Prediction(words[0], first, frames, words[3], words[4]))
    return rows
