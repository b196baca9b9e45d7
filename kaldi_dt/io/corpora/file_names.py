"""Matching recordings with their transcripts by name, in any case and Unicode form."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from kaldi_dt.io.corpora.recordings import AUDIO_SUFFIXES


def folded(name: str) -> str:
    """A name as a file system that ignores case would compare it."""
    return unicodedata.normalize("NFC", name).casefold()


def without_audio_suffix(name: str) -> str:
    stem, suffix = os.path.splitext(name)
    return stem if suffix.lower() in AUDIO_SUFFIXES else name


def _folders(path: Path) -> tuple[str, ...]:
    return tuple(map(folded, path.parent.parts))


def pair_files(recordings: list[Path], transcripts: list[Path], suffix: str = "") -> dict[Path, list[Path]]:
    """For each recording, the files of its name that lie beside it, or else in a parallel folder.

    Folders are parallel if they differ only in names that one side alone has, as wav/anna and txt/anna do.
    The transcripts' `suffix` need be given only if it has several points.
    """
    by_stem = defaultdict(list)
    for path in recordings:
        by_stem[folded(path.stem)].append(path)
    shared = {name for path in recordings for name in _folders(path)}
    shared &= {name for path in transcripts for name in _folders(path)}

    def shared_folders(path: Path) -> list[str]:
        return [name for name in _folders(path) if name in shared]

    beside = defaultdict(list)
    parallel = defaultdict(list)
    by_place = defaultdict(list)
    for stem, paths in by_stem.items():
        for path in paths:
            by_place[(stem, *shared_folders(path))].append(path)
    for transcript in transcripts:
        stem = without_audio_suffix(transcript.name[: -len(suffix)] if suffix else transcript.stem)
        namesakes = by_place.get((folded(stem), *shared_folders(transcript)), [])
        neighbours = [path for path in namesakes if path.parent == transcript.parent]
        for path in [path for path in neighbours if path.stem == stem] or neighbours:
            beside[path].append(transcript)
        if not neighbours and len({path.parent for path in namesakes}) == 1:
            for path in namesakes:
                parallel[path].append(transcript)
    unambiguous = {path: files for path, files in parallel.items() if len({file.parent for file in files}) == 1}
    return unambiguous | beside


class AudioIndex:
    """Finds the recording that a table names: by a path, by the end of a path, or by a name without its suffix."""

    def __init__(self, recordings: Iterable[Path]) -> None:
        self._by_stem: dict[str, list[Path]] = defaultdict(list)
        # By stem and by each folder above, or its name: every speaker may have files of the same names.
        self._by_folder: dict[tuple[str, Path | str], list[Path]] = defaultdict(list)
        self._folders: set[Path] = set()
        self._found: dict[tuple[str, Path, bool, str], list[Path]] = {}
        for path in recordings:
            stem = folded(path.stem)
            self._by_stem[stem].append(path)
            self._folders.update(path.parents)
            folders: set[Path | str] = {*path.parents, *_folders(path)}
            for folder in folders:
                self._by_folder[stem, folder].append(path)

    def has(self, name: str, table: Path) -> bool:
        """Whether a cell of `table` names a recording, whatever its folder."""
        last = name.replace("\\", "/").rpartition("/")[2]
        stem = without_audio_suffix(last)
        return folded(stem) in self._by_stem or (stem != last and bool(self.find(name, table)))

    def find(self, name: str, table: Path, any_folder: bool = False, speaker: str = "") -> list[Path]:
        """The recordings that fit `name` best, and of those the ones in a folder named after the `speaker`.

        With `any_folder`, the folders in the name need not be theirs.
        """
        question = (name, table, any_folder, speaker)
        if question not in self._found:
            self._found[question] = self._search(*question)
        return self._found[question]

    def _search(self, name: str, table: Path, any_folder: bool, speaker: str) -> list[Path]:
        *folders, last = name.replace("\\", "/").split("/")
        stem = without_audio_suffix(last)
        if stem != last:
            for path in (table.parent / name, *([Path(name)] if folders else [])):
                if os.path.isfile(path):
                    return [Path(os.path.abspath(path))]
        wanted = [folded(folder) for folder in reversed(folders) if folder not in ("", ".", "..")]
        has_own = table.parent in self._folders  # A table in one speaker's folder is not about the others.
        found = (
            self._by_folder.get((folded(stem), table.parent), []) if has_own else self._by_stem.get(folded(stem), [])
        )
        for folder in (*wanted, folded(speaker)):  # This only spares looking at every namesake.
            if 0 < len(fewer := self._by_folder.get((folded(stem), folder), [])) < len(found):
                found = [path for path in fewer if not has_own or path.is_relative_to(table.parent)] or found
                break

        def fit(path: Path) -> tuple[int, int, bool, bool]:
            same_end = len(os.path.commonprefix([wanted, list(reversed(_folders(path)))]))
            same_start = len(os.path.commonprefix([path.parent.parts, table.parent.parts]))
            return same_end, same_start, path.name == last, path.stem == stem

        fits = {path: fit(path) for path in found}
        best = max(fits.values(), default=None)
        if best is None or (wanted and not best[0] and not any_folder):
            return []
        found = [path for path in found if fits[path] == best]
        return [path for path in found if folded(speaker) in _folders(path)] or found
