"""What force-align writes: a file for each recording, and the table of doubts."""

from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path, PurePosixPath

from kaldi_dt.io.corpora.records import SourceUtterance
from kaldi_dt.io.dirs.backup import move_entries, new_backup
from kaldi_dt.io.dirs.dir_types import maker_of
from kaldi_dt.io.kaldi.streams import write_bytes
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.messages import log
from kaldi_dt.recognizer import formats
from kaldi_dt.recognizer.results import Transcript
from kaldi_dt.stages.framework.run import Run

FORMATS = ("textgrid", "ctm", "json")


class AlignmentFiles:
    """Writes a recording's file as soon as all its utterances are in. `waiting` has their number for each."""

    def __init__(self, run: Run, format: str, waiting: Counter[PurePosixPath]) -> None:
        self.count = 0
        self._folder = run.dir
        self._format = format
        self._waiting = waiting
        self._parts: dict[PurePosixPath, dict[str, list[Transcript]]] = defaultdict(lambda: defaultdict(list))
        self._durations: dict[PurePosixPath, float] = defaultdict(float)
        self._backup: Path | None = None
        # A file that is newer than the last run's results was corrected by somebody, or is not ours.
        is_rerun = maker_of(run.dir) == run.stage
        self._own_until = (run.dir / "results.json").stat().st_mtime_ns if is_rerun else 0

    def add(self, utterance: SourceUtterance, transcript: Transcript | None, duration: float) -> None:
        """`transcript` is None for an utterance that failed, and `duration` is that of the whole recording."""
        name = utterance.name
        if transcript:
            self._parts[name][utterance.speaker or ""].append(transcript)
            self._durations[name] = duration
        self._waiting[name] -= 1
        if not self._waiting[name] and name in self._parts:
            by_speaker = {
                speaker: Transcript.joined(sorted(parts, key=lambda part: part.words[0].start), self._durations[name])
                for speaker, parts in self._parts.pop(name).items()
            }
            self._write(Path(f"{name}{formats.SUFFIXES[self._format]}"), self._formatted(str(name), by_speaker))

    def _formatted(self, name: str, by_speaker: dict[str, Transcript]) -> str:
        if self._format == "textgrid":
            return formats.speakers_as_textgrid(by_speaker)
        if self._format == "json":
            return "".join(formats.as_json(name, each, speaker) for speaker, each in by_speaker.items())
        everything = Transcript.joined(by_speaker.values(), 0.0)
        in_order = tuple(sorted(everything.words, key=lambda word: word.start))
        return formats.as_ctm(name, replace(everything, words=in_order))

    def _write(self, name: Path, text: str) -> None:
        path = self._folder / name
        data = to_bytes(text)
        if path.is_file() and path.stat().st_mtime_ns > self._own_until and path.read_bytes() != data:
            if not self._backup:
                self._backup = new_backup(self._folder)
                log.warning("%s was edited or is not ours. Such files are now in %s.", path, self._backup)
            (self._backup / name).parent.mkdir(parents=True, exist_ok=True)
            move_entries([name], self._folder, self._backup)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_bytes(path, data)
        self.count += 1
