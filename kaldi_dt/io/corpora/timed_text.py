"""Text with times in it: subtitles, time stamps, and rows as ELAN and Audacity export them."""

import html
import io
import re
from collections import defaultdict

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
_ABOUT_ROWS = ("\\", '"#', "#file:")  # Audacity's lines of frequencies, and ELAN's of the file.
_MOST_WORDS_A_SECOND = 10  # Beyond this, stamps count hours and minutes.
_LATEST_FIRST_STAMP = 3600  # Seconds. Later ones are the time of day.


def is_subtitles(text: str) -> bool:
    return text.lstrip().startswith("WEBVTT") or bool(_SUBRIP.match(text.lstrip()))


def parse_subtitles(text: str) -> list[Passage]:
    """The cues of SubRip or WebVTT. One with several voices has them as labels in its text."""
    import webvtt

    text = text.lstrip()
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
    """Rows of perhaps a tier and a participant, some times, and a label, between tabs. None if it is other text.

    ELAN can write each of begin, end and duration in several forms, and a line of headings.
    """
    rows = [line.split("\t") for line in text.split("\n") if line.strip() and not line.startswith(_ABOUT_ROWS)]
    timed = [_timed_row(row) for row in rows]
    if not any(timed) or not all(timed[1:]) or (not timed[0] and len(rows[0]) < 3):
        return []
    tiers = defaultdict(list)
    for name, participant, start, end, label in filter(None, timed):
        if end < start and name:
            raise InputError("its second column of times is not the end", "Export it with begin and end times")
        tiers[name, participant].append((start, end, label))
    return [Tier(name, entries, participant=participant) for (name, participant), entries in tiers.items()]


def _timed_row(cells: list[str]) -> tuple[str, str, float, float, str] | None:
    cells = [cell.strip() for cell in cells]
    for form in _TIME_CELLS:
        places = [place for place, cell in enumerate(cells[: max(len(cells) - 1, 2)]) if form.fullmatch(cell)]
        if len(places) < 2:
            continue
        name, participant, *_ = [*(cell for cell in cells[: places[0]] if not cell[:1].isdigit()), "", ""]
        is_whole = form is _TIME_CELLS[-1]
        if is_whole and not name:  # Those may count samples.
            return None
        start, end = (_seconds(cells[place]) / (1000 if is_whole else 1) for place in places[:2])
        return name, participant, start, end, cells[-1] if len(cells) > 2 else ""
    return None


def _seconds(time: str) -> float:
    parts = re.sub("[,-]", ".", time).split(":")
    return sum(float(part) * 60**power for power, part in enumerate(reversed(parts)))
