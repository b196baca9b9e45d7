"""The words and phones that a person or an aligner has marked in TextGrids or ELAN files."""

from bisect import bisect_left
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.boundaries import Marked
from kaldi_dt.io.corpora.recordings import find_files
from kaldi_dt.io.corpora.tiers import PHONES, WORDS, Tier, latest_by_speaker
from kaldi_dt.io.corpora.transcript_files import WITH_TIERS, read_tiers
from kaldi_dt.io.files.own_files import without_own_files

Marks = dict[str, list[Marked]]  # One recording's words, by their speaker, which may be "".


def read_marks(path: Path, encoding: str, only_edited: bool = False) -> dict[str, Marks]:
    """Those of a file, or of all below a folder that have any, by their names. `only_edited` leaves out a stage's."""
    if not path.exists():
        raise InputError("it does not exist", "Give a TextGrid, an ELAN file or a folder of those", path)
    top = path if path.is_dir() else path.parent
    files = [each for each in find_files(path) if each.suffix.lower() in WITH_TIERS] if path.is_dir() else [path]
    kept = without_own_files(files, top) if only_edited and path.is_dir() else files
    found: dict[str, Marks] = {}
    for file in kept:
        tiers = read_tiers(file, encoding)
        phones = latest_by_speaker(tiers, PHONES)
        if marks := {name: _words(tier, phones.get(name)) for name, tier in latest_by_speaker(tiers, WORDS).items()}:
            name = file.relative_to(top).with_suffix("").as_posix()
            if found.setdefault(name, marks) is not marks:
                raise InputError("another file of that name has marks too", "Keep the one that is right", file)
    if not found and files and not kept:
        raise InputError("its files are all as they were written", "Correct some in Praat or ELAN, and save them", path)
    if not found:
        raise InputError("no TextGrid or ELAN file there has a tier `words` or `NAME - words`", "Name it so", path)
    return found


def _words(words: Tier, phones: Tier | None) -> list[Marked]:
    """A phone belongs to the word that has its middle."""
    parts = [Marked(label, start, end) for start, end, label in phones.intervals] if phones else []
    middles = [(part.start + part.end) / 2 for part in parts]
    return [
        Marked(label, start, end, tuple(parts[bisect_left(middles, start) : bisect_left(middles, end)]))
        for start, end, label in words.intervals
        if end > start
    ]
