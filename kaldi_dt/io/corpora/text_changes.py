"""Telling a user what normalisation did to a corpus's text."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable

from kaldi_dt.language.letters import is_letter
from kaldi_dt.language.non_speech import Kind, parts_of
from kaldi_dt.language.spelling import Speller

_EXAMPLES = 3
_MOST_NAMED = 10


def changes_of(speller: Speller, texts: Iterable[str]) -> dict[str, Counter[str]]:
    """For "case", "punctuation", "Unicode form" and "digits", how often each change such as `Sun. -> sun` was made."""
    changes: dict[str, Counter[str]] = defaultdict(Counter)
    spoken = ("".join(part.text for part in parts_of(text) if speller.is_speech(part)) for text in texts)
    for token, count in Counter(token for text in spoken for token in text.split()).items():
        result = " ".join(speller.words_of(token))
        if result == token:
            continue
        before, after = (unicodedata.normalize("NFKC", each) for each in (token, result))
        is_number = any(map(str.isdigit, before)) and not any(map(str.isdigit, after))
        holds = {
            "case": bool(after) and _letters(before) != _letters(after),
            "punctuation": _signs(before) != _signs(after),
        }
        for kind in ["digits"] if is_number else [kind for kind in holds if holds[kind]] or ["Unicode form"]:
            changes[kind][f"{token} -> {result or 'nothing'}"] += count
    return dict(sorted(changes.items(), key=lambda item: item[0].lower()))


def non_speech_lines(speller: Speller, texts: Iterable[str]) -> list[str]:
    """A line for each kind of text that is not taken for words."""
    found: dict[Kind, Counter[str]] = defaultdict(Counter)
    for part in (part for text in texts for part in parts_of(text) if not speller.is_speech(part)):
        found[part.kind][" ".join(part.text.split())] += 1
    return [
        f"Took {counts.total()} {kind.value} for no speech: {by_frequency(counts)}." for kind, counts in found.items()
    ]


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
