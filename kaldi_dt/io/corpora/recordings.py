"""Finding recordings as people keep them: anywhere below a folder, and in any format."""

import os
import re
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.io.files.own_files import RECORD

_LIBSNDFILE_SUFFIXES = ".wav .wave .flac .sph .nist .ogg .oga .opus .mp3 .aif .aiff .aifc .au .snd .caf .w64 .rf64 .voc"
_FFMPEG_SUFFIXES = (
    ".m4a .m4b .aac .wma .amr .awb .3gp .3ga .ac3 .ape .wv .wv1 .shn .spx .gsm .mp2 .mka .weba "
    ".mp4 .m4v .mov .mkv .webm .avi .wmv .mpg .mpeg .mts .flv .ogv"
)
AUDIO_SUFFIXES = frozenset(f"{_LIBSNDFILE_SUFFIXES} {_FFMPEG_SUFFIXES}".split())


def is_audio_name(path: Path) -> bool:
    """Whether the suffix, in any case, is one of a recording."""
    return path.suffix.lower() in AUDIO_SUFFIXES


def find_files(folder: Path, unreadable: list[InputError] | None = None) -> list[Path]:
    """The files below a folder in sorted order, without hidden ones. Links are followed, to each folder once.

    A folder that cannot be read is an error, which is added to `unreadable` if that is given, and else raised.
    """
    files = []
    seen = set()

    def refuse(error: OSError) -> None:
        refusal = InputError(f"it cannot be read ({error.strerror})", "Check its permissions", error.filename)
        if unreadable is None:
            raise refusal
        unreadable.append(refusal)

    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        real_path = os.path.realpath(parent)
        if real_path in seen:
            folders.clear()
            continue
        seen.add(real_path)
        folders[:] = sorted(name for name in folders if not _is_passed_over(Path(parent, name)))
        files += [Path(parent, name) for name in names if not name.startswith(".")]
    return sorted(files)


def _is_passed_over(folder: Path) -> bool:
    """Hidden folders, and the output of a stage, which may well lie inside the corpus that it was made from.

    But a stage may also have written beside the user's recordings. Only data dirs and train's hold copies of those.
    """
    if folder.name.startswith(".") or folder.name == "__MACOSX":
        return True
    if re.fullmatch(r"backup\.[0-9]+", folder.name) and os.path.exists(folder.parent / RECORD):
        return True
    if not os.path.exists(folder / "log" / ".lock"):
        return False
    has_copies = os.path.exists(folder / "wav.scp") or os.path.exists(folder / "data" / "all")
    return has_copies or not any(map(is_audio_name, folder.rglob("*")))


def find_audio(folder: Path) -> list[Path]:
    """The recordings below a folder, in sorted order."""
    return list(filter(is_audio_name, find_files(folder)))
