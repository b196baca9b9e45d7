"""A transcript as the text of a CTM, JSON, SubRip or TextGrid file."""

import json
import re
import textwrap
from collections.abc import Mapping, Sequence

from kaldi_dt.recognizer.results import Transcript, Word

_Tiers = dict[str, list[tuple[float, float, str]]]
SUFFIXES = {"text": ".txt", "ctm": ".ctm", "json": ".json", "srt": ".srt", "textgrid": ".TextGrid"}
# A subtitle has about two lines of this many characters, lasts at most so many seconds, and spans no longer pause.
_LINE_LENGTH = 42
_LONGEST_CUE = 7.0
_LONGEST_PAUSE_IN_CUE = 1.0


def as_ctm(name: str, transcript: Transcript) -> str:
    """For each word: recording, channel, start, duration, word and confidence. Spaces in `name` become `_`."""
    recording = re.sub(r"\s", "_", name)
    lines = []
    for word in transcript.words:
        start, end = round(word.start, 3), round(word.end, 3)  # Rounded durations would make words overlap.
        lines.append(f"{recording} 1 {start:.3f} {end - start:.3f} {word.word} {word.confidence:.3f}\n")
    return "".join(lines)


def as_json(name: str, transcript: Transcript, speaker: str = "") -> str:
    """One object on one line, so that those of several recordings make a JSON Lines file."""
    source = {"file": name, "speaker": speaker} if speaker else {"file": name}
    return json.dumps({**source, **transcript.as_dict()}, ensure_ascii=False) + "\n"


def as_srt(transcript: Transcript) -> str:
    """Subtitles, which end at pauses."""
    blocks = []
    for number, words in enumerate(_cues(transcript.words), 1):
        # Players take <UNK> for a tag, and hide it.
        text = " ".join(re.sub(r"^<(.*)>$", r"[\1]", word.word) for word in words)
        lines = textwrap.fill(text, _LINE_LENGTH, break_long_words=False, break_on_hyphens=False)
        blocks.append(f"{number}\n{_clock(words[0].start)} --> {_clock(words[-1].end)}\n{lines}\n\n")
    return "".join(blocks)


def as_textgrid(transcript: Transcript) -> str:
    """The tiers `words`, `phones` and `confidence`, in which pauses have no label."""
    confidences = [(word.start, word.end, f"{word.confidence:.2f}") for word in transcript.words]
    return _textgrid(_tiers(transcript) | {"confidence": confidences}, transcript.duration)


def speakers_as_textgrid(by_speaker: Mapping[str, Transcript]) -> str:
    """The tiers `words` and `phones`; for several speakers `NAME - words` and `NAME - phones` for each."""
    tiers = {
        f"{speaker} - {name}" if len(by_speaker) > 1 else name: intervals
        for speaker, transcript in by_speaker.items()
        for name, intervals in _tiers(transcript).items()
    }
    return _textgrid(tiers, max(transcript.duration for transcript in by_speaker.values()))


def _tiers(transcript: Transcript) -> _Tiers:
    return {
        "words": [(word.start, word.end, word.word) for word in transcript.words],
        "phones": [(phone.start, phone.end, phone.phone) for word in transcript.words for phone in word.phones],
    }


def _textgrid(tiers: _Tiers, duration: float) -> str:
    from kaldi_dt.io.corpora.textgrid_writing import tiers_as_textgrid  # The other formats need not wait for praatio.

    return tiers_as_textgrid(tiers, duration)


def _cues(words: Sequence[Word]) -> list[Sequence[Word]]:
    """Cut at the longest pause, or among equal ones nearest the middle, until each part is fit for a subtitle."""
    cues = []
    waiting = [words] if words else []
    while waiting:
        part = waiting.pop()
        pauses = [after.start - before.end for before, after in zip(part, part[1:], strict=False)]
        text = " ".join(word.word for word in part)
        is_brief = part[-1].end - part[0].start <= _LONGEST_CUE and len(textwrap.wrap(text, _LINE_LENGTH)) <= 2
        if not pauses or (is_brief and max(pauses) <= _LONGEST_PAUSE_IN_CUE):
            cues.append(part)
            continue
        cut = max((pause, -abs(2 * place - len(part)), place) for place, pause in enumerate(pauses, 1))[-1]
        waiting += [part[cut:], part[:cut]]
    return cues


def _clock(seconds: float) -> str:
    whole, milliseconds = divmod(round(1000 * seconds), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02},{milliseconds:03}"
