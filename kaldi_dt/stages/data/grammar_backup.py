"""Keeping a grammar that is in the way: the language model that it came from may be gone."""

import os
from pathlib import Path

from kaldi_dt.io.dirs.lang_writer import has_other_words
from kaldi_dt.io.files.backup import move_entries, new_backup
from kaldi_dt.io.kaldi.streams import atomic_file, copy_file
from kaldi_dt.messages import log
from kaldi_dt.stages.framework.run import Run


def set_aside(run: Run, name: str, reason: str) -> Path:
    """Move a file of the output directory to the run's backup, say so with the `reason`, and return the backup."""
    if "backup" not in run.results:
        run.results["backup"] = os.path.abspath(new_backup(run.dir))
    backup = run.dir / Path(run.results["backup"]).name
    move_entries([Path(name)], run.dir, backup)
    log.warning("Moved %s to %s, because %s.", run.dir / name, backup, reason)
    return backup


def set_aside_unfitting_grammar(run: Run, words: dict[str, int]) -> None:
    """An old `G.fst` must never stand beside new `words`. It takes along the table that gives its labels a meaning."""
    if (run.dir / "G.fst").exists() and has_other_words(run.dir, words):
        backup = set_aside(run, "G.fst", "it was made for other words")
        if (run.dir / "words.txt").is_file():
            copy_file(run.dir / "words.txt", backup / "words.txt")


def replace_keeping_old(run: Run, name: str, contents: bytes) -> None:
    """Write a file. One with other contents is set aside, but only once the new one is on the disk."""
    path = run.dir / name
    is_different = path.is_file() and (path.stat().st_size != len(contents) or path.read_bytes() != contents)
    with atomic_file(path) as file:
        file.write(contents)
        file.flush()
        if is_different:
            set_aside(run, name, "the new one differs")
