"""A model's word errors on a corpus, by the path that `transcribe` takes, and what they say of its confidences."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_dt.evaluation.error_rates import GAP, Errors, aligned_words
from kaldi_dt.io.corpora.records import SourceUtterance, spans_by_speaker
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognizer.audio import open_recording
from kaldi_dt.recognizer.calibration import evidence_of
from kaldi_dt.recognizer.recognizer import Recognizer
from kaldi_dt.recognizer.results import Transcript
from kaldi_dt.recognizer.transcription import Mapper


class Measured(NamedTuple):
    errors: Errors
    evidence: Array  # For each word that was recognised, as `evidence_of` gives it.
    is_right: Array


def word_errors(recognizer: Recognizer, utterances: Sequence[SourceUtterance], mapper: Mapper) -> Measured:
    """A speaker's utterances in one recording are adapted together. Words of silence or noise do not count."""
    by_recording: dict[tuple[Path | str, int | None, str | None], list[SourceUtterance]] = defaultdict(list)
    for each in utterances:
        by_recording[each.audio, each.channel, each.speaker].append(each)
    by_audio = defaultdict(list)
    for each in utterances:
        by_audio[each.audio].append(each)
    transcriber = recognizer.transcriber
    unspoken = recognizer.lang.words.keys() - recognizer.lang.spoken_words

    def transcribe(own: list[SourceUtterance]) -> list[Transcript]:
        spans = spans_by_speaker(by_audio[own[0].audio])[own[0].speaker]
        waveform = open_recording(own[0].audio).waveform(own[0].channel, spans)
        parts = [waveform.between(each.start or 0.0, each.end) for each in own]
        return transcriber.of_speaker(list(map(transcriber.cut, parts)), with_posteriors=True)

    recordings = list(by_recording.values())
    texts = (recognizer.lexicon.speller(each.text) for own in recordings for each in own)
    references = [[word for word in words if word not in unspoken] for words in texts]
    found = [each.words for own in mapper(transcribe, recordings) for each in own]
    hypotheses = [[word.word for word in words if word.word not in unspoken] for words in found]
    evidence = [evidence_of(words)[[word.word not in unspoken for word in words]] for words in found]
    pairs = (pair for both in zip(references, hypotheses, strict=True) for pair in aligned_words(*both))
    is_right = np.array([said == heard for said, heard in pairs if heard != GAP], bool)
    keys = list(map(str, range(len(references))))
    errors = Errors.between(dict(zip(keys, references, strict=True)), dict(zip(keys, hypotheses, strict=True)))
    return Measured(errors, np.concatenate(evidence), is_right)
