"""Giving each utterance of a corpus the words that a user has marked in it."""

from bisect import bisect_left
from collections import defaultdict
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.boundaries import Marked
from kaldi_dt.io.corpora.marks import Marks
from kaldi_dt.io.dirs.transcript_sets import paired_names
from kaldi_dt.language.spelling import Speller
from kaldi_dt.messages import log, some_of
from kaldi_dt.recognizer.corpus_alignment import Said


def with_marks(said: list[Said], by_name: dict[str, Marks], speller: Speller, source: Path) -> list[Said]:
    """An utterance gets its speaker's marks whose middles it has, and grows if one reaches beyond it."""
    recordings = list(dict.fromkeys(str(each.utterance.name) for each in said))
    pairs = paired_names(recordings, list(by_name))
    if not pairs:
        cause = f"none of its names ({some_of(list(by_name))}) is that of a recording ({some_of(recordings)})"
        raise InputError(cause, "Name each file after its recording", source)
    if unused := sorted(by_name.keys() - set(pairs.values())):
        log.warning("These marks are of no recording: %s.", some_of(unused))
    words: dict[tuple[str, str], list[Marked]] = defaultdict(list)
    for recording, name in pairs.items():
        for speaker, own in by_name[name].items():
            words[recording, speaker] = [spelled(word, speller) for word in own]

    marked = []
    for each in said:
        utterance, name = each.utterance, str(each.utterance.name)
        own = words.get((name, utterance.speaker or "")) or words.get((name, ""), [])
        start, end = utterance.start or 0.0, utterance.end
        first = bisect_left(own, start, key=_middle)
        if own := own[first : None if end is None else bisect_left(own, end, key=_middle)]:
            if utterance.start is not None:
                utterance = utterance._replace(start=min(start, own[0].start), end=end and max(end, own[-1].end))
            each = Said(utterance, each.tokens, own)
        marked.append(each)
    return marked


def spelled(word: Marked, speller: Speller) -> Marked:
    """With its label as the lexicon has it, if that is one word."""
    words = speller(word.label)
    return word._replace(label=words[0]) if len(words) == 1 else word


def _middle(word: Marked) -> float:
    return (word.start + word.end) / 2
