"""A corpus as people keep it: recordings, with transcripts beside them, in parallel folders or in tables."""

import os
import re
from collections import defaultdict
from pathlib import Path, PurePosixPath

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.file_names import AudioIndex, pair_files
from kaldi_dt.io.corpora.recordings import find_files, is_audio_name
from kaldi_dt.io.corpora.records import Annotations, Loss, Passage, SourceCorpus, SourceOptions, SourceUtterance
from kaldi_dt.io.corpora.transcript_files import SUFFIXES, TranscriptFile, read_transcript_file
from kaldi_dt.io.corpora.transcript_tables import NoRecordingNamed, parse_table
from kaldi_dt.io.files.own_files import RECORD, without_own_files
from kaldi_dt.io.kaldi.text import NotUnicode, read_unicode

_TABLES = (".tsv", ".csv", ".psv", ".jsonl", ".transcription", ".trans")
_LISTS = ("text", "prompts", "txt.done.data")
_UNREAD = (".xlsx", ".xls", ".ods", ".doc", ".docx", ".rtf", ".cha", ".trs")
_TELLING_NAME = re.compile("validated|trans|text|meta|prompt", re.IGNORECASE)
_ONLY_OUR_TRANSCRIPT = f"its transcript is as we wrote it. Once you have checked those, delete the folder's {RECORD}"
_LOSSLESS = (".wav", ".flac", ".sph", ".aif", ".aiff")
# Folders that are named after what they hold, not after who speaks.
_NO_SPEAKER = re.compile(
    r"(audios?|clips|wav(e?s|[0-9]+)?|flac|mp3s?|recordings?|sounds?|data|corpus|train|dev|test)(.?files)?",
    re.IGNORECASE,
)
_SAMPLE_RANGE = re.compile(r"^[ \t]*[0-9]+[ \t]+[0-9]{4,}[ \t]+", re.MULTILINE)  # As in TIMIT, and in HTK's labels.


def read_files(source: Path, options: SourceOptions) -> SourceCorpus:
    """Read a folder, a table, or one recording or its transcript."""
    return _FolderReader(Path(os.path.abspath(source)), options).read()


def _suffix(path: Path) -> str:
    return path.suffix.lower()


def _may_be_table(path: Path) -> bool:
    return _suffix(path) in (*_TABLES, ".txt") or path.name.lower() in _LISTS


def _preference(transcript: TranscriptFile) -> tuple[bool, bool, int]:
    """The least is used. An aligner's output has lost the spelling of the transcript that it was made from."""
    return (
        not transcript.has_speech,
        transcript.is_alignment,
        (*SUFFIXES, _suffix(transcript.path)).index(_suffix(transcript.path)),
    )


