"""Which tiers of a file say what was spoken, and by whom."""

import re
from collections import Counter
from itertools import combinations
from typing import NamedTuple

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.records import Passage
from kaldi_dt.io.corpora.tiers import PHONES, WORDS, Labelled, Tier, latest_by_speaker

_OF_SPEECH = (
    "text|tx|trans|transcripts?|transcriptions?|utterances?|utt|sentences?|phrases?|speech|ortho(?:graphy)?|default"
)
_OF_OTHER_THINGS = (
    "phones?|phonemes?|syllables?|notes?|comments?|translations?|transl|ft|gloss(?:es)?|gls|morph(?:emes?)?|ref|mau|"
    "written|unaligned|confidences?|stress|tones?|vowels?|events?|gestures?"
)
# Either stands alone, or beside a speaker's name as in tx@Ann and Ann_translation.
_SPEECH = re.compile(rf"(?:(.+?)[-_ @]+)??(?:{_OF_SPEECH})(?:[-_ @]+(.+))?|", re.IGNORECASE)
_NOT_SPEECH = re.compile(rf"(?:.+[-_ @])?(?:{_OF_OTHER_THINGS})(?:[-_ @].+)?", re.IGNORECASE)
_FIGURE = re.compile(r"[-+]?[0-9]*[.,][0-9]+|[0-9.,]+ ?%")
_MOSTLY = 0.8  # Two speakers do not talk at once for so much of the time that one of them talks.
_PAUSE_BETWEEN_UTTERANCES = 1.0  # Seconds, in a tier of single words.


class Speech(NamedTuple):
    """What some tiers say was spoken. The passages are in the order of the tiers."""

    passages: list[Passage]
    unused_tiers: list[str]
    is_alignment: bool  # It has only tiers of single words, which were joined.


def speech_of(tiers: list[Tier], wanted: list[str]) -> Speech:
    """A passage for each labelled interval of the `wanted` tiers, or else of those that can only be speech."""
    usable = [tier for tier in tiers if not tier.has_points]
    names = set(map(str.casefold, wanted))
    chosen = [tier for tier in usable if tier.name.casefold() in names] if wanted else _spoken(usable)
    if not chosen:
        listed = ", ".join(tier.name for tier in usable) or "none"
        raise InputError(f"it has no tier of transcripts (its interval tiers: {listed})", "Name one with --tiers")

    passages = []
    for tier in chosen:
        if of_words := WORDS.fullmatch(tier.name):
            speaker = of_words["speaker"] or tier.participant
            intervals = _joined(tier.intervals, max((end for _, end, _ in tier.entries), default=0.0))
        else:
            named = _SPEECH.fullmatch(tier.name)
            speaker = tier.participant or ((named[1] or named[2]) if named else tier.name)
            intervals = tier.intervals
        passages += [Passage(label, speaker or None, start, end) for start, end, label in intervals]
    unused = [tier.name for tier in tiers if tier not in chosen]
    return Speech(passages, unused, all(WORDS.fullmatch(tier.name) for tier in chosen))


def _spoken(tiers: list[Tier]) -> list[Tier]:
    """A tier that runs along with another annotates it. It is an error if nothing tells which of them is the speech."""
    of_words = list(latest_by_speaker(tiers, WORDS).values())
    others = [tier for tier in tiers if _may_be_speech(tier)]
    for words in of_words:
        others = [tier for tier in others if not _run_along(tier, words) or _has_words_of(tier, words)]
    filled = [tier for tier in others if tier.intervals]
    named = [tier for tier in filled if _SPEECH.fullmatch(tier.name)]
    filled = [tier for tier in filled if tier in named or not any(_run_along(tier, other) for other in named)]
    for first, second in combinations(filled, 2):
        if _run_along(first, second):
            cause = f"its tiers {first.name} and {second.name} cover the same times, so one may annotate the other"
            raise InputError(cause, "Name those that hold speech with --tiers")
    return filled or of_words or others


def _may_be_speech(tier: Tier) -> bool:
    if any(kind.fullmatch(tier.name) for kind in (WORDS, PHONES, _NOT_SPEECH)):
        return False
    has_only_figures = bool(tier.intervals) and all(_FIGURE.fullmatch(label) for _, _, label in tier.intervals)
    return not has_only_figures and (not tier.is_dependent or bool(_SPEECH.fullmatch(tier.name)))


def _run_along(first: Tier, second: Tier) -> bool:
    if not first.intervals or not second.intervals:
        return False
    if first.participant and second.participant and first.participant != second.participant:
        return False
    own, other = (np.array([interval[:2] for interval in tier.intervals]) for tier in (first, second))
    lengths = np.diff(other).ravel()
    labelled_until = np.column_stack([lengths.cumsum() - lengths, lengths.cumsum()])
    shared = np.diff(np.interp(own, other.ravel(), labelled_until.ravel())).sum()
    return bool(shared > _MOSTLY * min(np.diff(own).sum(), lengths.sum()))


def _has_words_of(tier: Tier, words: Tier) -> bool:
    """Whether it is the transcript that an aligner made `words` of, or that of another speaker who was aligned."""
    speaker = WORDS.fullmatch(words.name)
    if speaker and speaker["speaker"]:
        return True
    own, aligned = (
        Counter(re.findall(r"\w+", " ".join(label for _, _, label in each.intervals).casefold()))
        for each in (tier, words)
    )
    return 2 * (own & aligned).total() > aligned.total() or not own.keys() - set(filter(str.isdigit, own))


def _joined(words: list[Labelled], duration: float) -> list[Labelled]:
    """Utterances from single words. Each takes in some of the silence around it."""
    margin = _PAUSE_BETWEEN_UTTERANCES / 2
    utterances: list[Labelled] = []
    for start, end, word in words:
        start, end = max(start - margin, 0.0), min(end + margin, duration)
        if utterances and start < utterances[-1][1]:
            start, _, before = utterances.pop()
            word = f"{before} {word}"
        utterances.append((start, end, word))
    return utterances
