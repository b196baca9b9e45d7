"""The file that force-align writes for each recording."""

from collections import Counter, defaultdict
from pathlib import PurePosixPath
from typing import NamedTuple

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.records import SourceCorpus, SourceUtterance
from kaldi_dt.io.files.own_files import OwnFiles
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.recognizer import formats
from kaldi_dt.recognizer.audio import Waveform
from kaldi_dt.recognizer.results import Transcript, Word

FORMATS = ("textgrid", "ctm", "json", "srt")


class _Part(NamedTuple):
    speaker: str
    channel: int
    transcript: Transcript


class AlignmentFiles:
    """Writes a recording's file as soon as all its utterances are in. Making it refuses to replace a transcript."""

    def __init__(self, files: OwnFiles, format: str, corpus: SourceCorpus, with_written: bool) -> None:
        self.count = 0
        self._files = files
        self._format = format
        self._with_written = with_written
        self._waiting = Counter(each.name for each in corpus.utterances)
        self._ctm_names = formats.ctm_names(map(str, self._waiting))
        self._parts: dict[PurePosixPath, list[_Part]] = defaultdict(list)
        self._durations: dict[PurePosixPath, float] = {}
        transcripts = {path.resolve() for path in corpus.transcript_files}
        for path in (files.folder / _file_of(name, format) for name in self._waiting):
            if path.resolve() in transcripts:
                raise InputError("this transcript would be replaced", "Give another output directory", path)

    def add(self, utterance: SourceUtterance, transcript: Transcript | None, waveform: Waveform | None) -> None:
        """`transcript` is None for an utterance that failed, and `waveform` is the whole recording."""
        name = utterance.name
        if transcript and waveform:
            self._parts[name].append(_Part(utterance.speaker or "", waveform.channel, transcript))
            self._durations[name] = waveform.duration
        self._waiting[name] -= 1
        if not self._waiting[name] and name in self._parts:
            parts = self._parts.pop(name)
            for format in FORMATS:  # What an earlier run wrote in another format must not go stale.
                if format == self._format or self._files.is_own(_file_of(name, format)):
                    self._files.write(_file_of(name, format), to_bytes(self._formatted(name, parts, format)))
            self.count += 1

    def remove_stale(self) -> None:
        """Remove an earlier run's files of the recordings that this one has not aligned."""
        self._files.remove_stale(_file_of(name, format) for name in self._waiting for format in FORMATS)

    def _formatted(self, name: PurePosixPath, parts: list[_Part], format: str) -> str:
        by_speaker: dict[str, list[Transcript]] = {part.speaker: [] for part in parts}
        by_channel: dict[int, list[Word]] = defaultdict(list)
        for part in sorted(parts, key=lambda part: part.transcript.words[0].start):
            by_speaker[part.speaker].append(part.transcript)
            by_channel[part.channel] += part.transcript.words
        if format == "ctm":
            return formats.as_ctm(self._ctm_names[str(name)], by_channel)
        if format == "srt":
            turns = sorted((part.transcript for part in parts), key=lambda each: each.words[0].start)
            return formats.as_srt(*turns)
        whole = {speaker: Transcript.joined(own, self._durations[name]) for speaker, own in by_speaker.items()}
        if format == "json":
            return formats.as_json(str(name), whole)
        return formats.speakers_as_textgrid(whole, self._with_written)


def _file_of(name: PurePosixPath, format: str) -> str:
    file = f"{name}{formats.SUFFIXES[format]}"
    return f"{name}.alignment.json" if file.lower() == "results.json" else file
