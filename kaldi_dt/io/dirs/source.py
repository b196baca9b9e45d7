"""Any corpus that a user may give: a folder of recordings, a table, one recording, or a data dir."""

import os
import re
import unicodedata
from collections import defaultdict
from pathlib import Path, PurePosixPath

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.audio import is_plain_file
from kaldi_dt.io.corpora.folders import read_files
from kaldi_dt.io.corpora.records import LeftOut, Loss, SourceCorpus, SourceOptions, SourceUtterance
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.kinds import no_such_path
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import lines_of, read_unicode, split_key

_NAMES_FOR_A_REASON = 10


def read_source(path: PathLike, options: SourceOptions | None = None) -> SourceCorpus:
    """The utterances of a corpus, by recording and then by time. No audio is opened."""
    source = Path(path)
    options = options or SourceOptions()
    if not source.exists():
        raise no_such_path(source, "it does not exist")
    if (source / "wav.scp").exists() or (source / "feats.scp").exists():
        corpus = _read_data_dir(DataDir(source), options)
    else:
        corpus = read_files(source, options)
    if options.speaker_pattern:
        _name_speakers(corpus, re.compile(options.speaker_pattern))
    corpus.utterances = list(map(_with_composed_speaker, corpus.utterances))

    # Paths read best as the user typed them.
    folder = source if source.is_dir() else source.parent
    full, typed = os.path.join(os.path.abspath(folder), ""), "" if folder == Path() else os.path.join(folder, "")
    corpus.left_out = [each._replace(file=_with_prefix(each.file, full, typed)) for each in corpus.left_out]
    corpus.notes = [_with_prefix(note, full, typed) for note in corpus.notes]
    if not corpus.utterances:
        raise nothing_usable(corpus, source)
    return corpus


def left_out_lines(left_out: list[LeftOut]) -> list[str]:
    """For each reason, how many files it holds for and the first of them."""
    by_reason = defaultdict(list)
    for file, reason, _ in left_out:
        by_reason[reason].append(file)
    lines = []
    for reason, files in by_reason.items():
        more = f" and {len(files) - _NAMES_FOR_A_REASON} more" if len(files) > _NAMES_FOR_A_REASON else ""
        lines.append(f"{', '.join(files[:_NAMES_FOR_A_REASON])}{more}: {reason}")
    return lines


def nothing_usable(corpus: SourceCorpus, source: PathLike) -> InputError:
    """The error for a corpus of which everything was left out."""
    reasons = "; ".join(left_out_lines(corpus.left_out)[:3]) or "no file has the suffix of a recording"
    remedy = "Give recordings with a text, TextGrid, ELAN or subtitle file of the same name, or a table of texts"
    return InputError(f"it has no usable recording with a transcript ({reasons})", remedy, source)


def _with_composed_speaker(utterance: SourceUtterance) -> SourceUtterance:
    """A name is one speaker's in either Unicode form. The ids of a data dir stay as they are."""
    if utterance.key or not utterance.speaker:
        return utterance
    return utterance._replace(speaker=unicodedata.normalize("NFC", utterance.speaker))


def _with_prefix(text: str, old: str, new: str) -> str:
    return new + text.removeprefix(old) if text.startswith(old) else text


def _name_speakers(corpus: SourceCorpus, pattern: re.Pattern[str]) -> None:
    unmatched = []
    for number, utterance in enumerate(corpus.utterances):
        match = pattern.search(str(utterance.name))
        if match and (speaker := match[min(pattern.groups, 1)]):
            corpus.utterances[number] = utterance._replace(speaker=speaker, key=None)
        else:
            unmatched.append(utterance.name)
    if unmatched:
        corpus.notes.append(f"--speaker-pattern finds nothing in {len(unmatched)} names, such as {unmatched[0]}.")


def _read_data_dir(data: DataDir, options: SourceOptions) -> SourceCorpus:
    corpus = SourceCorpus()
    text_file = data.path / "text"
    keys = list(data.text)
    decoded = dict(split_key(line) for _, line in lines_of(read_unicode(text_file, options.encoding), text_file))
    texts = {key: decoded.get(key, " ".join(data.text[key])) for key in keys}
    speakers = data.utt2spk if (data.path / "utt2spk").exists() else {}
    has_segments = (data.path / "segments").exists()
    names = _recording_names(data)

    for key in keys:
        if key not in data.segments:
            corpus.leave_out(f"{text_file} ({key})", "there is no such recording")
    for key, segment in data.segments.items():
        if segment.recording not in data.recordings:
            corpus.leave_out(f"{data.path / 'segments'} ({key})", "there is no such recording")
        elif not texts.get(key):
            corpus.leave_out(
                f"{data.path} ({key})",
                "its transcript is empty" if key in texts else "it has no transcript",
                Loss.UNTRANSCRIBED,
            )
        else:
            audio = _located(data.recordings[segment.recording], data.path)
            start, end = (segment.start, segment.end) if has_segments else (None, None)
            name = names[segment.recording]
            corpus.utterances.append(
                SourceUtterance(audio, name, speakers.get(key), texts[key], start, end, segment.channel, key)
            )
    corpus.utterances.sort(key=lambda utterance: (utterance.name, utterance.start or 0.0))
    return corpus


def _recording_names(data: DataDir) -> dict[str, PurePosixPath]:
    """An id may have any character, and a name must be safe as that of a file."""
    names = {}
    taken = set(data.recordings)
    for recording in data.recordings:
        name = re.sub(r"^\.|/", "_", recording)
        while name != recording and name in taken:
            name += "_"
        taken.add(name)
        names[recording] = PurePosixPath(name)
    return names


def _located(entry: str, folder: Path) -> str:
    """Relative paths in wav.scp start at the recipe, which is above the data dir and may not be the current one."""
    if is_plain_file(entry) and not os.path.exists(entry):
        for above in (folder.absolute(), *folder.absolute().parents):
            if os.path.isfile(above / entry):
                return str(above / entry)
    return entry
