"""A model's word errors on a corpus, by the path that `transcribe` takes."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from kaldi_dt.evaluation.error_rates import Errors
from kaldi_dt.io.corpora.records import SourceUtterance
from kaldi_dt.recognizer.audio import open_recording, speakers_waveform
from kaldi_dt.recognizer.recognizer import Recognizer
from kaldi_dt.recognizer.transcription import Mapper


def word_errors(recognizer: Recognizer, utterances: Iterable[SourceUtterance], mapper: Mapper) -> Errors:
    """A speaker's utterances in one recording are adapted together. Words of silence or noise do not count."""
    by_recording: dict[tuple[Path | str, int | None, str | None], list[SourceUtterance]] = defaultdict(list)
    for each in utterances:
        by_recording[each.audio, each.channel, each.speaker].append(each)
    transcriber = recognizer.transcriber
    unspoken = recognizer.lang.words.keys() - recognizer.lang.spoken_words

    def spoken(words: Iterable[str]) -> list[str]:
        return [word for word in words if word not in unspoken]

    def transcribe(own: list[SourceUtterance]) -> list[list[str]]:
        waveform = speakers_waveform(open_recording(own[0].audio), own, None)
        parts = [waveform.between(each.start or 0.0, each.end) for each in own]
        transcripts = transcriber.of_speaker(list(map(transcriber.cut, parts)))
        return [spoken(word.word for word in each.words) for each in transcripts]

    recordings = list(by_recording.values())
    references = [spoken(recognizer.lexicon.speller(each.text)) for own in recordings for each in own]
    hypotheses = [words for own in mapper(transcribe, recordings) for words in own]
    keys = list(map(str, range(len(references))))
    return Errors.between(dict(zip(keys, references, strict=True)), dict(zip(keys, hypotheses, strict=True)))
