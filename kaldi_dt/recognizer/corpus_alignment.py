"""Aligning a corpus: its utterances in tasks of one speaker, over threads."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import PurePosixPath
from typing import NamedTuple

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.records import Loss, SourceCorpus, SourceUtterance
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.language.spelling import Speller, Token, possible_words
from kaldi_dt.recognizer.alignment import AlignedPiece, SpokenText, TextAligner, check_alignable
from kaldi_dt.recognizer.audio import Waveform, open_recording, speakers_waveform
from kaldi_dt.recognizer.transcription import Mapper
from kaldi_dt.recognizer.vocabulary import AlignableWords

_UTTERANCES_A_TASK = 16  # Enough to adapt to a speaker, if they are sentences.


class Said(NamedTuple):
    """An utterance with what may be said in it."""

    utterance: SourceUtterance
    tokens: list[Token]


class Aligned(NamedTuple):
    """What became of an utterance. The times of its pieces count from its own start."""

    utterance: SourceUtterance
    outcome: list[AlignedPiece] | InputError
    waveform: Waveform | None = None  # Of the whole recording.


def spoken(corpus: SourceCorpus, speller: Speller) -> list[Said]:
    """An utterance that is only a remark, such as [laughter], is taken out of `corpus`, and is no loss."""
    said = []
    for each in corpus.utterances:
        tokens = speller.tokens(each.text)
        if tokens and not possible_words(tokens):
            corpus.leave_out(each.place, "its transcript is only a remark", Loss.NOTHING)
        else:
            said.append(Said(each, tokens))
    corpus.utterances = [each.utterance for each in said]
    return said


def align_corpus(
    workers: Workers, aligner: TextAligner, vocabulary: AlignableWords, said: list[Said], channel: int | None
) -> Iterator[Aligned]:
    """What becomes of each utterance, speaker by speaker."""
    tasks = _tasks(said)
    align = partial(_align_task, aligner, vocabulary, channel)
    in_threads = partial(workers.map, title="Aligning")
    if len(tasks) > workers.num_threads:
        results = in_threads(partial(align, map), tasks)
    else:  # The threads share the parts of each.
        results = (align(in_threads, task) for task in tasks)
    for result in results:
        yield from result


def _tasks(said: list[Said]) -> list[list[Said]]:
    """Utterances of one speaker that are adapted together. Those of one recording are never parted."""
    by_speaker: dict[object, dict[PurePosixPath, list[Said]]] = defaultdict(lambda: defaultdict(list))
    for each in said:
        by_speaker[each.utterance.speaker or each.utterance.name][each.utterance.name].append(each)
    tasks: list[list[Said]] = []
    for recordings in by_speaker.values():
        total = sum(map(len, recordings.values()))
        parts: list[list[Said]] = [[] for _ in range(max(total // _UTTERANCES_A_TASK, 1))]
        done = 0
        for utterances in recordings.values():
            parts[done * len(parts) // total] += utterances
            done += len(utterances)
        tasks += filter(None, parts)
    return tasks


def _align_task(
    aligner: TextAligner, vocabulary: AlignableWords, channel: int | None, mapper: Mapper, task: list[Said]
) -> list[Aligned]:
    by_recording = defaultdict(list)
    for each in task:
        by_recording[each.utterance.audio, each.utterance.channel].append(each)
    ready = []
    failed = []
    for (audio, _), own in by_recording.items():
        try:
            waveform = speakers_waveform(open_recording(audio), [each.utterance for each in own], channel)
        except InputError as error:
            failed += [Aligned(each.utterance, error) for each in own]
            continue
        for utterance, tokens in own:
            passage = SpokenText(waveform.between(utterance.start or 0.0, utterance.end), tokens)
            try:
                check_alignable(passage, vocabulary)
                ready.append((utterance, waveform, passage))
            except InputError as error:
                failed.append(Aligned(utterance, error))
    try:
        outcomes = aligner.of_speaker(vocabulary, [passage for _, _, passage in ready], mapper)
    except InputError as error:  # A long file turns out to be damaged only as it is read.
        if len(task) == 1:
            return [Aligned(task[0].utterance, error)]
        return [aligned for each in task for aligned in _align_task(aligner, vocabulary, channel, mapper, [each])]
    return failed + [
        Aligned(each, pieces, waveform) for (each, waveform, _), pieces in zip(ready, outcomes, strict=True)
    ]
