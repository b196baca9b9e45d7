"""Tiers of labelled intervals as the text of a Praat TextGrid, by praatio."""

from collections.abc import Iterable, Mapping, Sequence

from praatio.utilities.constants import INTERVAL_TIER, POINT_TIER, TextgridFormats
from praatio.utilities.textgrid_io import getTextgridAsStr

from kaldi_dt.io.corpora.tiers import Labelled, Tier

_DIGITS = 4  # A tenth of a millisecond. Python writes smaller numbers with an exponent, which not all readers take.


def tiers_as_textgrid(tiers: Mapping[str, Iterable[Labelled]], duration: float, before: Sequence[Tier] = ()) -> str:
    """The long text form, to be written in UTF-8. The gaps in each tier become intervals without a label.

    The tiers `before` them are a user's, and keep their times to the last digit.
    """
    times = [time for tier in before for entry in tier.entries for time in entry[:2]]
    first, end = min([0, *times]), max(float(duration), 10**-_DIGITS, *times)

    def rounded(time: float) -> float:
        return end if end - time < 10**-_DIGITS else round(float(time), _DIGITS)

    contents = [
        (POINT_TIER, tier.name, [entry[1:] for entry in tier.entries])
        if tier.has_points
        else (INTERVAL_TIER, tier.name, _in_order(tier.entries))
        for tier in before
    ]
    for name, intervals in tiers.items():
        entries = [(rounded(max(start, 0)), rounded(stop), label) for start, stop, label in intervals]
        contents.append((INTERVAL_TIER, name, _in_order(entries)))
    grid = {
        "xmin": first,
        "xmax": end,
        "tiers": [
            {"class": kind, "name": name, "xmin": first, "xmax": end, "entries": entries}
            for kind, name, entries in contents
        ],
    }
    return getTextgridAsStr(grid, TextgridFormats.LONG_TEXTGRID, includeBlankSpaces=True)


def _in_order(intervals: Iterable[Labelled]) -> list[Labelled]:
    """Praat takes no intervals that overlap or are empty, so these are cut back."""
    entries: list[Labelled] = []
    for start, end, label in sorted(intervals):
        start = max(start, entries[-1][1]) if entries else start
        if start < end:
            entries.append((start, end, label))
    return entries
