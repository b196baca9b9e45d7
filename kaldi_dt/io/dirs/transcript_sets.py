"""Transcripts by the names of their recordings, with or without those."""

from pathlib import Path, PurePosixPath

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.file_names import folded, without_audio_suffix
from kaldi_dt.io.corpora.guessed_lexicon import GUESSED
from kaldi_dt.io.corpora.recordings import find_files, is_audio_name
from kaldi_dt.io.corpora.records import SourceOptions
from kaldi_dt.io.corpora.transcript_files import read_transcript_file
from kaldi_dt.io.dirs.kinds import no_such_path
from kaldi_dt.io.dirs.source import read_source
from kaldi_dt.io.kaldi.text import lines_of, read_unicode, split_key

_SUFFIXES = (".txt", ".lab", ".textgrid", ".eaf", ".srt", ".vtt")  # In the order of preference.
_NOT_TRANSCRIPTS = (GUESSED, "left_out.txt")


def read_transcript_set(path: Path, encoding: str) -> dict[str, str]:
    """Read a folder with a file for each recording, a corpus with a table, a data dir, or lines of `name words...`."""
    if not path.exists():
        raise no_such_path(path, "it does not exist")
    if (path / "text").is_file() and (path / "utt2spk").exists():
        path = path / "text"
    texts = _of_folder(path, encoding) if path.is_dir() else _of_lines(path, encoding)
    if not texts:
        raise InputError(
            "it has no transcripts", "Give a folder with a text, TextGrid, ELAN or subtitle file for each", path
        )
    return texts


def _of_lines(path: Path, encoding: str) -> dict[str, str]:
    """A tab ends the name if there is one, as in the lines that transcribe prints."""
    texts = {}
    for place, line in lines_of(read_unicode(path, encoding), path):
        name, text = (
            line.split("\t", 1) if "\t" in line else (line, "") if is_audio_name(Path(line)) else split_key(line)
        )
        if (name := without_audio_suffix(name)) in texts:
            raise InputError("the name has two lines", "Keep one, or write their folders too", place, name)
        texts[name] = text
    return texts


def _of_folder(folder: Path, encoding: str) -> dict[str, str]:
    unreadable: list[InputError] = []
    files = find_files(folder, unreadable)
    for error in unreadable:
        raise error
    own = [path for path in files if path.suffix.lower() in _SUFFIXES and path.name not in _NOT_TRANSCRIPTS]
    stems = {folded(without_audio_suffix(path.stem)) for path in own}
    recordings = {folded(path.stem) for path in files if is_audio_name(path)}
    texts: dict[str, str] = {}
    if recordings and stems.isdisjoint(recordings):  # Then they are in tables.
        for each in read_source(folder, SourceOptions(encoding=encoding)).utterances:
            texts[str(each.name)] = f"{texts.get(str(each.name), '')}\n{each.text}"
        return texts
    for path in sorted(own, key=lambda path: _SUFFIXES.index(path.suffix.lower())):
        name = without_audio_suffix(path.relative_to(folder).with_suffix("").as_posix())
        if name not in texts and (not recordings or folded(PurePosixPath(name).name) in recordings):
            texts[name] = _text_of(path, encoding)
    return texts


def _text_of(path: Path, encoding: str) -> str:
    passages = read_transcript_file(path, encoding, []).passages
    return "\n".join(passage.text for passage in sorted(passages, key=lambda passage: passage.start or 0.0))


def paired_names(references: list[str], hypotheses: list[str]) -> dict[str, str]:
    """For each reference that has one, the only hypothesis that shares the longest end of its path, in any case."""
    pairs: dict[str, str] = {}
    for length in range(max(name.count("/") for name in references) + 1, 0, -1):
        ends: tuple[dict[str, list[str]], ...] = ({}, {})
        for by_end, names in zip(
            ends, (set(references) - pairs.keys(), set(hypotheses) - {*pairs.values()}), strict=True
        ):
            for name in names:
                by_end.setdefault("/".join(folded(name).split("/")[-length:]), []).append(name)
        for end, own in ends[0].items():
            if len(own) == len(others := ends[1].get(end, [])) == 1 and _agree(own[0], others[0], length):
                pairs[own[0]] = others[0]
    return pairs


def _agree(first: str, second: str, length: int) -> bool:
    """anna/1 is not bert/1: one of them must have no more folders."""
    return min(first.count("/"), second.count("/")) < length
