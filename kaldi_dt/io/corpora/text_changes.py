"""Telling a user what normalisation did to a corpus's text."""

import unicodedata
from collections import Counter
from collections.abc import Iterable

from kaldi_dt.io.corpora.normalisation import Normalisation, is_letter

_EXAMPLES = 3
_MOST_NAMED = 10


def changes_of(normalisation: Normalisation, texts: Iterable[str]) -> dict[str, Counter[str]]:
    """For "case", "punctuation" and "Unicode form", how often each change such as `Sun. -> sun` was made."""
    changes: dict[str, Counter[str]] = {"case": Counter(), "punctuation": Counter(), "Unicode form": Counter()}
    for token, count in Counter(token for text in texts for token in text.split()).items():
        result = " ".join(normalisation(token))
        if result == token:
            continue
        before, after = (unicodedata.normalize("NFKC", each) for each in (token, result))
        holds = {
            "case": bool(after) and _letters(before) != _letters(after),
            "punctuation": _signs(before) != _signs(after),
        }
        for kind in [kind for kind in holds if holds[kind]] or ["Unicode form"]:
            changes[kind][f"{token} -> {result or 'nothing'}"] += count
    return {kind: counts for kind, counts in changes.items() if counts}


def change_lines(changes: dict[str, Counter[str]]) -> list[str]:
    """A line for each kind of change, with its commonest examples."""
    lines = []
    for kind, counts in changes.items():
        examples = "; ".join(change for change, _ in counts.most_common(_EXAMPLES))
        lines.append(f"Changed the {kind} of {counts.total()} words ({examples}).")
    return lines


def by_frequency(counts: Counter[str]) -> str:
    """The commonest words with their counts, for a message."""
    more = f" and {len(counts) - _MOST_NAMED} more" if len(counts) > _MOST_NAMED else ""
    return ", ".join(f"{word} ({count})" for word, count in counts.most_common(_MOST_NAMED)) + more


def _letters(text: str) -> list[str]:
    return [char for char in text if is_letter(char)]


def _signs(text: str) -> list[str]:
    return [char for char in text if not is_letter(char)]
