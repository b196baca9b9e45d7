"""Tables with a row for each utterance: Common Voice's, LJSpeech's, a spreadsheet's, or a list of `name words...`."""

import math
import re
import unicodedata
from collections import Counter
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.corpora.file_names import AudioIndex, folded
from kaldi_dt.io.corpora.records import LeftOut, Passage, SourceOptions
from kaldi_dt.io.corpora.table_rows import ENOUGH_ROWS, IsRecording, TableRow, split_table
from kaldi_dt.io.kaldi.numbers import real_or_nan

# The headings of each column, without case, spaces and underscores. The first that a table has counts.
_HEADINGS = {
    "audio": "path audiofilepath audiopath filepath wavpath wavfilename audiofile filename file audio wav "
    "recording clip",
    "text": "normalizedtext normalisedtext normalizedtranscription sentence text transcript transcription words wrd "
    "orthography utterance prompt",
    "speaker": "speaker speakerid speakername clientid spk spkid talker participant participantid reader subject",
    "start": "start starttime begin begintime onset tmin xmin offset from",
    "end": "end endtime stop stoptime tmax xmax offset to duration",
}
_UNITS = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 0.001, "msec": 0.001}
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([,.' ’])[0-9]{3}(\1[0-9]{3})*((?!\1)[.,][0-9]+)?")  # In thousands.
_ONE_MARK = "[1-9][0-9]{0,2}[.,][0-9]{3}"
_PROMPTS = re.compile(r"prompt|^txt\.done\.data$", re.IGNORECASE)  # The names of lists that every speaker read out.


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


def parse_table(text: str, path: Path, index: AudioIndex, options: SourceOptions) -> TranscriptTable:
    """Read the text of the table `path`."""
    is_recording = partial(index.has, table=path)
    with error_context(path):
        rows, separator = split_table(text, is_recording)
        headings, rows, audio_column = _without_headings(rows, is_recording, options)
        columns = _Columns(headings, rows, separator, audio_column, options)
    # Paths from another machine are a last resort.
    any_folder = not any(index.find(row.cell(columns.audio), path) for row in rows)
    is_for_all_speakers = bool(_PROMPTS.search(path.name))

    entries = []
    left_out = []
    for row in rows:
        place = f"{path}:{row.line}"
        name = row.cell(columns.audio)
        try:
            passage = columns.passage(row)
            found = index.find(name, path, any_folder, passage.speaker or "")
            if not found:
                raise ValueError("there is no such recording")
            if not is_for_all_speakers and any(audio.parent != found[0].parent for audio in found):
                remedy = "Write its folder too, or if every speaker read this text, put `prompts` in the table's name"
                raise ValueError(f"several folders have a recording of that name. {remedy}")
            entries += [TableEntry(place, audio, passage) for audio in found]
        except ValueError as error:
            left_out.append(LeftOut(f"{place} ({name[:80]})", str(error)))
    return TranscriptTable(entries, left_out, f"{path}: {columns}." if headings or columns.width > 2 else "")


def _without_headings(
    rows: list[TableRow], is_recording: IsRecording, options: SourceOptions
) -> tuple[list[str], list[TableRow], int]:
    """The headings if there are any, the rows below them, and the column that names the most recordings."""
    named = ((n, column) for n, row in enumerate(rows) for column, cell in enumerate(row.cells) if is_recording(cell))
    places = list(islice(named, ENOUGH_ROWS))
    if not places:
        raise NoRecordingNamed("none of its rows names a recording that is there", "Give their folder as --audio-dir")
    audio_column = Counter(column for _, column in places).most_common(1)[0][0]
    first = next(n for n, column in places if column == audio_column)
    top = _heading_row(rows[:first], audio_column, options)
    if top is None:
        return [], rows, audio_column
    return rows[top].cells, [row for row in rows[top + 1 :] if row.cells != rows[top].cells], audio_column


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
        if sum(map(bool, row.cells)) > 1 and re.fullmatch(r"[^\d./]+", row.cell(audio_column)):
            return number
    return None


def _time(cell: str) -> float:
    """NaN if it is none. One comma or point is the decimal mark."""
    text = unicodedata.normalize("NFKC", cell)
    if (grouped := _GROUPED.fullmatch(text)) and not re.fullmatch(_ONE_MARK, text):
        text = text.replace(grouped[1], "")
    parts = list(map(real_or_nan, text.replace(",", ".").split(":")))
    if len(parts) > 3 or not all(0 <= part < math.inf for part in parts):
        return math.nan
    return sum(part * 60**power for power, part in enumerate(reversed(parts)))


class _Columns:
    """Which column holds what: as the user says, or else as the headings say, or else as nothing else can."""

    def __init__(
        self, headings: list[str], rows: list[TableRow], separator: str, audio: int, options: SourceOptions
    ) -> None:
        self._headings = headings
        self._plain_headings = list(map(_plain, headings))
        self._separator = separator
        self._fewest_cells = min(len(row.cells) for row in rows if len(row.cells) > 1 or not separator)
        self.width = len(headings) or self._fewest_cells
        self.audio = self._column("audio", options.audio_column, audio)
        self.speaker = self._column("speaker", options.speaker_column, None)
        self.start = self._timed("start", None)
        self.end = self._timed("end", self.start) if self.start is not None else None
        text = self._column("text", options.text_column, None)
        self.text = self._remaining(rows) if text in (None, self.audio) else text
        if self.start is None:
            self._refuse_unused_times(rows)

    def __str__(self) -> str:
        roles = {"audio": self.audio, "text": self.text, "speaker": self.speaker, "start": self.start, "end": self.end}
        return ", ".join(f"{role} from {self._name(column)}" for role, column in roles.items() if column is not None)

    def passage(self, row: TableRow) -> Passage:
        """What a row says; ValueError with the reason if it cannot be read."""
        text = row.cell(self.text)
        if any(row.cells[self.width :]) or len(row.cells) > max(self.width, self._fewest_cells):
            if self.text != self.width - 1:
                remedy = f"Put text that has a {self._separator!r} in quotes"
                raise ValueError(f"it has more than {self.width} cells. {remedy}")
            text = f"{self._separator} ".join(filter(None, row.cells[self.text :]))
        start, end = self._seconds(row, self.start), self._seconds(row, self.end)
        if self.end is not None and end is not None and self._plain_headings[self.end].startswith("duration"):
            start = start or 0.0
            end += start
        if (start is None) != (end is None):
            raise ValueError("it has only one of its two times. Give both, under `start` and `end`")
        if start is not None and end is not None and end <= start:
            raise ValueError("it does not end after its start")
        return Passage(text, row.cell(self.speaker) or None, start, end)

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
        if given.isdecimal() and 1 <= int(given) <= self.width:
            return int(given) - 1
        remedy = f"Give --{role}-column one of: {', '.join(self._headings) or f'1 to {self.width}'}"
        raise InputError(f"it has no column {given!r}", remedy)

    def _timed(self, role: str, taken: int | None) -> int | None:
        """A heading of times may end in their unit. `offset` is the end after an onset, and else the start."""
        for name in _HEADINGS[role].split():
            for column, heading in enumerate(self._plain_headings):
                if column != taken and heading.startswith(name) and heading.removeprefix(name) in _UNITS:
                    return column
        return None

    def _seconds(self, row: TableRow, column: int | None) -> float | None:
        cell = row.cell(column)
        if column is None or not cell:
            return None
        seconds = _time(cell)
        if math.isnan(seconds):
            raise ValueError(f"{self._name(column)} is not a time such as 61.5 or 1:01.5")
        if not self._plain_headings[column].endswith(("ms", "msec")):
            return seconds
        if re.fullmatch(_ONE_MARK, cell):
            raise ValueError(
                f"the mark in {self._name(column)} may be of thousands or of decimals. Write whole numbers"
            )
        return seconds * _UNITS["ms"]

    def _refuse_unused_times(self, rows: list[TableRow]) -> None:
        """Without its times, a part's words would be taken for those of the whole recording."""
        ends = [n for n, heading in enumerate(self._plain_headings) if re.fullmatch("(end|stop)(time)?m?s?", heading)]
        for left in range(self.width - 1):
            pairs = [(row.cell(left), row.cell(left + 1)) for row in rows[:ENOUGH_ROWS]]
            is_free = not {left, left + 1} & {self.audio, self.speaker, self.text}
            has_fractions = any(re.search("[.,:]", cell) for pair in pairs for cell in pair)
            if is_free and has_fractions and all(_time(start) < _time(end) for start, end in pairs):
                ends = [left, left + 1]
        if ends:
            cause = f"the times in {' and '.join(map(self._name, ends))} would not be used"
            raise InputError(cause, "Put them under the headings `start` and `end`, or remove them")

    def _remaining(self, rows: list[TableRow]) -> int:
        """The column of the text, where no heading names it."""
        taken = (self.audio, self.speaker, self.start, self.end)
        others = [n for n in range(self.width) if n not in taken and any(row.cell(n) for row in rows)]
        # LJSpeech has no headings, and the text twice: as printed, and then as spoken.
        is_ljspeech = not self._headings and others == [1, 2] and any(row.cell(1) == row.cell(2) for row in rows)
        # Common Voice's table of durations has a column of numbers.
        has_words = not self._headings or any(char.isalpha() for row in rows for n in others for char in row.cell(n))
        if is_ljspeech or (len(others) == 1 and has_words):
            return others[-1]
        choices = " or ".join(map(self._name, others)) or "none is left"
        raise InputError(f"it is not clear which column has the text ({choices})", "Give --text-column")
