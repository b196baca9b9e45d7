"""The file that force-align writes for each recording."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.records import Annotations, SourceCorpus, SourceUtterance
from kaldi_dt.io.files.own_files import OwnFiles
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.language.spelling import usual_words
from kaldi_dt.recognizer import formats
from kaldi_dt.recognizer.audio import Waveform
from kaldi_dt.recognizer.corpus_alignment import Aligned
from kaldi_dt.recognizer.results import Transcript, Unaligned, Word

FORMATS = ("textgrid", "eaf", "ctm", "json", "srt")
AUTO = "auto"


class _Part(NamedTuple):
    utterance: SourceUtterance
    channel: int
    transcript: Transcript


class AlignmentFiles:
    """Writes a recording's file as soon as all its `utterances` are in. Making it refuses to replace a transcript."""

    def __init__(
        self,
        files: OwnFiles,
        format: str,
        corpus: SourceCorpus,
        utterances: Sequence[SourceUtterance],
        with_written: bool,
    ) -> None:
        self.count = 0
        self._files = files
        self._with_written = with_written
        self._annotations = corpus.annotations
        self._waiting = Counter(each.name for each in utterances)
        self._formats = dict.fromkeys(self._waiting, "textgrid" if format == AUTO else format)
        if format == AUTO:
            self._formats |= {name: "eaf" for name, own in corpus.annotations.items() if own.elan_file}
        self._ctm_names = formats.ctm_names(map(str, self._waiting))
        self._parts: dict[PurePosixPath, list[_Part]] = defaultdict(list)
        self._durations: dict[PurePosixPath, float] = {}
        transcripts = {path.resolve() for path in corpus.transcript_files}
        for path in (files.folder / _file_of(name, format) for name, format in self._formats.items()):
            if path.resolve() in transcripts:
                raise InputError("this transcript would be replaced", "Give another output directory", path)

    def add(self, aligned: Aligned) -> None:
        """An utterance that failed is marked as not found, if its recording has others."""
        name = aligned.said.utterance.name
        if waveform := aligned.waveform:
            self._parts[name].append(_Part(aligned.said.utterance, waveform.channel, _transcript(aligned, waveform)))
            self._durations[name] = waveform.duration
        self._waiting[name] -= 1
        parts = [] if self._waiting[name] else self._parts.pop(name, [])
        if any(part.transcript.words for part in parts):
            for format in FORMATS:  # What an earlier run wrote in another format must not go stale.
                if format == self._formats[name] or self._files.is_own(_file_of(name, format)):
                    self._files.write(_file_of(name, format), to_bytes(self._formatted(name, parts, format)))
            self.count += 1

    def remove_stale(self) -> None:
        """Remove an earlier run's files of the recordings that this one has not aligned."""
        self._files.remove_stale(_file_of(name, format) for name in self._waiting for format in FORMATS)

    def _formatted(self, name: PurePosixPath, parts: list[_Part], format: str) -> str:
        annotations = self._annotations.get(name, Annotations([], []))
        parts = sorted(parts, key=lambda part: part.utterance.start or 0.0)
        by_speaker: dict[str, list[Transcript]] = defaultdict(list, {each: [] for each in annotations.speakers})
        by_channel: dict[int, list[Word]] = defaultdict(list)
        for part in parts:
            by_speaker[part.utterance.speaker or ""].append(part.transcript)
            by_channel[part.channel] += part.transcript.words
        if format == "ctm":
            return formats.as_ctm(self._ctm_names[str(name)], by_channel)
        if format == "srt":
            turns = [part.transcript for part in parts if part.transcript.words]
            return formats.as_srt(*sorted(turns, key=lambda each: each.words[0].start))
        duration = self._durations[name]
        whole = {speaker: Transcript.joined(own, duration) for speaker, own in by_speaker.items() if own}
        if format == "json":
            return formats.as_json(str(name), whole)
        tiers = formats.aligned_tiers(whole, self._with_written, {tier.name for tier in annotations.tiers})
        if format == "textgrid":
            return formats.as_textgrid(tiers, duration, annotations.tiers)
        return formats.as_eaf(tiers, Path(parts[0].utterance.audio), annotations)


def _transcript(aligned: Aligned, waveform: Waveform) -> Transcript:
    if isinstance(aligned.outcome, Transcript):
        return aligned.outcome
    utterance, tokens, _ = aligned.said
    end = min(utterance.end or waveform.duration, waveform.duration)
    unaligned = Unaligned(tuple(usual_words(tokens)), min(utterance.start or 0.0, end), end)
    return Transcript((), (), waveform.duration, utterance.text, (unaligned,) if unaligned.words else ())


def _file_of(name: PurePosixPath, format: str) -> str:
    file = f"{name}{formats.SUFFIXES[format]}"
    return f"{name}.alignment.json" if file.lower() == "results.json" else file
