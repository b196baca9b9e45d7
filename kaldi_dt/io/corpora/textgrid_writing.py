"""Tiers of labelled intervals as the text of a Praat TextGrid, by praatio."""

from collections.abc import Iterable, Mapping

from praatio.utilities.constants import INTERVAL_TIER, TextgridFormats
from praatio.utilities.textgrid_io import getTextgridAsStr

Labelled = tuple[float, float, str]  # Start and end in seconds, and the label.

_DIGITS = 4  # A tenth of a millisecond. Python writes smaller numbers with an exponent, which not all readers take.


def tiers_as_textgrid(tiers: Mapping[str, Iterable[Labelled]], duration: float) -> str:
    """The long text form, to be written in UTF-8. The gaps in each tier become intervals without a label."""
    end = max(float(duration), 10**-_DIGITS)
    grid = {
        "xmin": 0,
        "xmax": end,
        "tiers": [
            {"class": INTERVAL_TIER, "name": name, "xmin": 0, "xmax": end, "entries": _in_order(intervals, end)}
            for name, intervals in tiers.items()
        ],
    }
    return getTextgridAsStr(grid, TextgridFormats.LONG_TEXTGRID, includeBlankSpaces=True)


def _in_order(intervals: Iterable[Labelled], duration: float) -> list[Labelled]:
    """Praat takes no intervals that overlap, are empty or leave the recording, so these are cut back."""

    def rounded(time: float) -> float:
        return duration if duration - time < 10**-_DIGITS else round(float(time), _DIGITS)

    entries = []
    reached = 0.0
    for start, end, label in sorted(intervals):
        start, end = max(rounded(start), reached), rounded(end)
        if start < end:
            entries.append((start, end, label))
            reached = end
    return entries
