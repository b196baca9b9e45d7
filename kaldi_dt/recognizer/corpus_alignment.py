"""Aligning a corpus: its utterances in tasks of one speaker, over threads."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import PurePosixPath
from typing import NamedTuple

from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.boundaries import Marked
from kaldi_dt.features.channels import Span
from kaldi_dt.io.corpora.records import Loss, SourceCorpus, SourceUtterance, spans_by_speaker
from kaldi_dt.jobs.threads import Threads
from kaldi_dt.language.spelling import Speller, Token, possible_words
from kaldi_dt.recognizer.alignment import AlignedPiece, SpokenText, TextAligner, check_alignable, joined
from kaldi_dt.recognizer.audio import Waveform, open_recording
from kaldi_dt.recognizer.results import Transcript
from kaldi_dt.recognizer.segmentation import LONGEST_PIECE
from kaldi_dt.recognizer.transcription import Mapper
from kaldi_dt.recognizer.vocabulary import AlignableWords

_UTTERANCES_A_TASK = 16  # Enough to adapt to a speaker, if they are sentences.


class Said(NamedTuple):
    """An utterance with what may be said in it."""

    utterance: SourceUtterance
    tokens: list[Token]
    marks: Sequence[Marked] = ()  # In the recording's time.


class Aligned(NamedTuple):
    """What became of an utterance: a transcript in the recording's time, or else an error."""

    said: Said
    outcome: Transcript | InputError
    pieces: Sequence[AlignedPiece] = ()  # Their times count from the utterance's start.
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


@dataclass(frozen=True)
class CorpusAligner:
    """`channel` is that of every speaker; without it, each has their own."""

    workers: Threads
    aligner: TextAligner
    vocabulary: AlignableWords
    channel: int | None
    longest: float = LONGEST_PIECE

    def __call__(self, said: list[Said]) -> Iterator[Aligned]:
        """What becomes of each utterance, speaker by speaker."""
        by_recording = defaultdict(list)
        for each in said:
            by_recording[each.utterance.name].append(each.utterance)
        align = partial(self._of_task, {name: spans_by_speaker(own) for name, own in by_recording.items()})
        tasks = _tasks(said)
        in_threads = partial(self.workers.map, title="Aligning")
        if len(tasks) > self.workers.num_threads:
            results = in_threads(partial(align, map), tasks)
        else:  # The threads share the parts of each.
            results = (align(in_threads, task) for task in tasks)
        for result in results:
            yield from result

    def waveform(self, utterance: SourceUtterance, spans: Sequence[Span] = ()) -> Waveform:
        """The whole recording, as it is heard for the speaker who talks during `spans`."""
        channel = self.channel if utterance.channel is None else utterance.channel
        return open_recording(utterance.audio).waveform(channel, spans)

    def _of_task(
        self, spans: dict[PurePosixPath, dict[str | None, list[Span]]], mapper: Mapper, task: list[Said]
    ) -> list[Aligned]:
        by_recording = defaultdict(list)
        for each in task:
            by_recording[each.utterance.audio, each.utterance.channel].append(each)
        ready = []
        failed = []
        for own in by_recording.values():
            first = own[0].utterance
            try:
                waveform = self.waveform(first, spans[first.name][first.speaker])
            except InputError as error:
                failed += [Aligned(each, error) for each in own]
                continue
            for each in own:
                start = each.utterance.start or 0.0
                marks = [mark.shifted(-start) for mark in each.marks]
                passage = SpokenText(waveform.between(start, each.utterance.end), each.tokens, marks)
                try:
                    check_alignable(passage, self.vocabulary)
                    ready.append((each, waveform, passage))
                except InputError as error:
                    failed.append(Aligned(each, error, (), waveform))
        try:
            found = self.aligner.of_speaker(self.vocabulary, [passage for *_, passage in ready], mapper, self.longest)
        except InputError as error:  # A long file turns out to be damaged only as it is read.
            if len(task) == 1:
                return [Aligned(task[0], error)]
            return [aligned for each in task for aligned in self._of_task(spans, mapper, [each])]
        return failed + [
            Aligned(each, _outcome(each.utterance, pieces, passage.waveform.duration), pieces, waveform)
            for (each, waveform, passage), pieces in zip(ready, found, strict=True)
        ]


def _outcome(utterance: SourceUtterance, pieces: list[AlignedPiece], duration: float) -> Transcript | InputError:
    try:
        transcript = joined(pieces, duration, utterance.text)
    except InputError as error:
        return error
    return transcript.shifted(utterance.start) if utterance.start else transcript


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
