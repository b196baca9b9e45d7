"""The table of the places where a transcript may be wrong."""

from collections.abc import Sequence
from typing import NamedTuple

from kaldi_dt.io.corpora.records import SourceUtterance
from kaldi_dt.io.corpora.spreadsheets import tab_separated
from kaldi_dt.io.files.own_files import OwnFiles
from kaldi_dt.recognizer.alignment import AlignedPiece
from kaldi_dt.recognizer.formats import NO_TEXT, NOT_FOUND

_DOUBTS = "doubts.tsv"
_NAMED_IN_SUMMARY = 3


class _Row(NamedTuple):
    doubt: float
    recording: str
    start: float
    end: float
    suspect: str
    text: str
    speaker: str


class DoubtTable:
    """A row for each utterance, or each piece of a long one, with the place where its words fit worst."""

    def __init__(self) -> None:
        self._rows: list[_Row] = []

    def add(self, utterance: SourceUtterance, pieces: Sequence[AlignedPiece]) -> None:
        offset = utterance.start or 0.0
        for piece in pieces:
            chance, start, end = piece.doubt or (1.0, piece.start, piece.end)
            if piece.transcript:
                words = [word.word for word in piece.transcript.words if word.start < end and word.end > start]
                suspect = " ".join(words) or "(a pause)"
            elif piece.is_unaligned:
                suspect = NOT_FOUND if piece.words else NO_TEXT
            else:
                continue
            place = (str(utterance.name), offset + start, offset + end)
            self._rows.append(_Row(100 * chance, *place, suspect, " ".join(piece.words), utterance.speaker or ""))

    def write(self, files: OwnFiles) -> str:
        """Write the table, the worst first, and return a line for the summary."""
        rows = sorted(self._rows, key=lambda row: (-row.doubt, row.suspect == NO_TEXT, row.recording, row.start))
        cells = [(f"{row.doubt:.0f}", row.recording, f"{row.start:.2f}", f"{row.end:.2f}", *row[4:]) for row in rows]
        files.write(_DOUBTS, tab_separated([_Row._fields, *cells]))
        worst = ", ".join(f"{row.recording} at {row.start:.1f} s" for row in rows[:_NAMED_IN_SUMMARY])
        return f"{files.folder / _DOUBTS} ranks the places where the transcript may be wrong: {worst}."
