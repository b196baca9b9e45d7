"""Text files in the encodings from before Unicode, which spreadsheets and old corpora still have."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.text import read_text, to_bytes

_LEGACY_BYTE = re.compile("[\udc80-\udcff]")
_WESTERN = "cp1252"
# The commoner first, which decides among equals.
_CANDIDATES = (
    *(_WESTERN, "cp1251", "cp1250", "gb18030", "cp932", "cp949", "big5", "euc_jp", "koi8_r", "iso8859_2"),
    *("cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp866", "mac_roman", "cp850"),
)
_SAMPLE_LINES = 2000


class TextDecoder:
    """Reads the text files of one corpus. Those that are not Unicode are taken to share an encoding.

    Unless that `encoding` is given, it is guessed from all the `files`, helped by the `words` of a lexicon.
    """

    def __init__(self, files: Iterable[Path], encoding: str = "", words: Collection[str] = ()) -> None:
        self._files = list(files)
        self._given = encoding
        self._words = words
        self._examples: dict[Path, str] = {}

    def read(self, path: Path) -> str:
        """A file's text, as `read_text` gives it but with every byte decoded."""
        text = read_text(path)
        num_legacy = len(_LEGACY_BYTE.findall(text))
        if not num_legacy:
            return text
        is_mostly_utf8 = sum(not char.isascii() for char in text) > 2 * num_legacy
        lines = text.split("\n")
        for number, line in enumerate(lines):
            if _LEGACY_BYTE.search(line) or not (is_mostly_utf8 or line.isascii()):
                try:
                    lines[number] = to_bytes(line).decode(self._encoding)
                except UnicodeDecodeError as error:
                    cause = f"line {number + 1} is neither UTF-8 nor {self._encoding}"
                    raise InputError(cause, "Give its --encoding, or save it as UTF-8", path) from error
                words = [word for word in re.split("[ \t,;|]", lines[number]) if not word.isascii()]
                self._examples.setdefault(path, " ".join(words)[:40])
        return "\n".join(lines)

    def notes(self) -> list[str]:
        """A sentence on the encoding, if one was guessed."""
        if self._given or not self._examples:
            return []
        path, example = next(iter(self._examples.items()))
        others = f" and {len(self._examples) - 1} more" if len(self._examples) > 1 else ""
        return [
            f"{path}{others}: not UTF-8, so read as {self._encoding} ({example}). If that is wrong, give --encoding."
        ]

    @cached_property
    def _encoding(self) -> str:
        if self._given:
            return self._given
        lines: list[str] = []
        for path in self._files:
            with suppress(InputError):
                lines += filter(_LEGACY_BYTE.search, read_text(path).split("\n"))
            if len(lines) >= _SAMPLE_LINES:
                break
        return _guess_encoding(to_bytes("\n".join(lines[:_SAMPLE_LINES])), self._words)


def _guess_encoding(sample: bytes, words: Collection[str]) -> str:
    from charset_normalizer import from_bytes

    readings = {}
    for name in _CANDIDATES:
        with suppress(UnicodeDecodeError):
            readings[name] = sample.decode(name)
    known = {word.lower() for word in words if not word.isascii()}
    num_known = {name: sum(word in known for word in re.findall(r"\w+", readings[name].lower())) for name in readings}
    best = max(readings, key=num_known.__getitem__)
    if num_known[best]:
        return best

    # Statistics cannot tell the Latin code pages apart on a few accents, and the western one is by far the commonest.
    if _looks_western(readings.get(_WESTERN)):
        return _WESTERN
    match = from_bytes(sample, cp_isolation=list(readings)).best()
    return match.encoding if match else best


def _looks_western(text: str | None) -> bool:
    """Other code pages, read as this one, give runs of accented letters or signs in the middle of words."""
    if text is None:
        return False
    runs = re.findall(r"[^\x00-\x7f]+", text)
    odd = re.findall(r"[^\W\d_][¹³¾¿±¶¼£¥][^\W\d_]|[À-ÿ]{3,}|[^\x00-\x7f]{4,}", text)
    return 20 * len(odd) < len(runs)
