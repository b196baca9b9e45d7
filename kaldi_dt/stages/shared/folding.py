"""The folding that `--ignore-words` and `--phone-map` ask for."""

from kaldi_dt.evaluation.error_rates import Folding
from kaldi_dt.io.kaldi.text import read_phone_map


def folding_of(ignore_words: str, phone_map: str = "") -> Folding:
    """`ignore_words` has commas or spaces between its words. `phone_map` is a file's name, or empty."""
    ignored = frozenset(ignore_words.replace(",", " ").split())
    return Folding(ignored, read_phone_map(phone_map) if phone_map else {})
