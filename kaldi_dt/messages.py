"""The package's logger, and phrases for what it tells users."""

import difflib
import logging
from collections.abc import Iterable

log = logging.getLogger("kaldi_dt")
_NAMES_IN_SUMMARY = 5


def some_of(names: list[str]) -> str:
    """The first few names for a message, and how many more there are."""
    more = f" and {len(names) - _NAMES_IN_SUMMARY} more" if len(names) > _NAMES_IN_SUMMARY else ""
    return ", ".join(names[:_NAMES_IN_SUMMARY]) + more


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence to append to an error about a misspelt word, or "" if no known word is close."""
    matches = difflib.get_close_matches(word, list(known), 1)
    return f" Did you mean {matches[0]}?" if matches else ""
