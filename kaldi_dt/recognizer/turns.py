"""Exact times for the turns of a text with speakers' labels, and for subtitles and time stamps, whose own are rough."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import accumulate, groupby, pairwise

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.records import SourceUtterance
from kaldi_dt.language.non_speech import turns_of
from kaldi_dt.language.spelling import Speller, possible_words
from kaldi_dt.recognizer.alignment import SpokenText
from kaldi_dt.recognizer.corpus_alignment import CorpusAligner, Said

_SLACK = 2.0  # Seconds by which a rough time may be off.


def timed_turns(aligner: CorpusAligner, speller: Speller, said: list[Said]) -> list[Said]:
    """The same speech, in utterances of one speaker whose times can be relied on."""
    chains: list[list[Said]] = []
    for each in said:
        if chains and _runs_on(chains[-1][-1].utterance, each.utterance):
            chains[-1].append(each)
        else:
            chains.append([each])
    untimed = [chain for chain in chains if chain[0].utterance.is_untimed]
    timed = iter(aligner.workers.map(partial(_timed, aligner, speller), untimed, "Finding turns") if untimed else ())
    return [each for chain in chains for each in (next(timed) if chain[0].utterance.is_untimed else chain)]


def _runs_on(before: SourceUtterance, after: SourceUtterance) -> bool:
    is_near = (after.start or 0.0) - (math.inf if before.end is None else before.end) < 2 * _SLACK
    return before.is_rough and after.is_rough and before.name == after.name and is_near


def _timed(aligner: CorpusAligner, speller: Speller, chain: list[Said]) -> list[Said]:
    """All the turns are sought as one text, in all the channels that have a voice."""
    turns = list(_turns(chain, speller))
    first, last = chain[0].utterance, chain[-1].utterance
    slack = _SLACK * first.is_rough
    start, end = max((first.start or 0.0) - slack, 0.0), None if last.end is None else last.end + slack
    firsts = list(accumulate((len(turn.tokens) for turn in turns), initial=0))
    try:
        passage = SpokenText(aligner.waveform(first).between(start, end), [t for turn in turns for t in turn.tokens])
        parts = aligner.aligner.parts(aligner.vocabulary, passage, firsts)
    except InputError:  # It recurs when they are aligned, and is told then.
        return chain
    timed = []
    for turn, (low, high) in zip(turns, pairwise(firsts), strict=True):
        own = [part for part in parts if part.words.start < high and part.words.stop > low]
        found = [part for part in own if part.is_found]
        utterance = turn.utterance._replace(is_rough=False)
        if found or not first.is_rough:
            utterance = utterance._replace(start=start + (found or own)[0].start, end=start + (found or own)[-1].end)
        timed.append(turn._replace(utterance=utterance))
    return timed


def _turns(chain: list[Said], speller: Speller) -> Iterator[Said]:
    """Each keeps its label, so that the audio can still show that to be spoken."""
    speaker = None
    for (utterance, *_), parts in zip(chain, turns_of([each.utterance.text for each in chain]), strict=True):
        speaker = utterance.speaker or speaker
        named = [(speaker := name or speaker, text) for name, text in parts]
        for name, own in groupby(named, key=lambda part: part[0]):
            text = "".join(text for _, text in own).strip()
            if possible_words(tokens := speller.tokens(text)):
                yield Said(utterance._replace(speaker=name, text=text, key=None), tokens)
