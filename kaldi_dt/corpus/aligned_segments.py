"""The phone segments of an alignment dir."""

from pathlib import Path

from kaldi_dt.acoustic.transitions import Segments
from kaldi_dt.errors import error_context
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.jobs.workers import Workers


def read_segments(ali: Path, lang: LangDir, workers: Workers) -> dict[str, Segments]:
    """The phone segments of each utterance whose alignment is not empty.

    They are found with the alignment dir's own model, so they serve a model with any context tree.
    """
    ali_dir = AliDir(ali, lang)

    def read_archive(archive: Path) -> dict[str, Segments]:
        found = {}
        for key, alignment in ali_dir.read(archive):
            with error_context(archive, key):
                found[key] = ali_dir.transitions.segments(alignment)
        return found

    segments: dict[str, Segments] = {}
    for part in workers.distribute(read_archive, ali_dir.archives, "Reading alignments"):
        segments |= part
    return segments
