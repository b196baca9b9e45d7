"""The tiers of a Praat TextGrid."""

import math
import re
from itertools import islice

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.tiers import Tier

# In a TextGrid only strings, numbers and <flags> count. The rest is there for people to read.
_TOKEN = re.compile(r'("(?:[^"]|"")*")|![^\n]*|\[[^\]\n]*\]|(<\w+>|(?<![\w.])[-+]?\.?[0-9][-+.,0-9eE]*)')


def parse_textgrid(text: str) -> list[Tier]:
    """Both text forms have the same values in the same order.

    praatio's reader loses the exponents of times, and takes a file that is cut short for a whole one.
    """
    values = iter(
        string[1:-1].replace('""', '"') if string else other
        for string, other in _TOKEN.findall(text)
        if string or other
    )
    if list(islice(values, 2))[1:] != ["TextGrid"]:
        raise InputError("it is not a TextGrid in Praat's text form", "Save it from Praat as a text file")

    def time() -> float:
        if not math.isfinite(seconds := float(next(values))):
            raise ValueError
        return seconds

    tiers = []
    try:
        _, _, flag = time(), time(), next(values)
        for _ in range(int(next(values)) if flag == "<exists>" else 0):
            has_points, name, _, _ = next(values) != "IntervalTier", next(values).strip(), time(), time()
            entries = []
            for _ in range(int(next(values))):
                start = time()
                entries.append((start, start if has_points else time(), next(values)))
            tiers.append(Tier(name, entries, has_points))
        if next(values, None) is not None:
            raise ValueError
    except (ValueError, StopIteration) as error:
        raise InputError(
            "the TextGrid is damaged or cut short", "Open it in Praat, and save it as a text file"
        ) from error
    return tiers
