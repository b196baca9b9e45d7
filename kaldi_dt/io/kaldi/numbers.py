"""Numbers in text, in every spelling that Kaldi's readers accept and in none that only Python does."""

import math

# What programs built with Microsoft's compiler print.
_WINDOWS_SPELLINGS = {"1.#INF": math.inf, "-1.#INF": -math.inf, "1.#QNAN": math.nan, "-1.#QNAN": math.nan}


def parse_real(text: str) -> float:
    """A number such as `5`, `+.5`, `5.`, `5E-01`, `-Inf` or `nan`; ValueError for anything else."""
    _refuse_python_spellings(text)
    try:
        return float(text)
    except ValueError:
        spelling = text.strip().upper()
        if spelling in _WINDOWS_SPELLINGS:
            return _WINDOWS_SPELLINGS[spelling]
        raise


def real_or_nan(text: str) -> float:
    """As `parse_real`, but NaN for what is no number, so that one test of its range refuses that too."""
    try:
        return parse_real(text)
    except ValueError:
        return math.nan


def parse_integer(text: str) -> int:
    """A decimal whole number, perhaps with a sign and leading zeros; ValueError for anything else."""
    _refuse_python_spellings(text)
    return int(text)


def _refuse_python_spellings(text: str) -> None:
    """Python would read `1_0` as ten, and knows the digits of every script."""
    if "_" in text or not text.isascii():
        raise ValueError(f"not a number: {text!r}")
