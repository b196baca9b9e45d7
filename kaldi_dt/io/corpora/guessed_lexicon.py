"""The file of guessed pronunciations. Once a user has corrected it, it is a lexicon of theirs."""

import os
from collections import Counter
from pathlib import Path

from kaldi_dt.io.corpora.lexicons import read_lexicon
from kaldi_dt.io.files.own_files import OwnFiles
from kaldi_dt.io.kaldi.streams import write_bytes
from kaldi_dt.io.kaldi.text import read_unicode, to_bytes
from kaldi_dt.messages import log
from kaldi_dt.search.lexicon import Pronunciation

GUESSED = "guessed_lexicon.txt"


def guessed_lines(guesses: list[Pronunciation], counts: Counter[str]) -> list[str]:
    """The commonest words first, since those are most worth correcting."""
    ranked = sorted(guesses, key=lambda entry: -counts[entry.word])
    return [f"{entry.word}\t{' '.join(entry.phones)}" for entry in ranked]


class GuessedLexicon:
    """The file `name` among a stage's `files`. `given` is the run's own lexicon, which may be that file."""

    def __init__(self, files: OwnFiles, given: str, encoding: str, name: str = GUESSED) -> None:
        self.path = Path(files.folder, name)
        self._files = files
        self._encoding = encoding
        has_text = self.path.is_file() and bool(self.path.read_bytes().strip())
        self._is_given = has_text and os.path.isfile(given) and self.path.samefile(given)
        self._is_users = self._is_given or (has_text and not files.is_own(name))

    def corrections(self) -> list[Pronunciation]:
        """Its entries, if it was edited and is not read as the given lexicon anyway."""
        if not self._is_users or self._is_given:
            return []
        log.info("%s has been edited, so its pronunciations are used.", self.path)
        return read_lexicon(self.path, self._encoding).pronunciations

    def write(self, guesses: list[Pronunciation], counts: Counter[str]) -> list[str]:
        """Write the guesses, after the user's lines if there are any, and return a line for the summary."""
        text = "".join(f"{line}\n" for line in guessed_lines(guesses, counts))
        if self._is_users and guesses:
            write_bytes(self.path, to_bytes(f"{read_unicode(self.path, self._encoding).rstrip()}\n{text}"))
        elif guesses:
            self._files.write(self.path.name, to_bytes(text))
        elif not self._is_users:
            self._files.clear([self.path.name])
        if self._is_users:
            self._files.disown(self.path.name)
        words = len({entry.word for entry in guesses})
        line = f"Guessed the sounds of {words} words. Correct them in {self.path}, and run the same command again."
        return [line] if guesses else []
