"""The ways to read a number aloud, by the rules of the Unicode CLDR."""

import itertools
import re
from contextlib import suppress
from decimal import Decimal
from functools import cache
from typing import Any

from kaldi_dt.errors import UsageError

_NUMBER = re.compile(r"(\d+(?:[.,:/'’]\d+)*)-?([^\W\d]{0,4})")
_GROUPED = re.compile(r"\d{1,3}([.,'’])\d{3}(\1\d{3})*")
_FRACTION = re.compile(r"(\d+|\d{1,3}(?:[.,]\d{3})+)[.,](\d+)")
_MOST_DIGITS = 15  # A longer row is no amount.
_MOST_READINGS = 32


def check_language(language: str) -> None:
    """Refuse a language whose numbers cannot be spelled out."""
    if language and language not in languages():
        raise UsageError(f"--language takes one of {' '.join(languages())}; not {language!r}.")


@cache
def languages() -> list[str]:
    from unicode_rbnf import RbnfEngine

    return RbnfEngine.get_supported_languages()


@cache
def _engine(language: str) -> Any:
    from unicode_rbnf import RbnfEngine

    return RbnfEngine.for_language(language)


def number_readings(written: str, language: str) -> list[str]:
    """The usual reading first. There is none for what is neither a number nor an ordinal such as 3rd."""
    match = _NUMBER.fullmatch(written)
    if not match:
        return []
    digits, ending = match[1], match[2].lower()
    whole = re.sub(r"\D", "", digits) if digits.isdecimal() or _GROUPED.fullmatch(digits) else ""
    if ending:
        ordinals = _spelled(whole, language, "ORDINAL")
        return ordinals if ending in "ºª" else [each for each in ordinals if each.endswith(ending)]

    readings = []
    if whole and not (len(whole) > 1 and int(whole[0]) == 0):
        readings += _spelled(whole, language, "CARDINAL", "YEAR", "ORDINAL")
    if fraction := _FRACTION.fullmatch(digits):
        readings += _spelled(re.sub(r"\D", "", fraction[1]) + "." + fraction[2], language, "CARDINAL")
    parts = list(digits) if digits.isdecimal() else re.split(r"\D", digits)  # A code, or a time or a date.
    in_a_row = itertools.product(*(_spelled(part, language, "CARDINAL")[:1] for part in parts))
    return list(dict.fromkeys([*readings[: _MOST_READINGS - 1], *map(" ".join, in_a_row)]))


def _spelled(digits: str, language: str, *purposes: str) -> list[str]:
    """Each gender and case that the language has for these purposes."""
    from unicode_rbnf.engine import FormatPurpose, RbnfError

    if not 0 < len(digits) <= _MOST_DIGITS:
        return []
    engine, number = _engine(language), int(digits) if digits.isdecimal() else Decimal(digits)
    found = []
    for purpose in purposes:
        names = [
            name
            for name, rules in engine.rulesets.items()
            if not rules.is_private and FormatPurpose.from_ruleset_name(name).name == purpose
        ]
        with suppress(RbnfError, ValueError, RecursionError):  # Not every rule set has every number.
            result = engine.format_number(number, FormatPurpose[purpose], names)
            found += [result.text, *result.text_by_ruleset.values()]
    return list(dict.fromkeys(found))
