"""Text with times in it: subtitles, time stamps, and rows as ELAN and Audacity export them."""

import csv
import html
import io
import re
from collections import defaultdict
from itertools import dropwhile

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.records import Passage
from kaldi_dt.io.corpora.tiers import Tier
from kaldi_dt.language.non_speech import Kind, parts_of

_CUE_WITH_TEXT = re.compile(r"\d *-->.*\n *\S")
_SUBRIP = re.compile(r"\d+ *\n *\d+:\d+:\d+[.,]\d+ *-->")
_VOICE = re.compile(r"<v(?:\.[^\s>]*)? +([^>]+)>")
_STYLE = re.compile(r"<[^>]*>|\{\\[^}]*\}")
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,-]\d+)?)")
_TIME_CELLS = (_CLOCK, re.compile(r"\d+[.,]\d+"), re.compile(r"\d+"))
_ABOUT_ROWS = ("\\", '"#', "#", "```")  # Audacity's lines of frequencies, and remarks such as ELAN's on the file.
_MOST_CELLS_BEFORE = 3
_MOST_WORDS_A_SECOND = 10  # Beyond this, stamps count hours and minutes.
_LATEST_FIRST_STAMP = 3600  # Seconds. Later ones are the time of day.


def is_subtitles(text: str) -> bool:
    return text.lstrip().startswith("WEBVTT") or bool(_SUBRIP.match(text.lstrip()))


def parse_subtitles(text: str) -> list[Passage]:
    """The cues of SubRip or WebVTT. One with several voices has them as labels in its text."""
    import webvtt

    text = "\n".join(map(str.strip, text.lstrip().split("\n")))
    try:
        cues = webvtt.from_buffer(io.StringIO(text), format="vtt" if text.startswith("WEBVTT") else "srt").captions
    except (webvtt.errors.MalformedFileError, webvtt.errors.MalformedCaptionError) as error:
        raise InputError(f"the subtitles are damaged ({error})", "Save them again as SubRip or WebVTT") from error
    if (count := len(_CUE_WITH_TEXT.findall(text))) > len(cues):
        cause = f"{count - len(cues)} of its {count} subtitles cannot be read"
        raise InputError(cause, "Give each a line of times such as 00:01:02,500 --> 00:01:04,000 after its number")
    passages = []
    for cue in cues:
        voices = {name.strip() for name in _VOICE.findall(cue.raw_text)}
        said = _STYLE.sub("", _VOICE.sub(r"\n\1: " if len(voices) > 1 else "", cue.raw_text))
        speaker = html.unescape(voices.pop()) if len(voices) == 1 else None
        passages.append(Passage(html.unescape(said).strip(), speaker, _seconds(cue.start), _seconds(cue.end), True))
    return passages


def parse_stamped_text(text: str) -> list[Passage]:
    """The passages between time stamps. There are none unless those can be times in the recording."""
    starts, texts = [0.0], [""]
    ends: list[float | None] = [None]
    for kind, part in parts_of(text):
        times = [_seconds(match[0]) for match in _CLOCK.finditer(part)] if kind in (Kind.STAMP, Kind.LABEL) else []
        if times:
            ends[-1] = ends[-1] or times[0]
            starts.append(times[0])
            ends.append(times[1] if times[1:] else None)
            texts.append("")
        if kind is not Kind.STAMP:
            texts[-1] += part
    if len(starts) < 3 or starts != sorted(starts) or starts[1] > _LATEST_FIRST_STAMP:
        return []
    if len(" ".join(texts[1:-1]).split()) > _MOST_WORDS_A_SECOND * (starts[-1] - starts[1]):
        return []
    passages = []
    waiting = ""  # What has no time of its own goes with the next.
    for start, end, said in zip(starts, ends, texts, strict=True):
        waiting += said
        if end is None or end > start:
            if any(map(str.isalnum, waiting)):
                passages.append(Passage(waiting.strip(), None, start, end, True))
            waiting = ""
    return passages


def parse_timed_rows(text: str) -> list[Tier]:
    """Rows of perhaps a tier and a participant, some times, and a label. There are no tiers if it is other text.

    ELAN can write each of begin, end and duration in several forms, and a line of headings.
    """
    lines = [line for line in text.split("\n") if line.strip(" \t;,") and not line.startswith(_ABOUT_ROWS)]
    for separator in "\t;,":
        rows = [_timed_row(line, separator) for line in lines]
        first = int(bool(rows) and not rows[0] and lines[0].count(separator) > 1)
        if 2 * sum(map(bool, rows)) > len(rows) - first:
            break
    else:
        return []
    tiers = defaultdict(list)
    for line, row in zip(lines[first:], rows[first:], strict=True):
        if not row:
            raise InputError(f"its rows have times, but not `{line[:60]}`", "Give that one its begin and end too")
        name, participant, start, end, label = row
        if end < start and name:
            raise InputError("its second column of times is not the end", "Export it with begin and end times")
        tiers[name, participant].append((start, end, label))
    return [Tier(name, entries, participant=participant) for (name, participant), entries in tiers.items()]


def _timed_row(line: str, separator: str) -> tuple[str, str, float, float, str] | None:
    if separator not in line or len(line) > csv.field_size_limit():
        return None
    is_quoted = separator != "\t" or line.startswith('"')
    cells = next(csv.reader([line], delimiter=separator)) if is_quoted else line.split(separator)
    while len(cells) > 2 and not cells[-1].strip():
        cells.pop()
    # In prose, a space follows a comma.
    times = [cell.strip() if separator == "\t" else cell for cell in cells[: max(len(cells) - 1, 2)]]
    for form in _TIME_CELLS:
        places = [place for place, cell in enumerate(times) if form.fullmatch(cell)]
        if len(places) < 2 or places[0] > _MOST_CELLS_BEFORE:
            continue
        name, participant, *_ = [*(cell for cell in times[: places[0]] if not cell[:1].isdigit()), "", ""]
        is_whole = form is _TIME_CELLS[-1]
        if is_whole and not (name and separator == "\t"):  # Those may count samples, or be spoken.
            return None
        start, end = (_seconds(times[place]) / (1000 if is_whole else 1) for place in places[:2])
        said = dropwhile(lambda cell: any(each.fullmatch(cell.strip()) for each in _TIME_CELLS), cells[places[1] : -1])
        label = separator.join([*said, cells[-1]]) if len(cells) > places[1] + 1 else ""
        return name, participant, start, end, label.strip()
    return None


def _seconds(time: str) -> float:
    parts = re.sub("[,-]", ".", time).split(":")
    return sum(float(part) * 60**power for power, part in enumerate(reversed(parts)))
