"""Transcripts in Praat's TextGrids, in the long or the short text form."""

import math
import re
from itertools import islice
from typing import Any, NamedTuple

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.records import Passage

# Names of tiers, which an aligner may have put after `speaker - `.
_WORDS = re.compile(r"(?:(.+) - )?(?:words?|ort-mau)", re.IGNORECASE)
_NOT_SPEECH = re.compile(
    r"(.+[-_ ])?(phones?|phonemes?|syllables?|notes?|comments?|translations?|gloss(es)?|mau|written|confidence)",
    re.IGNORECASE,
)
_NOBODY = re.compile(
    r"(text|trans|transcripts?|transcriptions?|utterances?|sentences?|phrases?|speech|ortho(graphy)?|default)?",
    re.IGNORECASE,
)
_SILENCES = ("sil", "sp", "<sil>", "<eps>", "<p:>")
_PAUSE_BETWEEN_UTTERANCES = 1.0  # Seconds, in a tier of single words.
# In a TextGrid only strings, numbers and <flags> count. The rest is there for people to read.
_TOKEN = re.compile(r'("(?:[^"]|"")*")|![^\n]*|\[[^\]\n]*\]|(<\w+>|(?<![\w.])[-+]?\.?[0-9][-+.,0-9eE]*)')


class GridPassages(NamedTuple):
    """What a TextGrid says was spoken."""

    passages: list[Passage]
    unused_tiers: list[str]
    is_alignment: bool  # It has only tiers of single words, which were joined.


def parse_textgrid(text: str, tiers: list[str]) -> GridPassages:
    """A passage for each labelled interval, with its tier's name as the speaker.

    Unless `tiers` are named, all interval tiers count but those whose names say that they hold something else.
    """
    everything = _tiers_of(text)
    usable = [tier for tier in everything if tier["class"] == "IntervalTier"]
    if tiers:
        chosen = [tier for tier in usable if tier["name"].casefold() in map(str.casefold, tiers)]
    else:
        spoken = [tier for tier in usable if not _NOT_SPEECH.fullmatch(tier["name"])]
        chosen = [tier for tier in spoken if not _WORDS.fullmatch(tier["name"]) and _intervals(tier)] or spoken
    if not chosen:
        names = ", ".join(tier["name"] for tier in usable) or "none"
        raise InputError(f"it has no tier of transcripts (its interval tiers: {names})", "Name one with --tiers")

    passages = []
    for tier in chosen:
        if of_words := _WORDS.fullmatch(tier["name"]):
            passages += [passage._replace(speaker=of_words[1]) for passage in _joined(_intervals(tier), tier["xmax"])]
        else:
            speaker = None if _NOBODY.fullmatch(tier["name"]) else tier["name"]
            passages += [passage._replace(speaker=speaker) for passage in _intervals(tier)]
    unused = [tier["name"] for tier in everything if tier not in chosen]
    return GridPassages(passages, unused, all(_WORDS.fullmatch(tier["name"]) for tier in chosen))


def _tiers_of(text: str) -> list[dict[str, Any]]:
    """Both text forms have the same values in the same order.

    praatio's reader loses the exponents of times, and takes a file that is cut short for a whole one.
    """
    values = iter(
        string[1:-1].replace('""', '"').strip() if string else other
        for string, other in _TOKEN.findall(text)
        if string or other
    )
    if list(islice(values, 2))[1:] != ["TextGrid"]:
        raise InputError("it is not a TextGrid in Praat's text form", "Save it from Praat as a text file")

    def time() -> float:
        if not math.isfinite(seconds := float(next(values))):
            raise ValueError
        return seconds

    tiers = []
    try:
        _, _, flag = time(), time(), next(values)
        for _ in range(int(next(values)) if flag == "<exists>" else 0):
            kind, name, _, end = next(values), next(values), time(), time()
            entries = []
            for _ in range(int(next(values))):
                entries.append((time(), time(), next(values)) if kind == "IntervalTier" else (time(), next(values)))
            tiers.append({"class": kind, "name": name, "xmax": end, "entries": entries})
        if next(values, None) is not None:
            raise ValueError
    except (ValueError, StopIteration) as error:
        raise InputError(
            "the TextGrid is damaged or cut short", "Open it in Praat, and save it as a text file"
        ) from error
    return tiers


def _intervals(tier: dict[str, Any]) -> list[Passage]:
    return [
        Passage(label, None, max(float(start), 0.0), float(end))
        for start, end, label in tier["entries"]
        if label and label not in _SILENCES
    ]


def _joined(words: list[Passage], duration: float) -> list[Passage]:
    """Utterances from single words. Each takes in some of the silence around it."""
    margin = _PAUSE_BETWEEN_UTTERANCES / 2
    passages: list[Passage] = []
    for word in words:
        start = max((word.start or 0.0) - margin, 0.0)
        end = min((word.end or 0.0) + margin, duration)
        if passages and start < (passages[-1].end or 0.0):
            passages[-1] = passages[-1]._replace(text=f"{passages[-1].text} {word.text}", end=end)
        else:
            passages.append(Passage(word.text, None, start, end))
    return passages
