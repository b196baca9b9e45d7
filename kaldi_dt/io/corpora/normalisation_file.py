"""A text normalisation as JSON, and the table of letters and sounds that a user may give for one."""

import dataclasses
import json
from collections import defaultdict
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.corpora.lexicons import read_lexicon
from kaldi_dt.io.kaldi.streams import PathLike, read_bytes
from kaldi_dt.language.letters import LetterTable
from kaldi_dt.language.normalisation import Normalisation
from kaldi_dt.language.numbers import languages

FORMAT_VERSION = 2
_SILENT = ("-",)


def as_json(rules: Normalisation) -> dict[str, Any]:
    """The fields, as `json` can write them."""
    return {"format_version": FORMAT_VERSION, **dataclasses.asdict(rules)}


def from_json(stored: Any) -> Normalisation:
    """The inverse of `as_json`. Version 1 has fewer fields, and `spellings`, which are all words of its lexicon."""
    damaged = InputError("the text normalisation is damaged", "Copy or make the file again")
    try:
        if stored.get("format_version", 1) > FORMAT_VERSION:
            raise InputError(f"it has format version {stored['format_version']}", "Upgrade kaldi_dt")
        sounds = stored.get("sounds")
        rules = Normalisation(
            stored["case"],
            stored["form"],
            stored["as_written"],
            stored.get("language", ""),
            stored.get("dotless", False),
            stored.get("letters", ""),
            tuple(stored.get("remarks", ())),
            None if sounds is None else {letters: list(map(tuple, each)) for letters, each in sounds.items()},
        )
    except (AttributeError, KeyError, TypeError) as error:
        raise damaged from error
    phones = [phone for each in (rules.sounds or {}).values() for phones in each for phone in phones]
    if not (
        rules.case in ("lower", "upper")
        and rules.form in ("NFC", "NFD")
        and all(isinstance(each, bool) for each in (rules.as_written, rules.dotless))
        and all(isinstance(each, str) for each in (rules.letters, *rules.remarks, *phones))
        and (rules.language == "" or rules.language in languages())
    ):
        raise damaged
    return rules


def read_normalisation(path: PathLike) -> Normalisation:
    """Read the `normalisation.json` of import-corpus."""
    try:
        with error_context(path):
            return from_json(json.loads(read_bytes(Path(path))))
    except (ValueError, RecursionError) as error:
        remedy = "Give the file that import-corpus wrote"
        raise InputError(f"it is not a text normalisation ({error})", remedy, path) from error


def read_letter_table(path: PathLike, encoding: str) -> LetterTable:
    """Lines of `letters phones...`, as in a lexicon. Letters that are not said have the phone `-`."""
    table = defaultdict(list)
    for entry in read_lexicon(path, encoding).pronunciations:
        table[entry.word].append(() if entry.phones == _SILENT else entry.phones)
    return dict(table)
