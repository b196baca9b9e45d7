"""Recordings as people keep them: anywhere below a folder, and in any format that libsndfile or ffmpeg reads."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from kaldi_dt import limits
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.corpora.audio import Audio, UnknownAudioFormat, is_plain_file, read_audio
from kaldi_dt.io.kaldi.streams import PathLike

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
    """Hidden folders, and the output of a stage, which may well lie inside the corpus that it was made from."""
    return folder.name.startswith(".") or folder.name == "__MACOSX" or os.path.exists(folder / "log" / ".lock")


def find_audio(folder: Path) -> list[Path]:
    """The recordings below a folder, in sorted order."""
    return list(filter(is_audio_name, find_files(folder)))


def read_recording(location: PathLike) -> Audio:
    """As `read_audio`, but a file that libsndfile does not know goes through ffmpeg."""
    try:
        return read_audio(location)
    except UnknownAudioFormat:
        if isinstance(location, str) and not is_plain_file(location):
            raise
        return read_with_ffmpeg(Path(location))


def read_with_ffmpeg(path: Path) -> Audio:
    """The first audio stream of a file, at its own rate and with all its channels."""
    if not shutil.which("ffmpeg"):
        raise InputError("it is not audio that libsndfile reads", "Install ffmpeg, or convert it to WAV or FLAC", path)
    with tempfile.TemporaryDirectory() as folder, error_context(path):
        wav = Path(folder, "audio.wav")
        # A playlist could otherwise make ffmpeg open addresses on the network.
        source = ["-protocol_whitelist", "file", "-i", f"file:{path.absolute()}"]
        target = ["-map", "0:a:0", "-c:a", "pcm_s16le", "-fs", str(limits.WHOLE_FILE_BYTES), str(wav)]
        command = ["ffmpeg", "-nostdin", "-v", "error", *source, *target]
        if subprocess.run(command, capture_output=True, check=False).returncode:
            raise InputError("it is not audio that libsndfile or ffmpeg reads", "Check that it plays")
        limits.check_limit(wav.stat().st_size + 1, limits.WHOLE_FILE_BYTES, "its size in bytes at 16 bits")
        return read_audio(wav)
