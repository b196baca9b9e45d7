"""Tables with a row for each utterance: Common Voice's, LJSpeech's, a spreadsheet's, or a list of `name words...`."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.file_names import AudioIndex, folded
from kaldi_dt.io.corpora.records import LeftOut, Passage, SourceOptions
from kaldi_dt.io.corpora.table_rows import TableRow, row_splitters

# The headings of each column, without case, spaces and underscores. The first that a table has counts.
_HEADINGS = {
    "audio": "path audiofilepath audiopath filepath wavpath wavfilename audiofile filename file audio wav "
    "recording clip",
    "text": "normalizedtext normalisedtext normalizedtranscription sentence text transcript transcription words wrd "
    "orthography utterance prompt",
    "speaker": "speaker speakerid speakername clientid spk spkid talker participant participantid reader subject",
    "start": "start starttime begin begintime onset tmin xmin offset",
    "end": "end endtime stop stoptime tmax xmax offset duration",
}
_UNITS = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 0.001, "msec": 0.001}
_SAMPLE_ROWS = 200  # So many rows, spread over the table, decide how it is read.
_TIME = re.compile(r"([0-9]+:){0,2}[0-9]*[.,]?[0-9]+([eE][-+]?[0-9])?")


class NoRecordingNamed(InputError):
    """A text file in which no row names a recording, so that it may not be meant as a table at all."""


class TableEntry(NamedTuple):
    """What a row says."""

    place: str
    audio: Path
    passage: Passage


class TranscriptTable(NamedTuple):
    """The rows that can be used, those that cannot, and a sentence on the columns."""

    entries: list[TableEntry]
    left_out: list[LeftOut]
    note: str


class _Cells(NamedTuple):
    rows: list[TableRow]
    separator: str
    audio_column: int
    any_folder: bool


def parse_table(text: str, path: Path, index: AudioIndex, options: SourceOptions) -> TranscriptTable:
    """Read the text of the table `path`. Its separator is the one that makes the most rows name a recording."""
    rows, separator, audio_column, any_folder = _split(text, path, index)
    first = next(n for n, row in enumerate(rows) if index.find(_cell(row, audio_column), path, any_folder))
    heading_row = _heading_row(rows[:first], audio_column, options)
    headings = [] if heading_row is None else rows[heading_row].cells
    rows = [row for row in rows[0 if heading_row is None else heading_row + 1 :] if row.cells != headings]
    width = len(headings) or min(
        len(row.cells) for row in rows if index.find(_cell(row, audio_column), path, any_folder)
    )
    columns = _Columns(headings, rows, max(width, 2), audio_column, options, path)

    entries = []
    left_out = []
    num_rows = Counter(_cell(row, columns.audio) for row in rows)
    for row in rows:
        place = f"{path}:{row.line}"
        name = _cell(row, columns.audio)
        try:
            passage = columns.passage(row, separator)
        except ValueError as error:
            left_out.append(LeftOut(f"{place} ({name[:80]})", str(error)))
            continue
        found = index.find(name, path, any_folder)
        if len(found) > 1 and passage.speaker:
            found = [audio for audio in found if folded(passage.speaker) in map(folded, audio.parts)] or found
        is_ambiguous = len({audio.parent for audio in found}) > 1 and (num_rows[name] > 1 or passage.speaker)
        if not found or is_ambiguous:
            reason = "several folders have a recording of that name" if found else "there is no such recording"
            left_out.append(LeftOut(f"{place} ({name[:80]})", reason))
        else:  # A prompt that is listed once was read by everyone who has a file of its name.
            entries += [TableEntry(place, audio, passage) for audio in found]
    return TranscriptTable(entries, left_out, f"{path}: {columns}." if headings or width > 2 else "")


def _cell(row: TableRow, column: int | None) -> str:
    return row.cells[column] if column is not None and column < len(row.cells) else ""


def _sample(rows: list[TableRow]) -> list[TableRow]:
    return rows[:: math.ceil(len(rows) / _SAMPLE_ROWS) or 1]


def _split(text: str, path: Path, index: AudioIndex) -> _Cells:
    for any_folder in (False, True):  # Paths from another machine are a last resort.
        for is_sampled in (True, False):  # A large table may come with few of its recordings.
            best = None
            most = 0.0
            for cells, count in _readings(text, path, index, any_folder, is_sampled):
                if count > most:
                    best, most = cells, count
            if best:
                return best
    raise NoRecordingNamed("none of its rows names a recording that is there", "Give their folder as --audio-dir", path)


def _readings(
    text: str, path: Path, index: AudioIndex, any_folder: bool, is_sampled: bool
) -> Iterator[tuple[_Cells, float]]:
    """Each way to split the text, with about how many rows then name a recording and have something beside it."""
    for splitter in row_splitters():
        try:
            rows = splitter.split(text)
        except (ValueError, RecursionError):
            continue
        sample = _sample(rows) if is_sampled else rows
        counts = Counter(
            column
            for row in sample
            for column, cell in enumerate(row.cells if splitter.separator or not rows[0].line else row.cells[:1])
            if sum(map(bool, row.cells)) > 1 and index.find(cell, path, any_folder)
        )
        for column, count in counts.most_common(1):
            yield _Cells(rows, splitter.separator, column, any_folder), count * len(rows) / len(sample)


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", folded(heading))


def _heading_row(rows: list[TableRow], audio_column: int, options: SourceOptions) -> int | None:
    """Which of the rows above the first recording has the headings. Others are titles, or name missing recordings."""
    known = {heading for headings in _HEADINGS.values() for heading in headings.split()}
    known |= {_plain(name) for name in (options.audio_column, options.text_column, options.speaker_column) if name}
    counts = [len(known.intersection(map(_plain, row.cells))) * (sum(map(bool, row.cells)) > 1) for row in rows]
    if any(counts):
        return counts.index(max(counts))
    for number, row in enumerate(rows):  # In another language.
        if sum(map(bool, row.cells)) > 1 and re.fullmatch(r"[^\d./]+", _cell(row, audio_column)):
            return number
    return None


class _Columns:
    """Which column holds what: as the user says, or else as the headings say, or else as the cells look."""

    def __init__(
        self, headings: list[str], rows: list[TableRow], width: int, audio: int, options: SourceOptions, path: Path
    ) -> None:
        self._headings = headings
        self._plain_headings = list(map(_plain, headings))
        self._width = width
        self._path = path
        self.audio = self._column("audio", options.audio_column, audio)
        self.speaker = self._column("speaker", options.speaker_column, None)
        self.start = self._timed("start", None)
        self.end = self._timed("end", self.start) if self.start is not None else None
        self.text = self._column("text", options.text_column, None)
        if self.text is None or (self.text == audio and not options.text_column):
            self.text = self._wordiest(_sample(rows))

    def __str__(self) -> str:
        roles = {"audio": self.audio, "text": self.text, "speaker": self.speaker, "start": self.start, "end": self.end}
        return ", ".join(f"{role} from {self._name(column)}" for role, column in roles.items() if column is not None)

    def passage(self, row: TableRow, separator: str) -> Passage:
        """What a row says; ValueError with the reason if it cannot be read."""
        text = _cell(row, self.text)
        if any(row.cells[self._width :]):
            if self.text != self._width - 1:
                raise ValueError(f"it has more than {self._width} cells. Put text that has a {separator!r} in quotes")
            text = f"{separator} ".join(row.cells[self.text :])
        start, end = self._seconds(row, self.start), self._seconds(row, self.end)
        if self.end is not None and end is not None and self._plain_headings[self.end].startswith("duration"):
            end += start or 0.0
        if end is not None and end <= (start or 0.0):
            raise ValueError("it does not end after its start")
        return Passage(text, _cell(row, self.speaker) or None, start if end is None else start or 0.0, end)

    def _name(self, column: int) -> str:
        has_heading = column < len(self._headings) and self._headings[column]
        return f"`{self._headings[column]}`" if has_heading else f"column {column + 1}"

    def _column(self, role: str, given: str, otherwise: int | None) -> int | None:
        if not given:
            named = (
                self._plain_headings.index(name) for name in _HEADINGS[role].split() if name in self._plain_headings
            )
            return next(named, otherwise)
        if _plain(given) in self._plain_headings:
            return self._plain_headings.index(_plain(given))
        if given.isdecimal() and 1 <= int(given) <= self._width:
            return int(given) - 1
        remedy = f"Give --{role}-column one of: {', '.join(self._headings) or f'1 to {self._width}'}"
        raise InputError(f"it has no column {given!r}", remedy, self._path)

    def _timed(self, role: str, taken: int | None) -> int | None:
        """A heading of times may end in their unit. `offset` is the end after an onset, and else the start."""
        for name in _HEADINGS[role].split():
            for column, heading in enumerate(self._plain_headings):
                if column != taken and heading.startswith(name) and heading.removeprefix(name) in _UNITS:
                    return column
        return None

    def _seconds(self, row: TableRow, column: int | None) -> float | None:
        cell = _cell(row, column)
        if column is None or not cell:
            return None
        if not _TIME.fullmatch(cell):
            raise ValueError(f"{self._name(column)} is not a time such as 61.5 or 1:01.5")
        seconds = 0.0
        for part in cell.replace(",", ".").split(":"):
            seconds = 60 * seconds + float(part)
        return seconds * (_UNITS["ms"] if self._plain_headings[column].endswith(("ms", "msec")) else 1.0)

    def _wordiest(self, rows: list[TableRow]) -> int:
        others = [
            column for column in range(self._width) if column not in (self.audio, self.speaker, self.start, self.end)
        ]
        words = {column: sum(len(re.findall(r"[^\W\d_]+", _cell(row, column))) for row in rows) for column in others}
        most = max(words.values(), default=0)
        if len(others) == 1 and (most or not self._headings):
            return others[0]
        likely = [column for column in others if 2 * words[column] > most]
        # LJSpeech has no headings, and the text twice: as printed, and then as spoken.
        is_twice = len(likely) == 2 and any(_cell(row, likely[0]) == _cell(row, likely[1]) for row in rows)
        if len(likely) == 1 or (is_twice and not self._headings):
            return likely[-1]
        choices = " or ".join(map(self._name, likely or others))
        raise InputError(f"it is not clear which column has the text ({choices})", "Give --text-column", self._path)
