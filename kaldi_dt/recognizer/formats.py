"""A transcript as the text of a CTM, JSON, SubRip or TextGrid file."""

import json
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, count

from kaldi_dt.language.word_cutting import WITHOUT_SPACES
from kaldi_dt.recognizer.results import Transcript, Word

_Tiers = dict[str, list[tuple[float, float, str]]]
SUFFIXES = {"text": ".txt", "ctm": ".ctm", "json": ".json", "srt": ".srt", "textgrid": ".TextGrid"}
_NOT_IN_CTM = re.compile("[^A-Za-z0-9_-]")
_ANGLES_AS_SQUARES = str.maketrans("<>", "[]")
_SPACE_WITHIN_SCRIPT = re.compile(f"(?<={WITHOUT_SPACES.pattern}) (?={WITHOUT_SPACES.pattern})|(?<=\\w-) ")
# A subtitle has about two lines of this many characters, lasts at most so many seconds, and spans no longer pause.
_LINE_LENGTH = 42
_LONGEST_CUE = 7.0
_LONGEST_PAUSE_IN_CUE = 1.0


def ctm_names(names: Iterable[str]) -> dict[str, str]:
    """For each name one of its own that NIST's tools take: ASCII letters and digits, `-` and `_`."""
    found: dict[str, str] = {}
    taken = set()
    for name in sorted(names, key=lambda name: (bool(_NOT_IN_CTM.search(name)), name)):
        plain = _NOT_IN_CTM.sub(lambda match: "_" if match[0].isascii() else f"u{ord(match[0]):04x}", name)
        numbered = chain([plain], (f"{plain}_{number}" for number in count(2)))
        found[name] = next(each for each in numbered if each.lower() not in taken)  # sclite ignores case.
        taken.add(found[name].lower())
    return found


def as_ctm(recording: str, by_channel: Mapping[int, Iterable[Word]]) -> str:
    """For each word, by channel and time: one of the `ctm_names`, channel from 1, start, duration, word, confidence."""
    lines = []
    for channel, words in sorted(by_channel.items()):
        for word in sorted(words, key=lambda word: word.start):
            start, end = round(word.start, 3), round(word.end, 3)  # Rounded durations would make words overlap.
            line = f"{recording} {channel + 1} {start:.3f} {end - start:.3f} {word.word} {word.confidence:.3f}"
            is_mark = word.word[0] + word.word[-1] in ("<>", "[]")  # NIST's validator takes <UNK> only with its type.
            lines.append(f"{line} non-lex null\n" if is_mark else f"{line}\n")
    return "".join(lines)


def as_json(name: str, by_speaker: Mapping[str, Transcript]) -> str:
    """One object on one line. It has the `speaker` if that has a name; of several, each word has its own."""
    if len(by_speaker) == 1:
        ((speaker, transcript),) = by_speaker.items()
        contents = {**({"speaker": speaker} if speaker else {}), **transcript.as_dict()}
    else:
        parts = {speaker: each.as_dict() for speaker, each in by_speaker.items()}
        words = [{**word, "speaker": speaker} for speaker, part in parts.items() for word in part["words"]]
        words.sort(key=lambda word: word["start"])
        duration = max(part["duration"] for part in parts.values())
        written = "\n".join(each.written for each in by_speaker.values())
        contents = {"text": " ".join(each["word"] for each in words), "written": written}
        contents |= {"duration": duration, "words": words}
    text = json.dumps({"file": name, **contents}, ensure_ascii=False)
    return text.encode(errors="backslashreplace").decode() + "\n"  # A name's bytes need not be UTF-8, as JSON must.


def as_srt(*turns: Transcript) -> str:
    """Subtitles, which end at pauses and with each turn."""
    blocks = []
    for number, words in enumerate((cue for turn in turns for cue in _cues(turn.words)), 1):
        lines = textwrap.fill(_shown(words), _LINE_LENGTH, break_long_words=False, break_on_hyphens=False)
        blocks.append(f"{number}\n{_clock(words[0].start)} --> {_clock(words[-1].end)}\n{lines}\n\n")
    return "".join(blocks)


def as_textgrid(transcript: Transcript) -> str:
    """The tiers `words`, `phones` and `confidence`, in which pauses have no label."""
    confidences = [(word.start, word.end, f"{word.confidence:.2f}") for word in transcript.words]
    return _textgrid(_tiers(transcript) | {"confidence": confidences}, transcript.duration)


def speakers_as_textgrid(by_speaker: Mapping[str, Transcript], with_written: bool) -> str:
    """The tiers `words` and `phones`; for several speakers `NAME - words` and `NAME - phones` for each.

    Each speaker's `written` comes after all those, so that they keep their numbers.
    """
    prefixes = {speaker: f"{speaker} - " if len(by_speaker) > 1 else "" for speaker in by_speaker}
    tiers = {
        prefixes[speaker] + name: intervals
        for speaker, transcript in by_speaker.items()
        for name, intervals in _tiers(transcript).items()
    }
    for speaker, transcript in by_speaker.items() if with_written else ():
        written = tiers[f"{prefixes[speaker]}written"] = []
        for word in transcript.words:
            start, _, label = written.pop() if written and not word.written else (word.start, 0, word.written or "")
            written.append((start, word.end, label))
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
        text = _shown(part)
        is_brief = part[-1].end - part[0].start <= _LONGEST_CUE and len(textwrap.wrap(text, _LINE_LENGTH)) <= 2
        if not pauses or (is_brief and max(pauses) <= _LONGEST_PAUSE_IN_CUE):
            cues.append(part)
            continue
        cut = max((pause, -abs(2 * place - len(part)), place) for place, pause in enumerate(pauses, 1))[-1]
        waiting += [part[cut:], part[:cut]]
    return cues


def _shown(words: Sequence[Word]) -> str:
    """As they were written, if they were. Players would take <UNK> for a tag, and hide it."""
    text = " ".join(filter(None, (word.word if word.written is None else word.written for word in words)))
    return _SPACE_WITHIN_SCRIPT.sub("", text.translate(_ANGLES_AS_SQUARES))


def _clock(seconds: float) -> str:
    whole, milliseconds = divmod(round(1000 * seconds), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02},{milliseconds:03}"
