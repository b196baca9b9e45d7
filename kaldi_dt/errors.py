"""The errors that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(Exception):
    """Bad input or a failed job. The message names file, key, cause and remedy."""

    def __init__(self, cause: str, remedy: str, file: object = None, key: str | None = None) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy, self.key = cause, remedy, key
        self.file = None if file is None else str(file)

    def __str__(self) -> str:
        place = [self.file, None if self.key is None else f"key {self.key}"]
        return ": ".join([*filter(None, place), f"{self.cause}. {self.remedy}."])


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