class _FolderReader:
    def __init__(self, source: Path, options: SourceOptions) -> None:
        self._source = source
        self._options = options
        self._corpus = SourceCorpus()
        self._passages: dict[Path, list[Passage]] = {}
        self._annotations: dict[Path, Annotations] = {}
        self._has_unread_text = False
        self._unused_tiers: dict[str, None] = {}

        folder = source if source.is_dir() else source.parent
        self._audio_dir = Path(os.path.abspath(options.audio_dir or folder))
        text_dir = Path(os.path.abspath(options.text_dir or folder))
        listings = {each: self._listing(each) for each in dict.fromkeys([self._audio_dir, text_dir])}
        self._recordings = list(filter(is_audio_name, listings[self._audio_dir]))
        texts = [path for path in listings[text_dir] if not is_audio_name(path)]
        self._texts = without_own_files(texts, text_dir)
        self._written_by_us = sorted(set(texts) - set(self._texts))
        if is_audio_name(source) and not source.is_dir():
            self._recordings = [source]
        elif not source.is_dir():
            self._texts = [source]

    def _listing(self, folder: Path) -> list[Path]:
        if not folder.is_dir():
            raise InputError("it is not a folder", "Check the path", folder)
        if folder == self._source.parent and is_audio_name(self._source):
            return sorted(path for path in folder.iterdir() if path.is_file())
        unreadable: list[InputError] = []
        files = find_files(folder, unreadable)
        for error in unreadable:
            self._corpus.leave_out(error.file, error)
        return files

    def read(self) -> SourceCorpus:
        ending = self._options.text_suffix and f".{self._options.text_suffix.lower().lstrip('.')}"
        usual = [
            path
            for path in self._texts
            if (path.name.lower().endswith(ending) if ending else _suffix(path) in SUFFIXES)
        ]
        pairs = pair_files(self._recordings, usual, ending)
        self._read_pairs(pairs)
        paired = self._corpus.transcript_files = {path for paths in pairs.values() for path in paths}
        if not (self._passages and self._recordings == [self._source]):
            others = [path for path in self._texts if path not in paired]
            unusual = [path for path in others if _suffix(path) not in (*_UNREAD, *SUFFIXES) and not ending]
            is_own_transcript = _suffix(self._source) not in _TABLES and pair_files(self._recordings, unusual)
            self._read_tables([path for path in others if path != self._source or not is_own_transcript])
            self._read_unusual(unusual)
        self._drop_sample_ranges()
        if self._source.is_dir() or self._recordings == [self._source]:
            ours = pair_files(self._recordings, [each for each in self._written_by_us if _suffix(each) in SUFFIXES])
            for audio in self._recordings:
                if audio in pairs and audio not in self._passages:
                    self._corpus.leave_out(audio, "it has no usable transcript")
                elif audio in ours and audio not in self._passages:
                    self._corpus.leave_out(audio, _ONLY_OUR_TRANSCRIPT, Loss.UNTRANSCRIBED)
                elif audio not in self._passages:
                    loss = Loss.SPEECH if self._has_unread_text else Loss.UNTRANSCRIBED
                    self._corpus.leave_out(audio, "it has no transcript", loss)
        self._add_utterances()

        if self._unused_tiers and not self._options.tiers:
            self._corpus.notes.append(
                f"These tiers are not used: {', '.join(self._unused_tiers)}. Choose with --tiers."
            )
        return self._corpus

    def _read_pairs(self, pairs: dict[Path, list[Path]]) -> None:
        for audio, paths in pairs.items():
            transcripts = []
            for path in paths:
                try:
                    transcripts.append(self._read_transcript(path))
                except NotUnicode:
                    raise  # Going on would lose just the transcripts that have accents.
                except InputError as error:
                    self._corpus.leave_out(path, error, Loss.NOTHING)
            if transcripts:
                chosen, *others = sorted(transcripts, key=_preference)
                self._use(audio, chosen)
                for other in others:
                    self._corpus.leave_out(
                        other.path, f"the {chosen.path.suffix} file of that name is used", Loss.NOTHING
                    )

    def _read_unusual(self, paths: list[Path]) -> None:
        """A recording that has no other transcript takes the one file of its name that has words, of any suffix.

        A suffix that others have beside their transcript is of something else, such as a translation.
        """
        pairs = pair_files(self._recordings, paths)
        beside = {_suffix(path) for audio in self._passages.keys() & pairs.keys() for path in pairs[audio]}
        used = set()
        for audio in sorted(pairs.keys() - self._passages.keys()):
            transcripts = list(
                filter(None, (self._if_transcript(path) for path in pairs[audio] if _suffix(path) not in beside))
            )
            self._corpus.transcript_files.update(each.path for each in transcripts)
            if len(transcripts) == 1:
                self._use(audio, transcripts[0])
                used.add(str(transcripts[0].path))
            elif transcripts:
                suffixes = " and ".join(each.path.suffix for each in transcripts)
                self._corpus.leave_out(audio, f"its {suffixes} files may each be its transcript. Give --text-suffix")
                self._recordings.remove(audio)
        self._corpus.left_out = [each for each in self._corpus.left_out if each.file not in used]  # As tables.

    def _if_transcript(self, path: Path) -> TranscriptFile | None:
        try:
            transcript = self._read_transcript(path)
        except NotUnicode as error:
            self._corpus.leave_out(path, error, Loss.NOTHING)
        except InputError:
            pass
        else:
            if transcript.has_speech and (transcript.is_timed or _suffix(path) not in _TABLES):
                return transcript
        return None

    def _read_transcript(self, path: Path) -> TranscriptFile:
        wanted = [name.strip() for name in self._options.tiers.split(",") if name.strip()]
        return read_transcript_file(path, self._options.encoding, wanted)

    def _use(self, audio: Path, transcript: TranscriptFile) -> None:
        self._passages[audio] = transcript.passages
        self._unused_tiers |= dict.fromkeys(transcript.unused_tiers)
        if transcript.annotations:
            self._annotations[audio] = transcript.annotations

    def _drop_sample_ranges(self) -> None:
        """One transcript may begin with two numbers. Where most do, they are no words."""
        whole = {audio: each[0].text for audio, each in self._passages.items() if each and each[0].start is None}
        ranged = {audio: text for audio, text in whole.items() if _SAMPLE_RANGE.match(text)}
        if 2 * len(ranged) > len(whole):
            self._passages |= {audio: [Passage(_SAMPLE_RANGE.sub("", text))] for audio, text in ranged.items()}
            self._corpus.notes.append("The two numbers that start each transcript were taken for a range of samples.")

    def _read_tables(self, paths: list[Path]) -> None:
        """A recording keeps the first transcript that it gets, so the nearest and likeliest tables come first."""
        index = AudioIndex(self._recordings)
        is_whole_folder = self._source.is_dir()
        for path in sorted(paths, key=lambda path: (-len(path.parts), not _TELLING_NAME.search(path.name))):
            if path == self._source and _suffix(path) not in {*_UNREAD, *SUFFIXES} - {".txt"}:
                self._read_table(path, index)
            elif path.name in ("invalidated.tsv", "other.tsv") and path.with_name("validated.tsv").exists():
                self._corpus.leave_out(path, "its clips are not validated", Loss.NOTHING)
            elif _may_be_table(path):
                try:
                    self._read_table(path, index)
                except InputError as error:
                    self._has_unread_text |= not isinstance(error, NoRecordingNamed)
                    is_orphan = isinstance(error, NoRecordingNamed) and _suffix(path) == ".txt"
                    if is_whole_folder:
                        self._corpus.leave_out(path, "it has no recording" if is_orphan else error, Loss.NOTHING)
            elif _suffix(path) in SUFFIXES and (is_whole_folder or path == self._source):
                self._corpus.leave_out(path, "it has no recording", Loss.NOTHING)
            elif _suffix(path) in _UNREAD and (is_whole_folder or path == self._source):
                self._corpus.leave_out(
                    path, "this format is not read. Export it as CSV, plain text or a TextGrid", Loss.NOTHING
                )

    def _read_table(self, path: Path, index: AudioIndex) -> None:
        table = parse_table(read_unicode(path, self._options.encoding), path, index, self._options)
        found: dict[Path, dict[tuple[float | None, str | None], Passage]] = defaultdict(dict)
        for place, audio, passage in table.entries:
            if self._recordings == [self._source] and audio != self._source:
                continue
            if audio in self._passages:
                is_new = all(passage.text.split() != each.text.split() for each in self._passages[audio])
            else:
                slot = (passage.start, None if passage.start is None else passage.speaker)
                is_new = found[audio].setdefault(slot, passage) != passage
            if is_new:
                self._corpus.leave_out(
                    f"{place} ({audio.name})", "the recording has another transcript already", Loss.NOTHING
                )
        self._passages |= {audio: list(passages.values()) for audio, passages in found.items()}
        if self._recordings != [self._source]:
            self._corpus.left_out += table.left_out
        if found and table.note:
            self._corpus.notes.append(table.note)

    def _add_utterances(self) -> None:
        names = self._names()
        speakers = _speakers_of_folders({name.parent for name in names.values()})
        for audio, name in names.items():
            passages = [passage for passage in self._passages[audio] if passage.text]
            if not passages:
                self._corpus.leave_out(audio, "its transcript is empty", Loss.UNTRANSCRIBED)
            for text, speaker, start, end, is_rough in sorted(passages, key=lambda passage: passage.start or 0.0):
                if end is not None and end <= (start or 0.0):
                    self._corpus.leave_out(f"{audio} at {start:g} s", "it does not end after its start")
                    continue
                utterance = SourceUtterance(audio, name, speaker or speakers[name.parent], text, start, end)
                self._corpus.utterances.append(utterance._replace(is_rough=is_rough))
            if audio in self._annotations:
                self._corpus.annotations[name] = self._annotations[audio]

    def _names(self) -> dict[Path, PurePosixPath]:
        """Each recording's name. Of one recording in two formats, the lossless one is used."""
        top = self._audio_dir
        if not all(audio.is_relative_to(top) for audio in self._passages):
            top = Path(os.path.commonpath([audio.parent for audio in self._passages]))
        recordings: dict[PurePosixPath, Path] = {}
        for audio in sorted(self._passages, key=lambda path: (_suffix(path) not in _LOSSLESS, path)):
            chosen = recordings.setdefault(PurePosixPath(audio.relative_to(top).with_suffix("")), audio)
            if chosen != audio:
                self._corpus.leave_out(audio, f"the {chosen.suffix} file of that name is used", Loss.NOTHING)
        return {audio: name for name, audio in sorted(recordings.items())}


def _speakers_of_folders(folders: set[PurePosixPath]) -> dict[PurePosixPath, str | None]:
    """Each folder is a speaker, named by as much of the end of its path as tells it from the others."""
    paths = {folder: tuple(part for part in folder.parts if not _NO_SPEAKER.fullmatch(part)) for folder in folders}
    distinct = set(paths.values())
    length = 1
    while len({path[-length:] for path in distinct}) < len(distinct):
        length += 1
    return {folder: "/".join(path[-length:]) or None for folder, path in paths.items()}
