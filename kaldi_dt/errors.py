"""The errors that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager

# In a stage's results: what it was asked for and could not make. The rest is written, and the exit status is 1.
INCOMPLETE = "incomplete"


class InputError(Exception):
    """Bad input or a failed job. The message names file, key, cause and remedy.

    Parameters
    ----------
    cause : str
        What is wrong, as a clause without a full stop.
    remedy : str
        What the user can do about it, as a sentence without a full stop.
    file : path, optional
        The file or directory at fault.
    key : str, optional
        The utterance, speaker or other entry of a table that is at fault.

    Attributes
    ----------
    cause, remedy : str
        As given.
    file, key : str or None
        As given, or as filled in by the code that was reading the file.
    """

    def __init__(self, cause: str, remedy: str, file: object = None, key: str | None = None) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy
        self.file = None if file is None else str(file)
        self.key = key

    def __str__(self) -> str:
        parts = []
        if self.file:
            parts.append(self.file)
        if self.key is not None:
            parts.append(f"key {self.key}")
        parts.append(f"{self.cause}. {self.remedy}.")
        return ": ".join(parts)


class UnsupportedError(InputError):
    """Input that Kaldi can use and we cannot. An overlay hands the call to Kaldi's script, so raise it early."""


class OutputClosed(InputError):
    """The reader of standard output has gone, as `head` does. The command line ends without a message."""


class UsageError(ValueError):
    """An unknown option, or a value that an option cannot take."""


@contextmanager
def error_context(file: object = None, key: str | None = None) -> Iterator[None]:
    """Add the file and key to errors from code that does not know them."""
    try:
        yield
    except InputError as error:
        if error.file is None and file is not None:
            error.file = str(file)
        if error.key is None:
            error.key = key
        raise
