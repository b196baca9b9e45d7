"""A transcript as the text of a CTM, JSON, SubRip, TextGrid or ELAN file."""

import json
import os
import re
import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain, count
from pathlib import Path

from kaldi_dt.io.corpora.records import Annotations
from kaldi_dt.io.corpora.tiers import Labelled, Tier
from kaldi_dt.language.word_cutting import WITHOUT_SPACES
from kaldi_dt.recognizer.results import Transcript, Word

SUFFIXES = {"text": ".txt", "ctm": ".ctm", "json": ".json", "srt": ".srt", "textgrid": ".TextGrid", "eaf": ".eaf"}
NOT_FOUND = "(not found)"
NO_TEXT = "(not in the text)"
_LEAST_MARK = 0.05  # Seconds. Words that were not found may have left no gap.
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
        unaligned = [{**each, "speaker": who} for who, part in parts.items() for each in part.get("unaligned", ())]
        contents |= {"unaligned": unaligned} if unaligned else {}
    text = json.dumps({"file": name, **contents}, ensure_ascii=False)
    return text.encode(errors="backslashreplace").decode() + "\n"  # A name's bytes need not be UTF-8, as JSON must.


def as_srt(*turns: Transcript) -> str:
    """Subtitles, which end at pauses and with each turn."""
    blocks = []
    for number, words in enumerate((cue for turn in turns for cue in _cues(turn.words)), 1):
        lines = textwrap.fill(_shown(words), _LINE_LENGTH, break_long_words=False, break_on_hyphens=False)
        blocks.append(f"{number}\n{_clock(words[0].start)} --> {_clock(words[-1].end)}\n{lines}\n\n")
    return "".join(blocks)


def transcribed_tiers(transcript: Transcript) -> list[Tier]:
    """`words`, `phones` and `confidence`, and `unaligned` if there is any. Pauses have no label."""
    confidences = [(word.start, word.end, f"{word.confidence:.2f}") for word in transcript.words]
    tiers = _words_and_phones(transcript) | {"confidence": confidences} | _unaligned(transcript)
    return [Tier(name, entries) for name, entries in tiers.items()]


def aligned_tiers(by_speaker: Mapping[str, Transcript], with_written: bool, taken: Collection[str]) -> list[Tier]:
    """`words` and `phones`, after `NAME - ` if there are several speakers. If a name is `taken`, all get a number.

    Each speaker's `written` and `unaligned` come after all those, so that they keep their places.
    """
    kinds = (_words_and_phones, *[_written] * with_written, _unaligned)
    tiers = [
        Tier(f"{speaker} - {name}" if len(by_speaker) > 1 and speaker else name, entries, participant=speaker)
        for kind in kinds
        for speaker, transcript in by_speaker.items()
        for name, entries in kind(transcript).items()
    ]
    ends = chain([""], (f" {number}" for number in count(2)))
    end = next(end for end in ends if all(tier.name + end not in taken for tier in tiers))
    return [tier._replace(name=tier.name + end) for tier in tiers]


def as_textgrid(tiers: list[Tier], duration: float, before: Sequence[Tier] = ()) -> str:
    from kaldi_dt.io.corpora.textgrid_writing import tiers_as_textgrid  # The other formats need not wait for praatio.

    return tiers_as_textgrid({tier.name: tier.entries for tier in tiers}, duration, before)


def as_eaf(tiers: list[Tier], recording: Path | None, before: Annotations | None = None) -> str:
    """With a link to the `recording`, unless it is added to a user's ELAN file, which has its own."""
    from kaldi_dt.io.corpora.elan import as_elan

    if before and before.elan_file:
        return as_elan(tiers, original=before.elan_file)
    url = recording.absolute().as_uri() if recording and os.path.isfile(recording) else ""
    return as_elan([*(before.tiers if before else ()), *tiers], url)


def as_file(format: str, transcript: Transcript, recording: Path | None, ctm_name: str, channel: int = 0) -> str:
    """One speaker's transcript in any of the `SUFFIXES`' formats."""
    match format:
        case "ctm":
            return as_ctm(ctm_name, {channel: transcript.words})
        case "json":
            return as_json(str(recording or ctm_name), {"": transcript})
        case "srt":
            return as_srt(transcript)
        case "textgrid":
            return as_textgrid(transcribed_tiers(transcript), transcript.duration)
        case "eaf":
            return as_eaf(transcribed_tiers(transcript), recording)
    return f"{transcript}\n"


def _words_and_phones(transcript: Transcript) -> dict[str, list[Labelled]]:
    return {
        "words": [(word.start, word.end, word.word) for word in transcript.words],
        "phones": [(phone.start, phone.end, phone.phone) for word in transcript.words for phone in word.phones],
    }


def _written(transcript: Transcript) -> dict[str, list[Labelled]]:
    written: list[Labelled] = []
    for word in transcript.words:
        start, _, label = written.pop() if written and not word.written else (word.start, 0, word.written or "")
        written.append((start, word.end, label))
    return {"written": written}


def _unaligned(transcript: Transcript) -> dict[str, list[Labelled]]:
    """Those that overlap become one, so that no label is lost."""
    marks: list[Labelled] = []
    for each in sorted(transcript.unaligned, key=lambda each: each.start):
        start = max(min(each.start, each.end - _LEAST_MARK), 0.0)
        end, label = max(each.end, start + _LEAST_MARK), " ".join([NOT_FOUND, *each.words]) if each.words else NO_TEXT
        if marks and start < marks[-1][1]:
            start, reached, before = marks.pop()
            end, label = max(end, reached), f"{before} {label}"
        marks.append((start, end, label))
    return {"unaligned": marks} if marks else {}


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
